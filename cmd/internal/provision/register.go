package provision

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"

	"example.com/nfcsec/internal/printable"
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
	Name    string    `json:"name"` // empty if only the serial number is known
	Serial  string    `json:"serial"`
	Status  string    `json:"status"`
	Expires time.Time `json:"expires"`
	Revoked time.Time `json:"revoked,omitzero"`
	Reason  string    `json:"reason,omitempty"`

	number  *big.Int
	subject string
	line    int // index in register.lines
}

// String names the certificate in a message.
func (e Entry) String() string {
	if e.Name == "" {
		return "serial " + e.Serial
	}
	return fmt.Sprintf("%s (serial %s)", printable.Text(e.Name), e.Serial)
}

// A register is the index.txt of "openssl ca". Each line has six fields between
// tabs: V, E or R; expiry; time and reason of revocation; serial; file; subject.
// Lines that are not edited are kept as they are.
type register struct {
	lines    []string
	entries  []*Entry
	bySerial map[string]*Entry
	changed  bool
}

// A badLine is one that a register leaves out.
type badLine struct {
	number int
	text   string
	err    error
}

func parseRegister(text string) (r *register, bad []badLine) {
	r = &register{bySerial: map[string]*Entry{}}
	n := 0
	for line := range strings.Lines(text) {
		line, n = strings.TrimSuffix(line, "\n"), n+1
		if strings.TrimSpace(line) == "" || strings.HasPrefix(line, "#") {
			r.lines = append(r.lines, line)
			continue
		}
		e, err := parseEntry(line)
		if err == nil && r.find(e.number) != nil {
			err = fmt.Errorf("the serial number %s is on an earlier line too", e.Serial)
		}
		if err != nil {
			bad = append(bad, badLine{n, line, err})
		} else {
			r.append(line, &e)
		}
	}
	r.changed = text != "" && !strings.HasSuffix(text, "\n") // OpenSSL would pass over that line
	return r, bad
}

func (r *register) append(line string, e *Entry) {
	e.line = len(r.lines)
	r.lines, r.entries, r.bySerial[e.Serial] = append(r.lines, line), append(r.entries, e), e
}

func (r *register) find(serial *big.Int) *Entry { return r.bySerial[printable.Serial(serial)] }

func (r *register) list() []Entry {
	entries := make([]Entry, len(r.entries))
	for i, e := range r.entries {
		entries[i] = *e
	}
	return entries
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
	e.Serial, e.subject, e.Name = printable.Serial(e.number), fields[5], subjectName(fields[5])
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
	default:
		e.Status = unrevoked(e.Expires)
	}
	return e, nil
}

func unrevoked(expires time.Time) string {
	if time.Now().After(expires) {
		return Expired
	}
	return Valid
}

// looseEntry matches a line that an editor has spoilt, or that is cut after its serial number.
var looseEntry = regexp.MustCompile(`(?i)^\W*([VER])\s+(\S+)\s+(?:(\S+)\s+)?([0-9A-F]{1,40})\s+(?:u\w*\s*(/[ -~]*)?|$)`)

// salvageEntry reads what it can of a bad line. In doubt, the certificate is revoked.
func salvageEntry(line string) (e Entry, ok bool) {
	match := looseEntry.FindStringSubmatch(line)
	if match == nil {
		return e, false
	}
	e.number, _ = parseSerial(match[4])
	e.Expires, _ = parseTime(match[2])
	e.subject = match[5]
	if strings.EqualFold(match[1], "R") || match[3] != "" {
		parts := append(strings.Split(match[3], ","), "")
		e.Status, e.Reason = Revoked, parts[1]
		if e.Revoked, _ = parseTime(parts[0]); e.Revoked.IsZero() {
			e.Revoked = time.Now()
		}
	}
	return e, true
}

// add enters a certificate that the register lacks.
func (r *register) add(subject string, serial *big.Int, expires time.Time) *Entry {
	e := &Entry{Serial: printable.Serial(serial), number: serial}
	r.append("V\t\t\t"+e.Serial+"\tunknown\t", e)
	r.describe(e, subject, expires)
	return e
}

// dropLast undoes add.
func (r *register) dropLast() {
	delete(r.bySerial, r.entries[len(r.entries)-1].Serial)
	r.lines, r.entries = r.lines[:len(r.lines)-1], r.entries[:len(r.entries)-1]
}

func (r *register) describe(e *Entry, subject string, expires time.Time) {
	e.subject, e.Name, e.Expires = subject, subjectName(subject), expires.UTC()
	if e.Status != Revoked {
		e.Status = unrevoked(expires)
	}
	r.edit(e, func(fields []string) { fields[1], fields[5] = formatTime(expires), subject })
}

// revoke marks e or raises its reason, and reports whether that changed anything.
// The first date stands.
func (r *register) revoke(e *Entry, when time.Time, reason string) bool {
	next := reasons[reasonCode(reason)]
	if e.Status != Revoked {
		e.Revoked = when.UTC().Truncate(time.Second)
	} else if next.weight <= reasons[reasonCode(e.Reason)].weight {
		return false
	}
	e.Status, e.Reason = Revoked, next.name
	r.edit(e, func(fields []string) {
		fields[0], fields[2] = "R", strings.TrimSuffix(formatTime(e.Revoked)+","+e.Reason, ",")
	})
	return true
}

// lift undoes revoke.
func (r *register) lift(e *Entry) {
	e.Status, e.Revoked, e.Reason = unrevoked(e.Expires), time.Time{}, ""
	r.edit(e, func(fields []string) { fields[0], fields[2] = "V", "" })
}

func (r *register) edit(e *Entry, change func(fields []string)) {
	fields := strings.SplitN(r.lines[e.line], "\t", 6)
	change(fields)
	r.lines[e.line], r.changed = strings.Join(fields, "\t"), true
}

func (r *register) unusedSerial() *big.Int {
	for {
		if serial := newSerial(); r.find(serial) == nil {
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

// Times are UTCTime up to 2049, and GeneralizedTime after (RFC 5280 4.1.2.5).
const generalizedTime = "20060102150405Z"

func formatTime(t time.Time) string {
	s := t.UTC().Format(generalizedTime)
	if year := t.UTC().Year(); year >= 1950 && year < 2050 {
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
