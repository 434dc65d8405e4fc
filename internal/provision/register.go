package provision

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/textfile"
)

const maxRegister = 256 << 20 // octets

// The states of a certificate.
const (
	Valid   = "valid"
	Expired = "expired"
	Revoked = "revoked"
)

// An Entry is one certificate in a CA's register.
type Entry struct {
	Name    string    `json:"name"`
	Serial  string    `json:"serial"`
	Status  string    `json:"status"`
	Expires time.Time `json:"expires"`
	Revoked time.Time `json:"revoked,omitzero"`
	Reason  string    `json:"reason,omitempty"`

	number *big.Int
	line   int // index in register.lines
}

// A register is the index.txt of "openssl ca". Each line has six fields between
// tabs: V, E or R; expiry; time and reason of revocation; serial; file; subject.
// Lines that are not edited are kept as they are.
type register struct {
	lines   []string
	entries []Entry
}

// reasonCodes maps OpenSSL's words, in lower case, to those of RFC 5280 5.3.1.
var reasonCodes = map[string]int{
	"": 0, "unspecified": 0, "keycompromise": 1, "keytime": 1, "cacompromise": 2, "cakeytime": 2,
	"affiliationchanged": 3, "superseded": 4, "cessationofoperation": 5, "certificatehold": 6, "holdinstruction": 6,
	"removefromcrl": 0, // only a delta CRL may say this
}

func readRegister(path string) (*register, error) {
	text, err := textfile.Read(path, maxRegister)
	if err != nil {
		return nil, err
	}
	r, err := parseRegister(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: mend the line, or restore the file from a backup", path, err)
	}
	return r, nil
}

func parseRegister(text string) (*register, error) {
	r, seen := &register{}, map[string]int{}
	for line := range strings.Lines(text) {
		line = strings.TrimSuffix(line, "\n")
		if strings.TrimSpace(line) == "" || strings.HasPrefix(line, "#") {
			r.lines = append(r.lines, line)
			continue
		}
		n := len(r.lines) + 1
		entry, err := r.append(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", n, err)
		}
		if first := seen[entry.Serial]; first != 0 {
			return nil, fmt.Errorf("line %d: the serial number %s is already on line %d", n, entry.Serial, first)
		}
		seen[entry.Serial] = n
	}
	return r, nil
}

func (r *register) append(line string) (Entry, error) {
	entry, err := parseEntry(line)
	if err == nil {
		entry.line = len(r.lines)
		r.lines, r.entries = append(r.lines, line), append(r.entries, entry)
	}
	return entry, err
}

func parseEntry(line string) (e Entry, err error) {
	fields := strings.SplitN(line, "\t", 6)
	if len(fields) != 6 {
		return e, errors.New("six fields between tabs are needed")
	}
	if e.Expires, err = parseTime(fields[1]); err != nil {
		return e, errors.New("the expiry is not a time such as 301231235959Z")
	}
	if e.number, err = parseSerial(fields[3]); err != nil {
		return e, errors.New("the serial number is not hex")
	}
	e.Serial, e.Name = serialHex(e.number), subjectName(fields[5])
	switch status := fields[0]; {
	case status == "R":
		parts := append(strings.Split(fields[2], ","), "")
		e.Status, e.Reason = Revoked, parts[1]
		_, known := reasonCodes[strings.ToLower(e.Reason)]
		if e.Revoked, err = parseTime(parts[0]); err != nil || !known {
			return e, errors.New("the time or the reason of revocation is not valid")
		}
	case status != "V" && status != "E", fields[2] != "":
		return e, errors.New("the status must be R with a time of revocation, or V or E without one")
	case time.Now().After(e.Expires):
		e.Status = Expired
	default:
		e.Status = Valid
	}
	return e, nil
}

// add enters a new certificate.
func (r *register) add(name string, serial *big.Int, expires time.Time) (Entry, error) {
	var subject strings.Builder
	for _, b := range []byte(name) {
		switch {
		case b > '~' || b == '\\':
			fmt.Fprintf(&subject, `\x%02X`, b)
		case b == '+' || b == '/':
			subject.Write([]byte{'\\', b})
		default:
			subject.WriteByte(b)
		}
	}
	return r.append(fmt.Sprintf("V\t%s\t\t%s\tunknown\t/CN=%s", formatTime(expires), serialHex(serial), &subject))
}

// dropLast undoes add.
func (r *register) dropLast() {
	r.lines, r.entries = r.lines[:len(r.lines)-1], r.entries[:len(r.entries)-1]
}

// revoke marks the entry of index i.
func (r *register) revoke(i int, reason string) {
	e := &r.entries[i]
	e.Status, e.Revoked, e.Reason = Revoked, time.Now().UTC().Truncate(time.Second), reason
	fields := strings.Split(r.lines[e.line], "\t")
	fields[0], fields[2] = "R", strings.TrimSuffix(formatTime(e.Revoked)+","+reason, ",")
	r.lines[e.line] = strings.Join(fields, "\t")
}

func (r *register) unusedSerial() *big.Int {
	for {
		serial := newSerial()
		if !slices.ContainsFunc(r.entries, func(e Entry) bool { return e.number.Cmp(serial) == 0 }) {
			return serial
		}
	}
}

func (r *register) bytes() (data []byte) {
	for _, line := range r.lines {
		data = append(append(data, line...), '\n')
	}
	return data
}

var (
	subjectCN     = regexp.MustCompile(`(?:^|[^\\])[/+]CN=((?:\\.|[^\\/+])*)`)
	subjectEscape = regexp.MustCompile(`\\x[0-9A-Fa-f]{2}|\\[/+]`)
)

// subjectName returns the common name in OpenSSL's one-line form of a subject,
// or the whole subject if it has none.
func subjectName(subject string) string {
	name := subject
	// Of several common names, crypto/x509 takes the last.
	for rest := subject; ; {
		match := subjectCN.FindStringSubmatchIndex(rest)
		if match == nil {
			break
		}
		name, rest = rest[match[2]:match[3]], rest[match[3]:]
	}
	name = subjectEscape.ReplaceAllStringFunc(name, func(s string) string {
		if b, err := strconv.ParseUint(s[2:], 16, 8); err == nil {
			return string([]byte{byte(b)})
		}
		return s[1:]
	})
	if clean, err := credential.CleanName(name); err == nil {
		return clean
	}
	return name
}

// Times are UTCTime up to 2049, and GeneralizedTime after (RFC 5280 4.1.2.5).
const generalizedTime = "20060102150405Z"

func formatTime(t time.Time) string {
	s := t.UTC().Format(generalizedTime)
	if t.UTC().Year() < 2050 {
		return s[2:]
	}
	return s
}

func parseTime(s string) (time.Time, error) {
	if len(s) == len(generalizedTime)-2 {
		if s < "50" {
			s = "20" + s
		} else {
			s = "19" + s
		}
	}
	return time.Parse(generalizedTime, s)
}
