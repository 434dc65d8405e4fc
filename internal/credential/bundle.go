package credential

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"example.com/nfcsec/internal/textfile"
)

// The kinds of object. They are named by their PEM labels (RFC 7468).
const (
	kindCertificate  = "CERTIFICATE"
	kindRequest      = "CERTIFICATE REQUEST"
	kindCRL          = "X509 CRL"
	kindPublicKey    = "PUBLIC KEY"
	kindKey          = "PRIVATE KEY"
	kindEncryptedKey = "ENCRYPTED PRIVATE KEY"
	kindPKCS7        = "PKCS7"
	kindPKCS12       = "PKCS12"
)

// A bundle is the objects of one file, in PEM or DER.
type bundle []*pem.Block

func parseBundle(data []byte) (bundle, error) {
	if b := parseDER(data); b != nil {
		return b, nil
	}
	text := textfile.Lenient(data)
	if strings.Contains(text, "-----BEGIN ") || strings.Contains(text, "-----END ") {
		return parsePEM(text)
	}
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("the file is empty")
	}
	if der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), "")); err == nil {
		if b := parseDER(der); b != nil {
			return b, nil
		}
	}
	return nil, errors.New("not PEM, DER or PKCS #12: the file is of another kind, or was cut short or damaged in copying")
}

// parsePEM refuses a damaged block, which pem.Decode would pass over in silence.
func parsePEM(text string) (bundle, error) {
	var (
		b        bundle
		current  []byte
		n, begin int
	)
	damaged := func(line int) error {
		return fmt.Errorf("line %d: this PEM block is cut short or damaged: copy it again, with its BEGIN and END lines", line)
	}
	// Files that lack their last newline run together when they are joined.
	text = strings.ReplaceAll(text, "----------BEGIN ", "-----\r-----BEGIN ")
	for whole := range strings.Lines(text) {
		n++
		for line := range strings.SplitSeq(whole, "\r") {
			line = strings.TrimSpace(line)
			if strings.HasPrefix(line, "-----BEGIN ") {
				if begin != 0 {
					return nil, damaged(begin)
				}
				begin, current = n, nil
			}
			if begin != 0 && line != "" {
				current = append(append(current, line...), '\n')
			}
			if strings.HasPrefix(line, "-----END ") {
				block, _ := pem.Decode(current)
				if block == nil {
					return nil, damaged(cmp.Or(begin, n))
				}
				b, begin, current = append(b, block), 0, nil
			}
		}
	}
	if begin != 0 {
		return nil, damaged(begin)
	}
	return b, nil
}

// parseDER returns nil unless data is wholly a run of known objects.
func parseDER(data []byte) (b bundle) {
	for s := cryptobyte.String(data); len(b) == 0 || len(bytes.TrimLeft(s, "\r\n\x00")) > 0; {
		var der cryptobyte.String
		if !s.ReadASN1Element(&der, asn1.SEQUENCE) {
			return nil
		}
		kind := kindOf(der)
		if kind == "" {
			return nil
		}
		b = append(b, &pem.Block{Type: kind, Bytes: der})
	}
	return b
}

// kindOf tells DER objects apart by the tags of their first fields.
func kindOf(der []byte) string {
	var body, first, second cryptobyte.String
	var tags [2]asn1.Tag
	s := cryptobyte.String(der)
	if !s.ReadASN1(&body, asn1.SEQUENCE) || !body.ReadAnyASN1(&first, &tags[0]) || !body.ReadAnyASN1(&second, &tags[1]) {
		return ""
	}
	switch {
	case tags[0] == asn1.OBJECT_IDENTIFIER:
		return kindPKCS7
	case tags[0] == asn1.INTEGER && string(first) == "\x03":
		return kindPKCS12
	case tags[0] == asn1.INTEGER:
		return kindKey
	case tags[0] != asn1.SEQUENCE:
		return ""
	case tags[1] == asn1.OCTET_STRING:
		return kindEncryptedKey
	case tags[1] == asn1.BIT_STRING:
		return kindPublicKey
	}
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return kindRequest
	}
	if _, err := x509.ParseRevocationList(der); err == nil {
		return kindCRL
	}
	return kindCertificate
}

