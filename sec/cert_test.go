package sec

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/test/testpki"
)

func unhex(s string) []byte { return must(hex.DecodeString(s)) }

// ECMA-410 Annex B.
func TestAnnexBSignatures(t *testing.T) {
	cert := &x509.Certificate{PublicKey: must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), unhex("04"+
		"F77E59501B5CE6A85783702E79EF3EA38E415E5F3E5E09EFCFF9117E8457711C"+
		"16431599C76D48D49A933123997EA06D95E5F334158A06C894D6FAF2181E7367")))}
	for message, sig := range map[string]string{
		"NFC-SEC": "7E20D307AF54DFBED17E37A064B72FF5E6A2B832F93EF37B2BB2D8B8124EC143" +
			"F53777F606FB448228702EBB0AC584B96684AD13D6412CCAD052747C637539CD",
		"NEAU": "DE6BE243414FD55053C4634179757FBBC2D01313B4FEA163E5C5C18AA0FAFAA2" +
			"F0E1B19EC105C9DA38A439A0E0A3CEAE1210184F21FD985CC401AEC17F37B127",
	} {
		if !verify(cert, digest([]byte(message)), unhex(sig)) || verify(cert, digest([]byte(message+".")), unhex(sig)) {
			t.Errorf("the signature of %q is misjudged", message)
		}
	}
	if verify(cert, digest(nil), make([]byte, signatureSize)) {
		t.Error("r = s = 0 verifies")
	}
}

func TestSignPadsAndChecksWhatASignerReturns(t *testing.T) {
	returning := func(encoded string, err error) crypto.Signer {
		return signerFunc{sign: func() ([]byte, error) { return unhex(encoded), err }}
	}
	want := make([]byte, signatureSize)
	want[31], want[62] = 0x80, 1
	if got, err := sign(t.Context(), returning("30080202008002020100", nil), nil); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %x, %v", got, err)
	}
	for _, signer := range []crypto.Signer{
		returning("", errors.New("token removed")),
		returning("3003020101", nil),
		returning("30260201010221"+strings.Repeat("01", 33), nil),
	} {
		_, err := sign(t.Context(), signer, nil)
		wantRefusal(t, err, LocalError)
	}
}

func padded(octets int) testpki.Option {
	return func(c *x509.Certificate) {
		c.ExtraExtensions = []pkix.Extension{{Id: []int{1, 2, 3}, Value: make([]byte, octets)}}
	}
}

// withKey returns a certificate from the site's CA for any key.
func (s *site) withKey(key crypto.PublicKey) *x509.Certificate {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "odd"}}
	return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, s.ca.Certificate, key, s.ca.Key))))
}

// against runs one end against a peer that skips the check of its own configuration.
func against(t *testing.T, role Role, own, peer *Config) error {
	ownEnd, peerEnd := new(wire).ends()
	done := make(chan struct{})
	go func() {
		defer close(done)
		if role == Recipient {
			h := newHandshake(peerEnd, peer, Sender, Cert, SCH)
			_ = h.initiate(t.Context(), h)
		} else if h := newHandshake(peerEnd, peer, Recipient, Cert, SCH); h.identify() == nil {
			_ = h.respond(t.Context(), h, (<-peerEnd.in)[2:])
		}
		close(peerEnd.out)
	}()
	_, err := play(t.Context(), ownEnd, role, SCH, own)
	close(ownEnd.out)
	<-done
	return err
}

