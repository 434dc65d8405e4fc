package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
)

var errScope = errors.New("its issuing distribution point is not supported: have the CA issue a direct CRL, for all reasons")

// A scope is the part of a CA's certificates that a CRL vouches for: its issuing
// distribution point (RFC 5280 5.2.5). The zero value is all of them.
type scope struct {
	raw                 string
	points              []generalName
	onlyLeaves, onlyCAs bool
}

func parseScope(value cryptobyte.String) (scope, error) {
	s := scope{raw: string(value)}
	var fields, leaves, cas cryptobyte.String
	ok := value.ReadASN1(&fields, der.SEQUENCE)
	if ok && fields.PeekASN1Tag(constructed(0)) {
		s.points = readPoint(&fields)
		ok = len(s.points) > 0
	}
	if !ok || !fields.ReadOptionalASN1(&leaves, nil, field(1)) || !fields.ReadOptionalASN1(&cas, nil, field(2)) || !fields.Empty() {
		return scope{}, errScope
	}
	s.onlyLeaves = len(leaves) > 0 && leaves[0] != 0
	s.onlyCAs = len(cas) > 0 && cas[0] != 0
	return s, nil
}

// readPoint returns the full names of a DistributionPointName, and none for a relative one.
func readPoint(s *cryptobyte.String) []generalName {
	var point, full cryptobyte.String
	if !s.ReadASN1(&point, constructed(0)) || !point.ReadASN1(&full, constructed(0)) {
		return nil
	}
	names, _ := readNames(full)
	return names
}

// covers takes nil for any device. A certificate that names no distribution point
// belongs to no partition, so any list covers it: step-ca's are so, with a point on its one list.
func (s scope) covers(cert *x509.Certificate) bool {
	isCA := cert != nil && cert.IsCA
	if s.onlyLeaves && isCA || s.onlyCAs && !isCA {
		return false
	}
	if len(s.points) == 0 || cert == nil || namesNoPoint(cert) {
		return true
	}
	points := contents(find(cert.Extensions, oidPoints))
	for point := cryptobyte.String(nil); points.ReadASN1(&point, der.SEQUENCE); {
		names := readPoint(&point)
		// What is left would confine the point to some reasons, or to another signer.
		if point.Empty() && slices.ContainsFunc(names, func(n generalName) bool { return slices.Contains(s.points, n) }) {
			return true
		}
	}
	return false
}

func namesNoPoint(cert *x509.Certificate) bool {
	return contents(find(cert.Extensions, oidPoints)).Empty()
}

// id tells a CA's partitions apart, and is "" for a list that names none.
func (s scope) id() string {
	if len(s.points) == 0 {
		return ""
	}
	return fingerprint(s.raw)
}

// String completes the words "the CRL covers only".
func (s scope) String() string {
	i := slices.IndexFunc(s.points, func(n generalName) bool { return n.form == uriName })
	switch {
	case s.onlyCAs:
		return "CAs"
	case i >= 0:
		return fmt.Sprintf("certificates that name the distribution point %.200q", s.points[i].value)
	case len(s.points) > 0:
		return "certificates that name its distribution point"
	}
	return "devices"
}
