package pki

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"
)

// The reasons that are no final revocation (RFC 5280 5.3.1).
const (
	reasonHold   = 6
	reasonRemove = 8
)

var (
	errMalformedCRL = errors.New("this is not a CRL in PEM or DER, or it is cut short")
	errOtherSigner  = errors.New("it names another certificate")
)

// A reading is a list as it comes from a source, with the entries that go to the ledger.
type reading struct {
	*list
	raw           []byte
	revoked, held []serial
	// unfit says why the list can only revoke: its silence on a certificate means nothing.
	unfit error
}

// parseLists returns each CRL in data that one of the CAs signed, and the first fault of the others.
func (a *authorities) parseLists(source string, data []byte) (readings []reading, fault error) {
	blocks, fault := unarmour(data)
	for _, block := range blocks {
		r, err := a.parseList(block)
		if err == nil {
			r.source, readings, err = source, append(readings, r), r.unfit
		}
		fault = cmp.Or(fault, err)
	}
	return readings, fault
}

// unarmour returns the DER of each CRL in data. Unlike encoding/pem it reports
// a damaged block, and it takes the file as any editor may have saved it.
func unarmour(data []byte) (blocks [][]byte, fault error) {
	rest := cryptobyte.String(data)
	for block := cryptobyte.String(nil); contents(contents(rest)) != nil && rest.ReadASN1Element(&block, der.SEQUENCE); {
		blocks, rest = append(blocks, block), bytes.TrimLeft(rest, " \t\r\n")
	}
	// PEM is ASCII, so dropping all else undoes byte order marks and UTF-16 too.
	text := make([]byte, 0, len(rest))
	for _, c := range rest {
		if c > ' ' && c < 0x7f {
			text = append(text, c)
		}
	}
	parts := bytes.Split(text, []byte("-----BEGINX509CRL-----"))[1:]
	for _, part := range parts {
		body, _, whole := bytes.Cut(part, []byte("-----ENDX509CRL-----"))
		if block, err := base64.StdEncoding.AppendDecode(nil, body); whole && err == nil {
			blocks = append(blocks, block)
		} else {
			fault = errMalformedCRL
		}
	}
	switch bare, err := base64.StdEncoding.AppendDecode(nil, text); {
	case err == nil && contents(contents(bare)) != nil: // as cfssl prints it
		return append(blocks, bare), nil
	case len(parts) > 0 || len(blocks) > 0 && rest.Empty():
		return blocks, fault
	case len(blocks) == 0 && bytes.Contains(text, []byte("-----BEGINCERTIFICATE-----")):
		return nil, errors.New("this is a certificate, not a CRL")
	case len(blocks) == 0 && len(text) == 0:
		return nil, errors.New("it is empty: even with nothing revoked, the CA must issue a CRL")
	}
	return blocks, errMalformedCRL
}

func (a *authorities) parseList(data []byte) (reading, error) {
	header, entries, err := splitList(data)
	if err != nil {
		return reading{}, err
	}
	r := reading{raw: data, list: &list{edition: edition{header.ThisUpdate, header.Number}, nextUpdate: header.NextUpdate}}
	for _, ext := range header.Extensions {
		switch {
		case ext.Id.Equal(oidAuthorityKey):
			r.signerID = bytes.Clone(ext.Value)
		case ext.Id.Equal(oidDelta):
			r.delta = true
		case ext.Id.Equal(oidFreshest):
			r.hasDeltas = true
		case ext.Id.Equal(oidScope):
			r.scope, err = parseScope(ext.Value)
			r.unfit = cmp.Or(r.unfit, err)
		case ext.Critical && !ext.Id.Equal(oidNumber): // RFC 5280 5.2
			r.unfit = fmt.Errorf("it has the critical extension %v, which is not supported: have the CA leave that out", ext.Id)
		}
	}
	if err := a.findSigner(&r, header); err != nil {
		return reading{}, err
	}
	return r, r.parseEntries(entries)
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
		return nil, nil, errMalformedCRL
	}
	header.RawTBSRevocationList = signed
	return header, entries, nil
}

func (a *authorities) findSigner(r *reading, header *x509.RevocationList) error {
	named := a.named[parseDN(header.RawIssuer)]
	for _, ca := range named {
		if (r.signer == nil || !r.fits(r.signer)) && verifies(ca.Certificate, header.SignatureAlgorithm, header.RawTBSRevocationList, header.Signature) {
			r.signer = ca
		}
	}
	switch {
	case len(named) == 0:
		return fmt.Errorf("it has a list from %.100q, which is not in the CA file", header.Issuer.String())
	case r.signer == nil:
		return fmt.Errorf("its signature is not that of the CA %s: if that CA has a new key, add its new certificate to the CA file, and reload",
			name(named[0].Certificate))
	case !mayUse(r.signer.Certificate, x509.KeyUsageCRLSign):
		r.unfit = fmt.Errorf("the CA %s may not sign CRLs: issue it with the key usage cRLSign", r.signer.label)
	case !r.fits(r.signer):
		r.unfit = fmt.Errorf("%w of the CA %s as its signer: add that one to the CA file, and reload", errOtherSigner, r.signer.label)
	}
	return nil
}

func (r *reading) parseEntries(entries cryptobyte.String) error {
	own := true // in an indirect list, whether the entries are for the signer's certificates (RFC 5280 5.3.3)
	for ; !entries.Empty(); r.entries++ {
		var entry, when, extensions cryptobyte.String
		var tag der.Tag
		if !entries.ReadASN1(&entry, der.SEQUENCE) {
			return errMalformedCRL
		}
		number, ok := readSerial(&entry)
		if !ok || !entry.ReadAnyASN1(&when, &tag) || !entry.ReadOptionalASN1(&extensions, nil, der.SEQUENCE) {
			return errMalformedCRL
		}
		reason := 0
		if !readExtensions(extensions, func(id asn1.ObjectIdentifier, critical bool, value cryptobyte.String) {
			switch {
			case id.Equal(oidReason):
				value.ReadASN1Enum(&reason) // one that cannot be read is final
			case id.Equal(oidEntryIssuer):
				names, _ := readNames(contents(value))
				own = slices.Contains(names, generalName{directoryName, string(r.signer.name)})
				r.unfit = errScope
			case critical: // RFC 5280 5.3
				r.unfit = fmt.Errorf("an entry has the critical extension %v, which is not supported: have the CA leave that out", id)
			}
		}) {
			return errMalformedCRL
		}
		switch {
		case !own || reason == reasonRemove:
		case reason == reasonHold:
			r.held = append(r.held, number)
		default:
			r.revoked = append(r.revoked, number)
		}
	}
	return nil
}

func readExtensions(s cryptobyte.String, visit func(id asn1.ObjectIdentifier, critical bool, value cryptobyte.String)) bool {
	for !s.Empty() {
		var ext, value cryptobyte.String
		var id asn1.ObjectIdentifier
		var critical bool
		if !s.ReadASN1(&ext, der.SEQUENCE) || !ext.PeekASN1Tag(der.OBJECT_IDENTIFIER) {
			return false
		}
		ext.ReadASN1ObjectIdentifier(&id) // one with a huge arc, as Windows has, stays empty
		if ext.PeekASN1Tag(der.BOOLEAN) && !ext.ReadASN1Boolean(&critical) || !ext.ReadASN1(&value, der.OCTET_STRING) {
			return false
		}
		visit(id, critical, value)
	}
	return true
}