func TestUnfitCertificates(t *testing.T) {
	site := newSite(t)
	foreign := testpki.NewCA(t, "ca").Leaf("badge")
	eachRole(t, func(t *testing.T, role Role) {
		judge, other := order(role, site.door, site.badge)
		renamed := site.ca.Reissue(judge, func(c *x509.Certificate) { c.Subject.CommonName = "renamed" })
		big := site.ca.Leaf("big", padded(MaxCertificate))
		edKey, _, _ := ed25519.GenerateKey(nil)
		for _, c := range []struct {
			detail string
			cert   *x509.Certificate
			key    crypto.Signer
			name   string
		}{
			{"verification failure", foreign.Certificate, foreign.Key, "badge"},
			{"does not verify under the peer's certificate", other.Certificate, foreign.Key, other.Certificate.Subject.CommonName},
			{"our own key", judge.Certificate, judge.Key, judge.Certificate.Subject.CommonName},
			{"our own key", renamed.Certificate, renamed.Key, "renamed"},
			{"the TTP's key", site.ca.Reissue(site.ttp).Certificate, site.ttp.Key, "ttp"},
			{"not ECDSA on P-256", site.withKey(must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)).Public()), other.Key, "odd"},
			{"not ECDSA on P-256", site.withKey(edKey), other.Key, "odd"},
			{"the limit is 4096", big.Certificate, big.Key, ""},
			{"does not parse", &x509.Certificate{Raw: append(slices.Clone(other.Certificate.Raw), 0)}, other.Key, ""},
		} {
			cfgA, cfgB := site.configs(Cert)
			own, peer := order(role, cfgA, cfgB)
			peer.Certificate, peer.Signer = c.cert, c.key
			if c.detail == "our own key" { // a mirror does not mind seeing the same key
				mirror := *c.cert
				mirror.PublicKey = nil
				peer.Certificate = &mirror
			}
			r := wantRefusal(t, against(t, role, own, peer), Untrusted)
			if !strings.Contains(r.Error(), c.detail) || r.Suite != Cert || r.Peer.Authenticated ||
				r.Peer.Name != c.name || (r.Peer.Certificate != nil) != (c.name != "") {
				t.Errorf("got %v for %q, want %q for %q", r, r.Peer.Name, c.detail, c.name)
			}
		}
	})
}

func TestInvalidPoints(t *testing.T) {
	site := newSite(t)
	for suite, x := range map[Suite]struct{ prime, offCurve string }{
		ECDH192: {"fffffffffffffffffffffffffffffffeffffffffffffffff", "01"},
		ECDH256: {"ffffffff00000001000000000000000000000000ffffffffffffffffffffffff", "01"},
		Cert:    {"ffffffff00000001000000000000000000000000ffffffffffffffffffffffff", "01"},
	} {
		zero := strings.Repeat("0", len(x.prime)) // x = 0 is on both curves
		for name, point := range map[string]string{
			"off the curve":    "02" + zero[len(x.offCurve):] + x.offCurve,
			"x equal to p":     "02" + x.prime,
			"x all ones":       "03" + strings.Repeat("f", len(x.prime)),
			"infinity, padded": "00" + zero,
			"uncompressed":     "04" + zero,
		} {
			t.Run(fmt.Sprintf("%v/%s", suite, name), func(t *testing.T) {
				eachRole(t, func(t *testing.T, role Role) {
					cfgA, cfgB := site.configs(suite)
					_, peer := order(role, cfgA, cfgB)
					peer.entropy = badPoint{point: unhex(point)} // so that the peer signs it, too
					var w wire
					a, b := w.tap(SCH, cfgA, cfgB)
					if role == Recipient && suite != Cert && strings.Contains(w.trace(), ActRes.String()) {
						t.Errorf("the point was answered: %s", w.trace())
					}
					own, _ := order(role, a, b)
					if r := wantRefusal(t, own.err, ProtocolError); !strings.Contains(r.Error(), "not a compressed point") {
						t.Error(r)
					}
				})
			})
		}
	}
}

type badPoint struct {
	systemEntropy
	point []byte
}

func (p badPoint) keyPair(*curve) (keyPair, error) { return p, nil }
func (p badPoint) Public() []byte                  { return p.point }
func (badPoint) ECDH([]byte) ([]byte, error)       { return []byte{0}, nil }

func TestNameOf(t *testing.T) {
	ca := testpki.NewCA(t, "ca")
	for want, option := range map[string]testpki.Option{
		"common":      func(c *x509.Certificate) { c.Subject.CommonName, c.DNSNames = "common", []string{"a.example"} },
		"a.example":   func(c *x509.Certificate) { c.DNSNames = []string{"a.example", "b.example"} },
		"a@example":   func(c *x509.Certificate) { c.EmailAddresses = []string{"a@example"} },
		"192.0.2.1":   func(c *x509.Certificate) { c.IPAddresses = []net.IP{{192, 0, 2, 1}} },
		"urn:badge:1": func(c *x509.Certificate) { c.URIs = []*url.URL{must(url.Parse("urn:badge:1"))} },
		"u:1": func(c *x509.Certificate) { // a registered ID, a URI, then a DNS name
			c.ExtraExtensions = []pkix.Extension{{Id: oidSubjectAltName, Value: []byte("\x30\x0b\x88\x01\x2a\x86\x03u:1\x82\x01d")}}
		},
		"": func(*x509.Certificate) {},
	} {
		if got := nameOf(ca.Leaf("", option).Certificate); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
