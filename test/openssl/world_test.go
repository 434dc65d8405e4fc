//go:build interop

package openssl_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"math/big"
	mathrand "math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"example.com/nfcsec/test/testpki"
)

const day = 24 * time.Hour

// A world is a site's CAs, their lists and some devices, all drawn from one seed.
type world struct {
	t       *testing.T
	r       *mathrand.Rand
	cas     []*party // in the CA file
	devices []*party
	lists   [][]byte
	// pointed is set if a list names a distribution point.
	pointed  bool
	warnings string // ours
}

type party struct {
	*x509.Certificate
	key     *ecdsa.PrivateKey
	org, cn string
	parent  *party // nil for a root
}

func pick[T any](w *world, options ...T) T { return options[w.r.IntN(len(options))] }
func (w *world) oneIn(n int) bool          { return w.r.IntN(n) == 0 }

func (w *world) der(value any) []byte {
	data, err := asn1.Marshal(value)
	check(w.t, err)
	return data
}

func tagged(tag int, compound bool, content ...[]byte) asn1.RawValue {
	return asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: tag, IsCompound: compound, Bytes: slices.Concat(content...)}
}

// spell writes a name in any of the ways that are to count as the same.
func (w *world) spell(org, cn string, more ...pkix.AttributeTypeAndValue) []byte {
	var name pkix.RDNSequence
	for i, text := range []string{org, cn} {
		if text == "" {
			continue
		}
		if w.oneIn(8) {
			text = strings.ReplaceAll(strings.ToUpper(text), " ", "  ")
		}
		value := asn1.RawValue{Tag: pick(w, asn1.TagUTF8String, asn1.TagUTF8String, asn1.TagT61String, asn1.TagBMPString), Bytes: []byte(text)}
		if value.Tag == asn1.TagBMPString {
			value.Bytes = nil
			for _, unit := range utf16.Encode([]rune(text)) {
				value.Bytes = append(value.Bytes, byte(unit>>8), byte(unit))
			}
		}
		name = append(name, pkix.RelativeDistinguishedNameSET{{Type: asn1.ObjectIdentifier{2, 5, 4, []int{10, 3}[i]}, Value: value}})
	}
	for _, attribute := range more {
		name = append(name, pkix.RelativeDistinguishedNameSET{attribute})
	}
	return w.der(name)
}

// names returns one general name of each form, to be a constraint's base or a device's own.
func (w *world) names(base bool) []asn1.RawValue {
	host := pick(w, "acme.example", "Door.ACME.example", "notacme.example", "other.example")
	mail, uri, address := "ann@"+host, pick(w, "spiffe://"+host+"/a", "https://"+host+":8/", "urn:uuid:1"), []byte(pick(w, net.IP{10, 0, 0, 1}, net.IP{10, 1, 0, 1}, net.IPv6loopback))
	if base {
		host = pick(w, "acme.example", "acme.example", ".acme.example", "door.acme.example")
		mail, uri, address = pick(w, host, host, "ann@acme.example"), host, []byte{10, 0, 0, 0, 255, 255, 0, 0}
	}
	principal := slices.Concat(w.der(asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 311, 20, 2, 3}), w.der(tagged(0, true, []byte("\x0c\x03a@b"))))
	return []asn1.RawValue{
		tagged(2, false, []byte(host)), tagged(2, false, []byte(host)), tagged(1, false, []byte(mail)), tagged(6, false, []byte(uri)),
		tagged(7, false, address), tagged(4, true, w.spell(pick(w, "Acme", "Acme", "Other"), "")), tagged(0, true, principal),
	}
}

func (w *world) constraints() pkix.Extension {
	var fields []asn1.RawValue
	for _, tag := range pick(w, []int{0}, []int{0}, []int{1}, []int{0, 1}) {
		var subtrees [][]byte
		for range 1 + w.r.IntN(3) {
			subtrees = append(subtrees, w.der([]asn1.RawValue{pick(w, w.names(true)...)}))
		}
		fields = append(fields, tagged(tag, true, subtrees...))
	}
	return pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, 30}, Critical: w.oneIn(2), Value: w.der(fields)}
}

var unknownCritical = pkix.Extension{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 32473, 1}, Critical: true, Value: []byte{5, 0}}

// issue signs a template. With no key it makes one.
func (w *world) issue(p party, template x509.Certificate) *party {
	var err error
	if p.key == nil {
		p.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		check(w.t, err)
	}
	if template.RawSubject == nil {
		template.RawSubject = w.spell(p.org, p.cn)
	}
	if template.NotAfter.IsZero() {
		template.NotBefore, template.NotAfter = time.Now().Add(-90*day), time.Now().Add(90*day)
		if shift := pick(w, -200*day, 200*day); w.oneIn(25) {
			template.NotBefore, template.NotAfter = template.NotBefore.Add(shift), template.NotAfter.Add(shift)
		}
	}
	if w.oneIn(60) {
		template.ExtraExtensions = append(slices.Clip(template.ExtraExtensions), unknownCritical)
	}
	// Few serial numbers, so that different CAs' certificates share them.
	template.SerialNumber = big.NewInt(int64(120 + 10*len(w.cas) + len(w.devices)))
	signer, key := template, p.key
	if p.parent != nil {
		signer, key = *p.parent.Certificate, p.parent.key
		signer.RawSubject = w.spell(p.parent.org, p.parent.cn)
		template.AuthorityKeyId = signer.SubjectKeyId
	}
	raw, err := x509.CreateCertificate(rand.Reader, &template, &signer, p.key.Public(), key)
	check(w.t, err)
	p.Certificate, err = x509.ParseCertificate(raw)
	check(w.t, err)
	return &p
}

