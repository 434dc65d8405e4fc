package pki

import (
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
)

// A dn is a distinguished name in a form that ignores string types, ASCII letter
// case and runs of spaces, as OpenSSL's does (RFC 5280 7.1). The name of a
// subtree is a prefix of each name within it. Its digest is stored, so the form is fixed.
type dn string

func parseDN(raw []byte) dn {
	var sequence pkix.RDNSequence
	if _, err := asn1.Unmarshal(raw, &sequence); err != nil {
		return dn(raw)
	}
	var b strings.Builder
	for _, set := range sequence {
		attributes := make([]string, len(set))
		for i, a := range set {
			text, isText := a.Value.(string)
			if !isText {
				return dn(raw)
			}
			words := strings.FieldsFunc(lower(text), func(r rune) bool { return r == ' ' || '\t' <= r && r <= '\r' })
			attributes[i] = fmt.Sprintf("%v=%x", a.Type, strings.Join(words, " "))
		}
		slices.Sort(attributes)
		b.WriteString(strings.Join(attributes, "+") + "/")
	}
	return dn(b.String())
}

// lower leaves all but ASCII alone, so that no other letter can pass for one.
func lower(s string) string {
	b := []byte(s)
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			b[i] += 'a' - 'A'
		}
	}
	return string(b)
}

// A form is a kind of GeneralName (RFC 5280 4.2.1.6).
type form uint8

const (
	otherName     form = 0
	mailName      form = 1
	hostName      form = 2
	directoryName form = 4
	uriName       form = 6
	addressName   form = 7
)

// A generalName holds the content of its tag, or for a directory name its dn.
type generalName struct {
	form  form
	value string
}

func readName(s *cryptobyte.String) (n generalName, ok bool) {
	var content cryptobyte.String
	var tag der.Tag
	ok = s.ReadAnyASN1(&content, &tag)
	n = generalName{form(tag & 0x1f), string(content)}
	if n.form == directoryName {
		n.value = string(parseDN(content))
	}
	return n, ok
}

func readNames(s cryptobyte.String) (names []generalName, ok bool) {
	for !s.Empty() {
		n, ok := readName(&s)
		if !ok {
			return nil, false
		}
		names = append(names, n)
	}
	return names, true
}

// field and constructed are the tags of an ASN.1 field [n].
func field(n der.Tag) der.Tag       { return n.ContextSpecific() }
func constructed(n der.Tag) der.Tag { return n.ContextSpecific().Constructed() }

// The extensions that we read ourselves (RFC 5280 4.2, 5.2, 5.3).
var (
	oidKeyUsage     = asn1.ObjectIdentifier{2, 5, 29, 15}
	oidAltNames     = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidNumber       = asn1.ObjectIdentifier{2, 5, 29, 20}
	oidReason       = asn1.ObjectIdentifier{2, 5, 29, 21}
	oidDelta        = asn1.ObjectIdentifier{2, 5, 29, 27}
	oidScope        = asn1.ObjectIdentifier{2, 5, 29, 28}
	oidEntryIssuer  = asn1.ObjectIdentifier{2, 5, 29, 29}
	oidConstraints  = asn1.ObjectIdentifier{2, 5, 29, 30}
	oidPoints       = asn1.ObjectIdentifier{2, 5, 29, 31}
	oidAuthorityKey = asn1.ObjectIdentifier{2, 5, 29, 35}
	oidFreshest     = asn1.ObjectIdentifier{2, 5, 29, 46}
)

// find returns the value of an extension, or nil.
func find(extensions []pkix.Extension, id asn1.ObjectIdentifier) cryptobyte.String {
	for _, ext := range extensions {
		if ext.Id.Equal(id) {
			return ext.Value
		}
	}
	return nil
}

// contents returns what a SEQUENCE holds, or nothing if s is none.
func contents(s cryptobyte.String) (inner cryptobyte.String) {
	if !s.ReadASN1(&inner, der.SEQUENCE) {
		return nil
	}
	return inner
}

// A serial is a serial number as OpenSSL spells it: upper-case hex, in whole octets.
type serial string

func serialOf(n *big.Int) serial {
	text := cmp.Or(fmt.Sprintf("%X", n.Bytes()), "00")
	if n.Sign() < 0 {
		text = "-" + text
	}
	return serial(text)
}

// readSerial takes the needless leading zeros that some CAs write.
func readSerial(s *cryptobyte.String) (serial, bool) {
	var octets cryptobyte.String
	if !s.ReadASN1(&octets, der.INTEGER) || len(octets) == 0 {
		return "", false
	}
	n := new(big.Int).SetBytes(octets)
	if octets[0]&0x80 != 0 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), 8*uint(len(octets))))
	}
	return serialOf(n), true
}

// name quotes a certificate's name, which may be text from a peer.
func name(cert *x509.Certificate) string {
	if text := cmp.Or(cert.Subject.CommonName, cert.Subject.String()); text != "" {
		return fmt.Sprintf("%.100q", text)
	}
	return "a certificate with no subject"
}

func date(t time.Time) string { return t.UTC().Format(time.RFC3339) }
