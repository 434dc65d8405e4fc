//go:build pkcs11

package credential

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"

	"github.com/miekg/pkcs11"

	"example.com/nfcsec/internal/printable"
)

// maxObjects bounds the result of one search.
const maxObjects = 64

var (
	errNoPair = errors.New("the private and the public key of this label and id are not a pair: give each pair an id of its own")

	oidECPublicKey = asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1}
	digestOIDs     = map[crypto.Hash]asn1.ObjectIdentifier{
		crypto.SHA256: {2, 16, 840, 1, 101, 3, 4, 2, 1},
		crypto.SHA384: {2, 16, 840, 1, 101, 3, 4, 2, 2},
		crypto.SHA512: {2, 16, 840, 1, 101, 3, 4, 2, 3},
	}
)

// A session finds keys in a token and signs with them, for one goroutine at a time.
type session struct {
	module *pkcs11.Ctx
	handle pkcs11.SessionHandle
}

// findKey returns the one private key of the URI that has a public half, and that half.
func (s session) findKey(uri *tokenURI) (key pkcs11.ObjectHandle, public crypto.PublicKey, err error) {
	candidates, err := s.find(pkcs11.CKO_PRIVATE_KEY, []byte(uri.id), []byte(uri.object))
	if err != nil {
		return 0, nil, fmt.Errorf("looking for the key: %w", err)
	}
	pairs := 0
	for _, candidate := range candidates {
		half, err := s.publicHalf(candidate)
		if err != nil {
			return 0, nil, fmt.Errorf("reading the public key: %w", err)
		}
		if half != nil {
			key, public, pairs = candidate, half, pairs+1
		}
	}
	switch {
	case pairs == 1:
		return key, public, nil
	case pairs > 1:
		return 0, nil, fmt.Errorf("the token has %d such keys: tell them apart with id=", pairs)
	case uri.pin == "":
		return 0, nil, errors.New("the token shows no such key without a PIN: add &pin-source=FILE")
	}
	return 0, nil, fmt.Errorf("the token has no such private key with a public key or certificate of the same id: "+
		"see what it has with: pkcs11-tool --module %s --login --list-objects", printable.ShellWord(uri.module))
}

// find returns the objects of a class. An empty id or label matches any.
func (s session) find(class uint, id, label []byte) (found []pkcs11.ObjectHandle, err error) {
	template := []*pkcs11.Attribute{pkcs11.NewAttribute(pkcs11.CKA_CLASS, class)}
	if len(id) > 0 {
		template = append(template, pkcs11.NewAttribute(pkcs11.CKA_ID, id))
	}
	if len(label) > 0 {
		template = append(template, pkcs11.NewAttribute(pkcs11.CKA_LABEL, label))
	}
	if err := s.module.FindObjectsInit(s.handle, template); err != nil {
		return nil, err
	}
	for len(found) < maxObjects {
		var more []pkcs11.ObjectHandle
		if more, _, err = s.module.FindObjects(s.handle, maxObjects); len(more) == 0 {
			break
		}
		found = append(found, more...)
	}
	return found, errors.Join(err, s.module.FindObjectsFinal(s.handle))
}

// read returns two attributes of an object.
func (s session) read(object pkcs11.ObjectHandle, first, second uint) (a, b []byte, err error) {
	values, err := s.module.GetAttributeValue(s.handle, object, []*pkcs11.Attribute{{Type: first}, {Type: second}})
	if err != nil {
		return nil, nil, err
	}
	return values[0].Value, values[1].Value, nil
}

