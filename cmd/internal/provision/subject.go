package provision

import (
	"cmp"
	"crypto/x509/pkix"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// noSubject stands in the register for a certificate that is known by its serial number alone.
const noSubject = "/CN="

// shortNames are OpenSSL's, for the usual attributes of a subject.
var shortNames = map[string]string{
	"2.5.4.3": "CN", "2.5.4.4": "SN", "2.5.4.5": "serialNumber", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST",
	"2.5.4.10": "O", "2.5.4.11": "OU", "2.5.4.12": "title", "2.5.4.42": "GN", "1.2.840.113549.1.9.1": "emailAddress",
	"0.9.2342.19200300.100.1.1": "UID", "0.9.2342.19200300.100.1.25": "DC",
}

// oneLine writes a subject as OpenSSL does in its register.
func oneLine(attributes []pkix.AttributeTypeAndValue) string {
	var subject strings.Builder
	for _, a := range attributes {
		subject.WriteString("/" + cmp.Or(shortNames[a.Type.String()], a.Type.String()) + "=")
		for _, b := range fmt.Append(nil, a.Value) {
			switch {
			case b < ' ' || b > '~' || b == '\\':
				fmt.Fprintf(&subject, `\x%02X`, b)
			case b == '+' || b == '/':
				subject.Write([]byte{'\\', b})
			default:
				subject.WriteByte(b)
			}
		}
	}
	return subject.String()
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
	return tidy(name)
}
