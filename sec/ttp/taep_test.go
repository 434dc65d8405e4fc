package ttp

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/sec/pki"
)

// vector returns the values of the recorded handshake with a TTP.
func vector(t testing.TB) map[string][]byte {
	t.Helper()
	data, err := os.ReadFile("../testdata/handshakes.json")
	check(t, err)
	var cases []struct{ Values map[string]string }
	check(t, json.Unmarshal(data, &cases))
	for _, c := range cases {
		if c.Values["TAEP_REQ"] == "" {
			continue
		}
		values := make(map[string][]byte)
		for name, text := range c.Values {
			values[name], err = hex.DecodeString(text)
			check(t, err)
		}
		return values
	}
	t.Fatal("no case has a TTP")
	return nil
}

func vectorAuthority(t testing.TB, v map[string][]byte) Authority {
	t.Helper()
	cert, err := x509.ParseCertificate(v["CertTTP"])
	check(t, err)
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), v["CSTTP"])
	check(t, err)
	ca, err := x509.ParseCertificate(v["CA"])
	check(t, err)
	now := func() time.Time { return ca.NotBefore.Add(time.Hour) }
	return Authority{cert, key, verifier(t, pki.Config{CAs: []*x509.Certificate{ca}, Now: now})}
}

func TestVector(t *testing.T) {
	v := vector(t)
	a := vectorAuthority(t, v)
	req := request{nonces: slices.Concat(v["NA"], v["NB"]), certs: [2][]byte{v["CertA"], v["CertB"]}}
	recorded := v["TAEP_RES"]

	if got := packet(codeRequest, 7, req.payload()); !bytes.Equal(got, v["TAEP_REQ"]) {
		t.Errorf("TAEP_REQ is\n%x, want\n%x", got, v["TAEP_REQ"])
	}
	if identifier, payload, ok := parsePacket(codeResponse, recorded); !ok || identifier != 7 || !req.answeredBy(payload, a.key()) {
		t.Error("the recorded TAEP_RES is not accepted")
	}

	// ECDSA is randomised, so the server's signature is verified, not compared.
	_, address := serve(t, a, unlimited)
	c := dial(t, "127.0.0.1", address)
	c.send(v["TAEP_REQ"])
	got, end := c.receive(), len(recorded)-signatureSize
	if len(got) != len(recorded) || !bytes.Equal(got[:end], recorded[:end]) || !verify(a.key(), got[headerSize:end], got[end:]) {
		t.Errorf("TAEP_RES is\n%x, want\n%x", got, recorded)
	}
}

func TestNoAlteredAnswerIsTaken(t *testing.T) {
	v := vector(t)
	key := vectorAuthority(t, v).key()
	_, req, _ := parseDatagram(v["TAEP_REQ"])
	payload := v["TAEP_RES"][headerSize:]
	for i := range payload {
		altered := bytes.Clone(payload)
		altered[i] ^= 1
		if req.answeredBy(altered, key) || req.answeredBy(payload[:i], key) {
			t.Errorf("a change or a cut at octet %d went unnoticed", i)
		}
	}
}

// FuzzRequest checks that whatever is answered is answered correctly, and with
// only two flags and a signature more than came in.
func FuzzRequest(f *testing.F) {
	v := vector(f)
	a := vectorAuthority(f, v)
	f.Add(v["TAEP_REQ"])
	f.Add(v["TAEP_RES"])
	f.Add(packet(codeRequest, 0, request{make([]byte, noncesSize), [2][]byte{{0x30}, {0x30, 0}}}.payload()))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		identifier, req, ok := parseDatagram(datagram)
		if !ok {
			return
		}
		if !bytes.HasPrefix(datagram, packet(codeRequest, identifier, req.payload())) {
			t.Fatal("the request does not encode as it came")
		}
		payload, _, err := a.answer(t.Context(), req)
		if err != nil {
			return
		}
		if !req.answeredBy(payload, a.key()) || headerSize+len(payload) > len(datagram)+2+signatureSize {
			t.Fatalf("a bad answer: %x", payload)
		}
		for i, flag := range flagsOf(req, payload) {
			cert, _ := x509.ParseCertificate(req.certs[i])
			if flag == flagPositive && !bytes.Contains(v["TAEP_REQ"], cert.RawTBSCertificate) {
				t.Fatalf("a positive verdict on %x", cert.Raw)
			}
		}
	})
}

func FuzzResponse(f *testing.F) {
	v := vector(f)
	key := vectorAuthority(f, v).key()
	_, req, _ := parseDatagram(v["TAEP_REQ"])
	f.Add(v["TAEP_RES"])
	f.Add(v["TAEP_REQ"])
	f.Fuzz(func(t *testing.T, datagram []byte) {
		_, payload, ok := parsePacket(codeResponse, datagram)
		if ok && req.answeredBy(payload, key) && !bytes.HasPrefix(v["TAEP_RES"][headerSize:], payload[:len(payload)-signatureSize]) {
			t.Fatal("an answer that the TTP never gave")
		}
	})
}
