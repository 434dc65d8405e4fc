package pki

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/nfcsec/sec"
)

// plainlyAhead is how far in the future a CA's date shows our clock to be wrong.
const plainlyAhead = 24 * time.Hour

var (
	errMalformedCRL = errors.New("this is not a CRL in PEM or DER, or it is cut short")

	oidNumber       = asn1.ObjectIdentifier{2, 5, 29, 20}
	oidReason       = asn1.ObjectIdentifier{2, 5, 29, 21}
	oidDelta        = asn1.ObjectIdentifier{2, 5, 29, 27}
	oidScope        = asn1.ObjectIdentifier{2, 5, 29, 28}
	oidAuthorityKey = asn1.ObjectIdentifier{2, 5, 29, 35}
)

// A list is a CRL whose signature was good. It never changes.
type list struct {
	source                 string
	issuer                 *x509.Certificate
	scope                  scope
	number                 *big.Int // nil if it has none
	thisUpdate, nextUpdate time.Time
	serials                map[string]struct{} // without leading zeros
}

func (l *list) has(cert *x509.Certificate) bool {
	_, ok := l.serials[string(cert.SerialNumber.Bytes())]
	return ok
}

func (l *list) olderThan(other *list) bool {
	if l.number != nil && other.number != nil && l.number.Cmp(other.number) != 0 {
		return l.number.Cmp(other.number) < 0
	}
	return l.thisUpdate.Before(other.thisUpdate)
}

func (l *list) checkClock(now time.Time) *sec.Refusal {
	if l.thisUpdate.Sub(now) > plainlyAhead {
		return refuse(sec.WrongClock, "the clock reads %s, but the CRL %s was made on %s: set the clock",
			date(now), l.source, date(l.thisUpdate))
	}
	return nil
}

func (l *list) checkDates(now time.Time) *sec.Refusal {
	if !l.nextUpdate.IsZero() && now.After(l.nextUpdate) {
		return refuse(sec.RevocationUnknown, "the CRL %s ran out on %s, and the clock reads %s: renew it, as with `nfcsec ca crl`",
			l.source, date(l.nextUpdate), date(now))
	}
	return l.checkClock(now)
}

// parseLists returns the CRLs in data, each of which one of cas must have signed.
func parseLists(source string, data []byte, cas []*x509.Certificate) ([]*list, error) {
	blocks, err := unarmour(data)
	if err != nil {
		return nil, err
	}
	lists := make([]*list, len(blocks))
	for i, block := range blocks {
		if lists[i], err = parseList(block, cas); err != nil {
			return nil, err
		}
		lists[i].source = source
	}
	return lists, nil
}

// unarmour returns the DER of each CRL in data. Unlike encoding/pem it passes
// over no damaged block, and it takes the file as any editor may have saved it.
func unarmour(data []byte) ([][]byte, error) {
	if s := cryptobyte.String(data); s.SkipASN1(der.SEQUENCE) && len(bytes.TrimSpace(s)) == 0 {
		return [][]byte{data}, nil
	}
	// PEM is ASCII, so dropping all else undoes byte order marks and UTF-16 too.
	text := make([]byte, 0, len(data))
	for _, c := range data {
		if c > ' ' && c < 0x7f {
			text = append(text, c)
		}
	}
	var blocks [][]byte
	for _, part := range bytes.Split(text, []byte("-----BEGINX509CRL-----"))[1:] {
		body, _, whole := bytes.Cut(part, []byte("-----ENDX509CRL-----"))
		block, err := base64.StdEncoding.AppendDecode(nil, body)
		if !whole || err != nil {
			return nil, errMalformedCRL
		}
		blocks = append(blocks, block)
	}
	switch {
	case len(blocks) > 0:
		return blocks, nil
	case bytes.Contains(text, []byte("-----BEGINCERTIFICATE-----")):
		return nil, errors.New("this is a certificate, not a CRL")
	case len(text) == 0:
		return nil, errors.New("it is empty: even with nothing revoked, the CA must issue a CRL")
	}
	return nil, errMalformedCRL
}

func parseList(data []byte, cas []*x509.Certificate) (*list, error) {
	header, entries, err := splitList(data)
	if err != nil {
		return nil, err
	}
	l := &list{number: header.Number, thisUpdate: header.ThisUpdate, nextUpdate: header.NextUpdate}
	if l.issuer, err = findSigner(header, cas); err != nil {
		return nil, err
	}
	for _, ext := range header.Extensions {
		switch {
		case ext.Id.Equal(oidDelta):
			return nil, errors.New("this is a delta CRL: use the full one")
		case ext.Id.Equal(oidScope):
			if l.scope, err = parseScope(ext.Value); err != nil {
				return nil, err
			}
		case ext.Critical && !ext.Id.Equal(oidNumber) && !ext.Id.Equal(oidAuthorityKey):
			return nil, fmt.Errorf("it has the critical extension %v, which is not supported", ext.Id) // RFC 5280 5.2
		}
	}
	if l.serials, err = parseEntries(entries); err != nil {
		return nil, err
	}
	return l, nil
}