func (w *world) addCA(p party, template x509.Certificate) *party {
	w.cas = append(w.cas, w.issue(p, template))
	return w.cas[len(w.cas)-1]
}

func (w *world) authority() x509.Certificate {
	c := x509.Certificate{IsCA: true, BasicConstraintsValid: true, MaxPathLen: pick(w, -1, -1, -1, 2, 1, 0), MaxPathLenZero: true}
	if c.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign; w.oneIn(30) {
		c.KeyUsage = x509.KeyUsageCertSign
	}
	if w.oneIn(3) {
		c.ExtraExtensions = []pkix.Extension{w.constraints()}
	}
	return c
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{t: t, r: mathrand.New(mathrand.NewPCG(seed, 0))}
	for root := range pick(w, 1, 1, 2) {
		ca := w.addCA(party{org: "Acme", cn: pick(w, "Root", fmt.Sprint("Root ", root))}, w.authority())
		for depth := range pick(w, 0, 1, 1, 2) {
			p, template := party{org: pick(w, "Acme", "Acme", "Acme", "Other"), cn: fmt.Sprint("Site CA ", depth), parent: ca}, w.authority()
			ca = w.addCA(p, template)
			switch w.r.IntN(6) {
			case 0, 1: // a new key, from the CA above
				w.addCA(p, w.authority())
			case 2: // a new key, from the old
				p.parent = ca
				w.addCA(p, w.authority())
			case 3: // an earlier certificate for the same key
				p.key, template.NotBefore, template.NotAfter = ca.key, time.Now().Add(-300*day), time.Now().Add(-day)
				w.addCA(p, template)
			}
		}
	}
	for range 10 {
		w.addDevice(pick(w, w.cas...))
	}
	for _, ca := range w.cas {
		for range pick(w, 0, 1, 1, 1, 1, 1, 1, 2) {
			w.addList(ca)
		}
	}
	if below := slices.DeleteFunc(slices.Clone(w.cas), func(ca *party) bool { return ca.parent == nil }); len(below) > 0 && w.oneIn(5) {
		w.cas = below
	} else if len(w.cas) > 2 && w.oneIn(8) {
		gone := 1 + w.r.IntN(len(w.cas)-1)
		w.cas = slices.Delete(w.cas, gone, gone+1)
	}
	w.r.Shuffle(len(w.cas), func(i, j int) { w.cas[i], w.cas[j] = w.cas[j], w.cas[i] })
	return w
}

func (w *world) addDevice(ca *party) {
	p := party{org: pick(w, "Acme", "Acme", "Acme", "Other", ""), cn: pick(w, "badge", "badge", "badge.acme.example", "badge.other.example"), parent: ca}
	var template x509.Certificate
	if w.oneIn(6) {
		template.RawSubject = w.spell(p.org, p.cn, pkix.AttributeTypeAndValue{
			Type: asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}, Value: asn1.RawValue{Tag: asn1.TagIA5String, Bytes: w.names(false)[2].Bytes},
		})
	}
	var alternatives []asn1.RawValue
	for range pick(w, 0, 1, 1, 2) {
		alternatives = append(alternatives, pick(w, w.names(false)...))
	}
	if len(alternatives) > 0 {
		template.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 17}, Critical: w.oneIn(4), Value: w.der(alternatives)}}
	}
	template.CRLDistributionPoints = pick(w, nil, []string{"http://crl.example/1"}, []string{"ldap:///a", "http://crl.example/2"})
	w.devices = append(w.devices, w.issue(p, template))
}

func (w *world) addList(ca *party) {
	made := time.Now().Add(-time.Duration(1+len(w.lists))*time.Hour + pick(w, 0, 0, 0, 0, 0, 0, 0, 0, -40*day, 40*day))
	list := &x509.RevocationList{Number: big.NewInt(int64(100 - len(w.lists))), ThisUpdate: made, NextUpdate: made.Add(30 * day)}
	for _, p := range slices.Concat(w.devices, w.cas) {
		if w.oneIn(12) {
			list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
				x509.RevocationListEntry{SerialNumber: p.SerialNumber, RevocationTime: made, ReasonCode: pick(w, 0, 1, 4, 6, 8)})
		}
	}
	scope := func(field asn1.RawValue) []pkix.Extension {
		return []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 28}, Critical: true, Value: w.der([]asn1.RawValue{field})}}
	}
	switch w.r.IntN(30) {
	case 0, 1, 2:
		w.pointed = true
		list.ExtraExtensions = scope(tagged(0, true, w.der(tagged(0, true, w.der(tagged(6, false, []byte(pick(w, "http://crl.example/1", "http://crl.example/2"))))))))
	case 3, 4:
		list.ExtraExtensions = scope(tagged(pick(w, 1, 2), false, []byte{0xff}))
	case 5:
		list.ExtraExtensions = []pkix.Extension{unknownCritical}
	case 6:
		list.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 27}, Critical: true, Value: []byte{2, 1, 1}}}
	}
	signer := *ca.Certificate
	signer.RawSubject, signer.KeyUsage = w.spell(ca.org, ca.cn), x509.KeyUsageCRLSign
	raw, err := x509.CreateRevocationList(rand.Reader, list, &signer, ca.key)
	check(w.t, err)
	w.lists = append(w.lists, testpki.CRLPEM(raw))
}
