package pki

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/text/unicode/norm"
)

// Name constraints (RFC 5280 4.2.1.10). crypto/x509 leaves out directory names and
// the subject, and that is where a peer's name comes from.

var (
	oidCommonName  = asn1.ObjectIdentifier{2, 5, 4, 3}
	oidMailAddress = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}
	// The type of an otherName that is a mail address (RFC 8398), in DER.
	typeUTF8Mailbox = []byte{6, 8, 0x2b, 6, 1, 5, 5, 7, 8, 9}

	// A host's name, or any text that a pattern such as *.example.com would take for one.
	hostLike = regexp.MustCompile(`^\w+(-+\w+)*(\.\w+(-+\w+)*)+$|(\.\w+(-+\w+)*){2}$`)
	mailLike = regexp.MustCompile(`@[^ ]*$`)
)

type constraints struct{ permitted, excluded []subtree }

type subtree struct {
	generalName
	bounded bool // by a minimum or a maximum, which the profile forbids
}

func parseConstraints(ca *x509.Certificate) (c constraints, ok bool) {
	fields := contents(find(ca.Extensions, oidConstraints))
	for i, into := range []*[]subtree{&c.permitted, &c.excluded} {
		var subtrees, one cryptobyte.String
		if !fields.ReadOptionalASN1(&subtrees, nil, constructed(der.Tag(i))) {
			return c, false
		}
		for !subtrees.Empty() {
			if !subtrees.ReadASN1(&one, der.SEQUENCE) {
				return c, false
			}
			base, ok := readName(&one)
			if !ok {
				return c, false
			}
			*into = append(*into, subtree{base, !one.Empty() && string(one) != "\x80\x01\x00"})
		}
	}
	return c, true
}

// A claim is a name that a certificate bears, and how to show it.
type claim struct {
	generalName
	text string
}

// claims returns the names that constraints apply to. The name that apps are given for
// a device counts in each form that it has the look of, wherever the certificate has it.
func claims(cert *x509.Certificate, device bool) (all []claim) {
	add := func(f form, value, text string) { all = append(all, claim{generalName{f, value}, text}) }
	if len(cert.Subject.Names) > 0 {
		add(directoryName, string(parseDN(cert.RawSubject)), cert.Subject.String())
	}
	for _, attribute := range cert.Subject.Names {
		text, _ := attribute.Value.(string)
		if attribute.Type.Equal(oidMailAddress) {
			add(mailName, text, text)
		}
		if device && attribute.Type.Equal(oidCommonName) {
			all = append(all, looks(text, cert)...)
		}
	}
	alternatives, _ := readNames(contents(find(cert.Extensions, oidAltNames))) // crypto/x509 has parsed them
	// With no common name, the first of these is the peer's name.
	if i := slices.IndexFunc(alternatives, func(n generalName) bool {
		return slices.Contains([]form{mailName, hostName, uriName, addressName}, n.form)
	}); device && cert.Subject.CommonName == "" && i >= 0 && alternatives[i].form != addressName {
		all = append(all, looks(alternatives[i].value, cert)...)
	}
	for _, n := range alternatives {
		switch {
		case n.form == mailName || n.form == hostName || n.form == uriName:
			add(n.form, n.value, n.value)
		case n.form == addressName:
			add(n.form, n.value, net.IP(n.value).String())
		case n.form == otherName && strings.HasPrefix(n.value, string(typeUTF8Mailbox)):
			add(mailName, "", "an international mail address") // which no constraint can judge
		default:
			add(n.form, n.value, "an alternative name")
		}
	}
	return all
}

// looks returns a peer's name in each form that it could pass for, once it is tidied for matching.
func looks(text string, cert *x509.Certificate) (all []claim) {
	add := func(f form, value string) { all = append(all, claim{generalName{f, value}, text}) }
	tidy := norm.NFC.String(strings.TrimSpace(text))
	address := net.ParseIP(tidy)
	switch {
	case address != nil && address.To4() != nil:
		add(addressName, string(address.To4()))
	case address != nil:
		add(addressName, string(address))
	case strings.Contains(tidy, "://"):
		add(uriName, tidy)
	}
	if mailLike.MatchString(tidy) {
		add(mailName, tidy)
	}
	// OpenSSL takes an address for a host too, unless an alternative name is one.
	if host := strings.TrimRight(tidy, "\x00"); strings.Contains(host, "\x00") ||
		hostLike.MatchString(host) && (address == nil || len(cert.DNSNames) == 0) {
		add(hostName, host)
	}
	return all
}

// check returns an error that completes the words "the CA".
func (c constraints) check(all []claim) error {
	for _, n := range all {
		confined, inside := false, false
		for i, tree := range slices.Concat(c.permitted, c.excluded) {
			if !tree.sameKind(n.generalName) {
				continue
			}
			holds, known := tree.holds(n.value)
			switch {
			case !known || tree.bounded:
				return fmt.Errorf("has a name constraint that cannot be applied to %.100q", n.text)
			case i < len(c.permitted):
				confined, inside = true, inside || holds
			case holds || n.form == hostName && tree.meetsWildcard(n.value):
				return fmt.Errorf("may not issue %.100q, which its name constraints exclude", n.text)
			}
		}
		if confined && !inside {
			return fmt.Errorf("may not issue %.100q, which is outside its name constraints", n.text)
		}
	}
	return nil
}

func (t subtree) sameKind(n generalName) bool {
	typeOf := func(value string) (id cryptobyte.String) {
		s := cryptobyte.String(value)
		s.ReadASN1(&id, der.OBJECT_IDENTIFIER)
		return id
	}
	return t.form == n.form && (t.form != otherName || bytes.Equal(typeOf(t.value), typeOf(n.value)))
}

// holds reports whether a name of t's form is within t, and whether that can be told.
func (t subtree) holds(name string) (holds, known bool) {
	switch t.form {
	case directoryName:
		return strings.HasPrefix(name, t.value), strings.HasSuffix(name, "/") && (t.value == "" || strings.HasSuffix(t.value, "/"))
	case hostName:
		below := "." + strings.TrimPrefix(lower(t.value), ".")
		return t.value == "" || hostWithin(name, t.value) || strings.HasSuffix(lower(name), below), !strings.Contains(name, "\x00")
	case mailName:
		at, baseAt := strings.LastIndex(name, "@"), strings.LastIndex(t.value, "@")
		return at >= 0 && (baseAt <= 0 || name[:at] == t.value[:baseAt]) && hostWithin(name[at+1:], t.value[baseAt+1:]), at >= 0
	case uriName:
		u, err := url.Parse(name)
		if err != nil || u.Hostname() == "" || u.User != nil {
			return false, false
		}
		return hostWithin(u.Hostname(), t.value), true
	case addressName:
		half := len(t.value) / 2
		holds = len(name) == half
		for i := 0; holds && i < half; i++ {
			holds = (name[i]^t.value[i])&t.value[half+i] == 0
		}
		return holds, true
	}
	return false, false
}

// hostWithin takes "example.com" for that host alone, and ".example.com" for those below it.
func hostWithin(host, base string) bool {
	host, base = lower(host), lower(base)
	if strings.HasPrefix(base, ".") {
		return len(host) > len(base) && strings.HasSuffix(host, base)
	}
	return host == base
}

// meetsWildcard reports whether a name such as *.example.com could stand for t's host.
func (t subtree) meetsWildcard(name string) bool {
	_, parent, _ := strings.Cut(t.value, ".")
	return lower(name) == "*."+lower(parent)
}