// lacks returns the error for a bundle without the thing wanted.
func (b bundle) lacks(want string) error {
	for _, block := range b {
		var found string
		switch kind := block.Type; {
		case strings.HasSuffix(kind, kindKey):
			found = "a private key"
		case strings.HasSuffix(kind, kindPublicKey):
			found = "a public key"
		case strings.HasSuffix(kind, kindRequest):
			found = `a signing request, which "nfcsec ca issue NAME --request FILE" turns into a certificate`
		case strings.HasSuffix(kind, kindCertificate), kind == kindPKCS7:
			found = "a certificate"
		case kind == kindCRL:
			found = "a CRL"
		default:
			continue
		}
		return fmt.Errorf("holds no %s, but %s", want, found)
	}
	return fmt.Errorf("holds no %s", want)
}

// certificates returns each certificate once, in the file's order.
func (b bundle) certificates(passphrase string) ([]*x509.Certificate, error) {
	var all []*x509.Certificate
	seen := map[string]bool{}
	for _, block := range b {
		certs, err := blockCertificates(block, passphrase)
		if err != nil {
			return nil, err
		}
		for _, cert := range certs {
			if !seen[string(cert.Raw)] {
				all, seen[string(cert.Raw)] = append(all, cert), true
			}
		}
	}
	if len(all) == 0 {
		return nil, b.lacks("certificate")
	}
	return all, nil
}

func blockCertificates(block *pem.Block, passphrase string) ([]*x509.Certificate, error) {
	s := cryptobyte.String(block.Bytes)
	var der cryptobyte.String
	switch block.Type {
	case kindPKCS12:
		_, certs, err := openPKCS12(block.Bytes, passphrase)
		return certs, err
	case kindCertificate, "X509 CERTIFICATE", kindPKCS7:
		der = s
		// Windows labels a PKCS #7 chain CERTIFICATE.
		if kindOf(s) == kindPKCS7 {
			der = pkcs7Certificates(s)
		}
	case "TRUSTED CERTIFICATE": // OpenSSL's trust settings follow the certificate
		s.ReadASN1Element(&der, asn1.SEQUENCE)
	default:
		return nil, nil
	}
	certs, err := x509.ParseCertificates(der)
	if err != nil {
		return nil, fmt.Errorf("a certificate does not parse (%w): export it again, or have it issued again", err)
	}
	if len(certs) == 0 {
		return nil, errors.New("a certificate block is empty or damaged: export it again")
	}
	return certs, nil
}

// pkcs7Certificates returns the certificates field of a SignedData (RFC 2315 9.1), or nil.
func pkcs7Certificates(s cryptobyte.String) (certs cryptobyte.String) {
	zero := asn1.Tag(0).ContextSpecific().Constructed()
	if s.ReadASN1(&s, asn1.SEQUENCE) && s.SkipASN1(asn1.OBJECT_IDENTIFIER) && s.ReadASN1(&s, zero) &&
		s.ReadASN1(&s, asn1.SEQUENCE) && s.SkipASN1(asn1.INTEGER) && s.SkipASN1(asn1.SET) && s.SkipASN1(asn1.SEQUENCE) {
		s.ReadASN1(&certs, zero)
	}
	return certs
}

// key returns the bundle's one private key.
func (b bundle) key(passphrase string) (crypto.Signer, error) {
	keys := slices.DeleteFunc(slices.Clone(b), func(block *pem.Block) bool {
		return !strings.HasSuffix(block.Type, kindKey) && block.Type != kindPKCS12
	})
	switch len(keys) {
	case 0:
		return nil, b.lacks("private key")
	case 1:
		return parsePrivateKey(keys[0], passphrase)
	}
	return nil, fmt.Errorf("holds %d private keys: keep only the one that belongs to the certificate", len(keys))
}