// publicHalf looks for a public key of the same id and label, then of the same
// id, and then for a certificate. It returns nil if there is none.
func (s session) publicHalf(key pkcs11.ObjectHandle) (crypto.PublicKey, error) {
	id, label, err := s.read(key, pkcs11.CKA_ID, pkcs11.CKA_LABEL)
	if err != nil {
		return nil, err
	}
	for _, label := range [][]byte{label, nil} {
		if found, err := s.find(pkcs11.CKO_PUBLIC_KEY, id, label); err == nil && len(found) > 0 {
			return s.publicKey(found[0])
		}
	}
	found, err := s.find(pkcs11.CKO_CERTIFICATE, id, nil)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	der, _, err := s.read(found[0], pkcs11.CKA_VALUE, pkcs11.CKA_CLASS)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return certificate.PublicKey, nil
}

func (s session) publicKey(object pkcs11.ObjectHandle) (crypto.PublicKey, error) {
	if n, e, err := s.read(object, pkcs11.CKA_MODULUS, pkcs11.CKA_PUBLIC_EXPONENT); err == nil && len(n) > 0 {
		return &rsa.PublicKey{N: new(big.Int).SetBytes(n), E: int(new(big.Int).SetBytes(e).Int64())}, nil
	}
	curve, wrapped, err := s.read(object, pkcs11.CKA_EC_PARAMS, pkcs11.CKA_EC_POINT)
	if err == nil {
		var point []byte
		if rest, err := asn1.Unmarshal(wrapped, &point); err != nil || len(rest) > 0 {
			point = wrapped // some tokens leave out the OCTET STRING
		}
		info, _ := asn1.Marshal(struct { // RFC 5480, 2
			Algorithm pkix.AlgorithmIdentifier
			Key       asn1.BitString
		}{
			pkix.AlgorithmIdentifier{Algorithm: oidECPublicKey, Parameters: asn1.RawValue{FullBytes: curve}},
			asn1.BitString{Bytes: point, BitLength: 8 * len(point)},
		})
		var key crypto.PublicKey
		if key, err = x509.ParsePKIXPublicKey(info); err == nil {
			return key, nil
		}
	}
	return nil, fmt.Errorf("it is neither RSA nor ECDSA on a NIST curve (%w): %s", err, makeTokenKey)
}

// sign checks what it returns: once a token has been put back, an old handle may name another key.
func (s session) sign(key pkcs11.ObjectHandle, public crypto.PublicKey, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	switch public := public.(type) {
	case *ecdsa.PublicKey:
		raw, err := s.signWith(pkcs11.CKM_ECDSA, key, digest)
		if err != nil {
			return nil, err
		}
		signature := struct{ R, S *big.Int }{new(big.Int).SetBytes(raw[:len(raw)/2]), new(big.Int).SetBytes(raw[len(raw)/2:])}
		if !ecdsa.Verify(public, digest, signature.R, signature.S) {
			return nil, errNoPair
		}
		return asn1.Marshal(signature)
	case *rsa.PublicKey: // only a CA's
		oid := digestOIDs[opts.HashFunc()]
		if _, pss := opts.(*rsa.PSSOptions); pss || oid == nil {
			return nil, errors.New("an RSA key in a token signs only by PKCS #1 v1.5 with SHA-2")
		}
		info, _ := asn1.Marshal(struct { // RFC 8017, 9.2
			Algorithm pkix.AlgorithmIdentifier
			Digest    []byte
		}{pkix.AlgorithmIdentifier{Algorithm: oid, Parameters: asn1.NullRawValue}, digest})
		signature, err := s.signWith(pkcs11.CKM_RSA_PKCS, key, info)
		if err == nil && rsa.VerifyPKCS1v15(public, opts.HashFunc(), digest, signature) != nil {
			return nil, errNoPair
		}
		return signature, err
	}
	return nil, errors.New("the key is neither RSA nor ECDSA")
}

func (s session) signWith(mechanism uint, key pkcs11.ObjectHandle, data []byte) ([]byte, error) {
	if err := s.module.SignInit(s.handle, []*pkcs11.Mechanism{pkcs11.NewMechanism(mechanism, nil)}, key); err != nil {
		return nil, err
	}
	return s.module.Sign(s.handle, data)
}
