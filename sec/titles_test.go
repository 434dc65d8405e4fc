package sec

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/asn1"
	"math/big"
	"slices"
	"testing"
)

// twin returns the certificate with (r, n - s) for its signature (r, s), which is just as valid.
func twin(cert *x509.Certificate) []byte {
	var (
		sig    struct{ R, S *big.Int }
		fields struct {
			TBS, Algorithm asn1.RawValue
			Signature      asn1.BitString
		}
	)
	must(asn1.Unmarshal(cert.Signature, &sig))
	must(asn1.Unmarshal(cert.Raw, &fields))
	sig.S.Sub(elliptic.P256().Params().N, sig.S)
	encoded := must(asn1.Marshal(sig))
	fields.Signature = asn1.BitString{Bytes: encoded, BitLength: 8 * len(encoded)}
	return must(asn1.Marshal(fields))
}

func TestTheTwinOfACertificatePassesUnlessTheTitlesAreBound(t *testing.T) {
	eachVectorAndRole(t, func(t *testing.T, v *vector, role Role) {
		if v.PID != Cert || v.Values["CertTTP"] != nil {
			return
		}
		kind, name, key := byte(typeB), "CertB", "CSA"
		if role == Recipient {
			kind, name, key = typeA, "CertA", "CSB"
		}
		heard, forged := v.heard(role), twin(must(x509.ParseCertificate(v.Values[name])))
		heard[0] = bytes.Replace(heard[0], tlv(kind, v.Values[name]), tlv(kind, forged), 1)
		cfg := v.config(role)
		cfg.Signer = must(ecdsa.ParseRawPrivateKey(elliptic.P256(), v.Values[key]))
		s, err := play(t.Context(), v.script(heard...), role, v.service(), cfg)
		if v.Binds {
			wantRefusal(t, err, Untrusted)
		} else if err != nil || !bytes.Equal(s.Peer.Certificate.Raw, forged) || slices.Equal(s.Binding[:], v.Binding) {
			t.Errorf("got %+v, %v; want the twin, and another binding", s, err)
		}
	})
}

func TestBoundTitlesMustFitTheirField(t *testing.T) {
	all := vectors(t)
	v := all[slices.IndexFunc(all, func(v *vector) bool { return v.Binds && v.PID == Cert })]
	eachRole(t, func(t *testing.T, role Role) {
		peer := v.script(v.heard(role)...)
		peer.titleR = make([]byte, maxTLV)
		_, err := play(t.Context(), peer, role, SCH, v.config(role))
		wantRefusal(t, err, LocalError)
	})
}
