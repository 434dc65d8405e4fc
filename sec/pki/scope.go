package pki

import (
	"crypto/x509"
	"errors"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
)

var errScope = errors.New("its issuing distribution point is not supported: use a direct CRL, for all reasons, named by URL")

// A scope is the part of a CA's certificates that a CRL speaks for: its issuing
// distribution point (RFC 5280 5.2.5). The zero value is all of them.
type scope struct {
	raw                 string
	urls                []string
	onlyLeaves, onlyCAs bool
}

func parseScope(value cryptobyte.String) (scope, error) {
	s := scope{raw: string(value)}
	var fields, point, names, leaves, cas cryptobyte.String
	var named bool
	first := der.Tag(0).ContextSpecific().Constructed()
	if !value.ReadASN1(&fields, der.SEQUENCE) ||
		!fields.ReadOptionalASN1(&point, &named, first) ||
		named && !point.ReadASN1(&names, first) ||
		!fields.ReadOptionalASN1(&leaves, nil, der.Tag(1).ContextSpecific()) ||
		!fields.ReadOptionalASN1(&cas, nil, der.Tag(2).ContextSpecific()) ||
		!fields.Empty() {
		return scope{}, errScope
	}
	s.onlyLeaves = len(leaves) > 0 && leaves[0] != 0
	s.onlyCAs = len(cas) > 0 && cas[0] != 0
	for !names.Empty() {
		var text cryptobyte.String
		var tag der.Tag
		if !names.ReadAnyASN1(&text, &tag) {
			return scope{}, errScope
		}
		if tag == der.Tag(6).ContextSpecific() { // uniformResourceIdentifier
			s.urls = append(s.urls, string(text))
		}
	}
	if named && len(s.urls) == 0 {
		return scope{}, errScope
	}
	return s, nil
}

func (s scope) covers(cert *x509.Certificate) bool {
	if s.onlyLeaves && cert.IsCA || s.onlyCAs && !cert.IsCA {
		return false
	}
	return len(s.urls) == 0 ||
		slices.ContainsFunc(cert.CRLDistributionPoints, func(url string) bool { return slices.Contains(s.urls, url) })
}