// splitList parses all of a CRL but its entries. crypto/x509 refuses version 1,
// which `openssl ca` makes unless it keeps a crlnumber, and spends far more on
// an entry than we need. So it is shown a version 2 copy without entries.
func splitList(data cryptobyte.String) (header *x509.RevocationList, entries cryptobyte.String, err error) {
	var signature, signed, fields, algorithm, issuer cryptobyte.String
	if !data.ReadASN1(&signature, der.SEQUENCE) || !signature.ReadASN1Element(&signed, der.SEQUENCE) {
		return nil, nil, errMalformedCRL
	}
	outer, version := signed, 0
	if !outer.ReadASN1(&fields, der.SEQUENCE) ||
		fields.PeekASN1Tag(der.INTEGER) && (!fields.ReadASN1Integer(&version) || version > 1) ||
		!fields.ReadASN1Element(&algorithm, der.SEQUENCE) || !fields.ReadASN1Element(&issuer, der.SEQUENCE) {
		return nil, nil, errMalformedCRL
	}
	dates := fields
	for range 2 {
		if !fields.SkipOptionalASN1(der.UTCTime) || !fields.SkipOptionalASN1(der.GeneralizedTime) {
			return nil, nil, errMalformedCRL
		}
	}
	dates = dates[:len(dates)-len(fields)]
	if !fields.ReadOptionalASN1(&entries, nil, der.SEQUENCE) || fields.PeekASN1Tag(der.SEQUENCE) {
		return nil, nil, errMalformedCRL
	}

	var b cryptobyte.Builder
	b.AddASN1(der.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(der.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddASN1Int64(1)
			b.AddBytes(slices.Concat(algorithm, issuer, dates, fields))
		})
		b.AddBytes(signature)
	})
	short, err := b.Bytes()
	if err == nil {
		header, err = x509.ParseRevocationList(short)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", errMalformedCRL, err)
	}
	header.RawTBSRevocationList = signed
	return header, entries, nil
}

func findSigner(header *x509.RevocationList, cas []*x509.Certificate) (*x509.Certificate, error) {
	err := fmt.Errorf("it is from %.100q, which is not in the CA file", header.Issuer.String())
	for _, ca := range cas {
		if !bytes.Equal(ca.RawSubject, header.RawIssuer) {
			continue
		}
		switch cause := header.CheckSignatureFrom(ca); {
		case cause == nil:
			return ca, nil
		case errors.As(cause, new(x509.ConstraintViolationError)):
			err = fmt.Errorf("the CA %s may not sign CRLs: issue it with the key usage cRLSign", name(ca))
		default:
			err = fmt.Errorf("its signature is not that of the CA %s: %w", name(ca), cause)
		}
	}
	return nil, err
}

func parseEntries(entries cryptobyte.String) (map[string]struct{}, error) {
	count := 0
	for s := entries; s.SkipASN1(der.SEQUENCE); {
		count++
	}
	serials := make(map[string]struct{}, count)
	for !entries.Empty() {
		var entry, serial, when, extensions cryptobyte.String
		var tag der.Tag
		if !entries.ReadASN1(&entry, der.SEQUENCE) || !entry.ReadASN1(&serial, der.INTEGER) ||
			!entry.ReadAnyASN1(&when, &tag) || !entry.ReadOptionalASN1(&extensions, nil, der.SEQUENCE) {
			return nil, errMalformedCRL
		}
		for !extensions.Empty() {
			var ext, rawID cryptobyte.String
			var critical bool
			if !extensions.ReadASN1(&ext, der.SEQUENCE) || !ext.ReadASN1Element(&rawID, der.OBJECT_IDENTIFIER) ||
				ext.PeekASN1Tag(der.BOOLEAN) && !ext.ReadASN1Boolean(&critical) {
				return nil, errMalformedCRL
			}
			var id asn1.ObjectIdentifier
			if critical && (!rawID.ReadASN1ObjectIdentifier(&id) || !id.Equal(oidReason)) {
				return nil, fmt.Errorf("an entry has the critical extension %v, which is not supported", id) // RFC 5280 5.3
			}
		}
		serials[string(bytes.TrimLeft(serial, "\x00"))] = struct{}{}
	}
	return serials, nil
}
