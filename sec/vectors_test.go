package sec

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"math/big"
	"os"
	"slices"
	"testing"

	"example.com/nfcsec/sec/internal/p192"
)

type hexBytes []byte

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.AppendDecode(nil, text)
	return err
}

// A vector is one case of testdata/handshakes.json, which a second, model-written
// implementation made. Its private keys are throw-away.
type vector struct {
	Name      string
	PID       Suite
	Service   string
	Binds     bool `json:"binds_titles"`
	Values    map[string]hexBytes
	Policy    map[string]ttpField `json:"ttp_policy"`
	Handshake map[string]hexBytes
	Binding   hexBytes
	Messages  []struct {
		From      string
		Data, ENC hexBytes
	}
}

func vectors(t testing.TB) (all []*vector) {
	if err := json.Unmarshal(must(os.ReadFile("testdata/handshakes.json")), &all); err != nil || len(all) != 13 {
		t.Fatalf("got %d vectors: %v", len(all), err)
	}
	return all
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (v *vector) service() Service {
	if v.Service == "SSE" {
		return SSE
	}
	return SCH
}

func (v *vector) pdu(msg Message) []byte { return slices.Clone(v.Handshake[msg.String()]) }

// fixedEntropy gives one end the values that the vector's end drew.
type fixedEntropy struct{ nonce, zseed, scalar []byte }

func (e fixedEntropy) octets(n int) []byte {
	if n == zseedSize {
		return slices.Clone(e.zseed)
	}
	return slices.Clone(e.nonce)
}

func (e fixedEntropy) keyPair(c *curve) (keyPair, error) {
	if c == curveP192 {
		return p192.NewPrivateKey(e.scalar)
	}
	return newP256Pair(must(ecdh.P256().NewPrivateKey(e.scalar))), nil
}

// recordedSigner gives the vector's signature, but only for the digest that it fits.
type recordedSigner struct {
	cert *x509.Certificate
	sig  []byte
}

func (s recordedSigner) Public() crypto.PublicKey { return s.cert.PublicKey }

func (s recordedSigner) Sign(_ io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	encoded := must(asn1.Marshal([]*big.Int{new(big.Int).SetBytes(s.sig[:32]), new(big.Int).SetBytes(s.sig[32:])}))
	if !ecdsa.VerifyASN1(s.cert.PublicKey.(*ecdsa.PublicKey), digest, encoded) {
		return nil, errors.New("the vector signed something else")
	}
	return encoded, nil
}

type verifierFunc func(context.Context, *x509.Certificate) error

func (f verifierFunc) Verify(ctx context.Context, cert *x509.Certificate) error { return f(ctx, cert) }

func issuedBy(ca *x509.Certificate) Verifier {
	return verifierFunc(func(_ context.Context, cert *x509.Certificate) error { return cert.CheckSignatureFrom(ca) })
}

type ttpFunc func(request []byte) ([]byte, error)

func (f ttpFunc) Available() bool { return f != nil }

func (f ttpFunc) Validate(_ context.Context, request []byte) ([]byte, error) { return f(request) }

func (v *vector) config(role Role) *Config {
	end, zseed := "A", "ZSEED_S"
	if role == Recipient {
		end, zseed = "B", "ZSEED_R"
	}
	cfg := &Config{Suites: []Suite{v.PID}, entropy: fixedEntropy{v.Values["N"+end], v.Values[zseed], v.Values["d"+end]}}
	switch {
	case v.PID == PSK && role == Recipient:
		cfg.PSK = v.Values["PSAK"]
	case v.PID == PSK:
		cfg.PeerKeys = KeyRing{{"other", make([]byte, 16)}, {"badge-1", v.Values["PSAK"]}, {"third", make([]byte, 64)}}
	case v.PID == Cert:
		cfg.Certificate = must(x509.ParseCertificate(v.Values["Cert"+end]))
		cfg.Signer = recordedSigner{cfg.Certificate, v.Values["Sig"+end]}
		cfg.Verifier = issuedBy(must(x509.ParseCertificate(v.Values["CA"])))
		cfg.TTPPolicy = [...]TTPPolicy{TTPRequired, TTPNever, TTPAny}[v.Policy[role.String()]]
	}
	if raw := v.Values["CertTTP"]; raw != nil {
		const taepHeader = 5
		cfg.TTPCertificate = must(x509.ParseCertificate(raw))
		cfg.TTP = ttpFunc(func(request []byte) ([]byte, error) {
			if !bytes.Equal(request, v.Values["TAEP_REQ"][taepHeader:]) {
				return nil, errors.New("the vector asked something else")
			}
			return v.Values["TAEP_RES"][taepHeader:], nil
		})
	}
	return cfg
}

// A script is a peer that sends fixed PDUs, and then is gone.
type script struct {
	titleS, titleR []byte
	binds          bool
	incoming, sent [][]byte
}

func (s *script) Send(_ context.Context, pdu []byte) error {
	s.sent = append(s.sent, pdu)
	return nil
}

func (s *script) Receive(context.Context) ([]byte, error) {
	if len(s.incoming) == 0 {
		return nil, io.EOF
	}
	pdu := s.incoming[0]
	s.incoming = s.incoming[1:]
	return slices.Clone(pdu), nil
}

func (s *script) Titles() (sender, recipient []byte) { return s.titleS, s.titleR }
func (s *script) BindsTitles() bool                  { return s.binds }

func (v *vector) script(incoming ...[]byte) *script {
	return &script{titleS: v.Values["title_S"], titleR: v.Values["title_R"], binds: v.Binds, incoming: incoming}
}

// heard returns the two PDUs that the role receives.
func (v *vector) heard(role Role) [][]byte {
	if role == Sender {
		return [][]byte{v.pdu(ActRes), v.pdu(VfyRes)}
	}
	return [][]byte{v.pdu(ActReq), v.pdu(VfyReq)}
}

// play runs one end, once, against t.
func play(ctx context.Context, t Transport, role Role, svc Service, cfg *Config) (*Session, error) {
	if role == Sender {
		return Initiate(ctx, t, svc, cfg)
	}
	actReq, err := t.Receive(ctx)
	if err != nil {
		return nil, err
	}
	return new(Responder).Respond(ctx, t, actReq, cfg)
}

func eachVectorAndRole(t *testing.T, test func(*testing.T, *vector, Role)) {
	for _, v := range vectors(t) {
		for _, role := range []Role{Sender, Recipient} {
			t.Run(v.Name+"/"+role.String(), func(t *testing.T) { test(t, v, role) })
		}
	}
}

func TestVectors(t *testing.T) {
	eachVectorAndRole(t, func(t *testing.T, v *vector, role Role) {
		peer := v.script(v.heard(role)...)
		s, err := play(t.Context(), peer, role, v.service(), v.config(role))
		if err != nil {
			t.Fatal(err)
		}
		want := v.heard(Sender + Recipient - role)
		if role == Sender && v.service() == SSE {
			want = append(want, []byte{0x06})
		}
		if !slices.EqualFunc(peer.sent, want, bytes.Equal) {
			t.Errorf("sent %x, want %x", peer.sent, want)
		}
		name := map[Role]map[Suite]string{Sender: {Cert: "badge-1", PSK: "badge-1"}, Recipient: {Cert: "door-1"}}[role][v.PID]
		if s.Suite != v.PID || s.Service != v.service() || s.TTP != (v.Values["CertTTP"] != nil) ||
			s.Peer.Name != name || s.Peer.Authenticated != (v.PID >= 3) || (s.Peer.Certificate != nil) != (v.PID == 3) ||
			!bytes.Equal(s.Binding[:], v.Binding) || s.CertificatesBound != (v.Binds && v.PID == Cert) {
			t.Errorf("got session %+v", s)
		}
		if v.service() == SSE {
			if !bytes.Equal(s.Secret, v.Values["MK"]) || s.Channel != nil {
				t.Errorf("got secret %x and channel %v", s.Secret, s.Channel)
			}
			return
		}
		if s.Secret != nil {
			t.Error("a channel gave its master key away")
		}
		for i, m := range v.Messages {
			ours := (m.From == "A") == (role == Sender)
			if s.Channel.Turn() != ours {
				t.Fatalf("message %d: wrong turn", i)
			}
			step, in, want := s.Channel.Open, m.ENC, m.Data
			if ours {
				step, in, want = s.Channel.Seal, m.Data, m.ENC
			}
			if got, err := step(in); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("message %d: got %x, %v; want %x", i, got, err, want)
			}
		}
	})
}

// The PDUs would not match if these did not, but these say where a fault lies.
func TestVectorsIntermediateValues(t *testing.T) {
	eachVectorAndRole(t, func(t *testing.T, v *vector, role Role) {
		peer := v.script(v.heard(role)...)
		h := newHandshake(peer, v.config(role), role, v.PID, v.service())
		var err error
		if role == Sender {
			err = h.initiate(t.Context(), h)
		} else if err = h.identify(); err == nil {
			err = h.respond(t.Context(), h, must(peer.Receive(t.Context()))[2:])
		}
		if err != nil {
			t.Fatal(err)
		}
		got := map[string][]byte{
			"ID_S": h.idS, "ID_R": h.idR, "NA": h.na, "NB": h.nb, "SKEYSEED": h.keys.skeyseed[:],
			"MK": h.keys.mk[:], "K": h.keys.ke[:], "KE": h.keys.ke[:], "KI": h.keys.ki[:],
			"IV_A": h.ctrIV(h.na, h.nb), "IV_B": h.ctrIV(h.nb, h.na), "IV_R": h.authIV[:12], "IV_S": h.authIV[4:],
		}
		if p, ok := must(h.protect(h)).(*gcmProtection); ok {
			got["StartVar"] = p.startVar[:]
		}
		ofA, ofB := h.na, h.nb
		if v.PID == PSK {
			auth := h.derive(v.Values["PSAK"], authKDFLabels, SCH)
			got["MKA"], got["KEIA"] = auth.mk[:], auth.ke[:]
			got["Z"] = combineSeeds(slices.Clone(v.Values["ZSEED_S"]), slices.Clone(v.Values["ZSEED_R"]))
		} else {
			c := curveP256
			if v.PID == ECDH192 {
				c = curveP192
			}
			a, b := must(v.config(Sender).entropy.keyPair(c)), must(v.config(Recipient).entropy.keyPair(c))
			ofA, ofB = a.Public(), b.Public()
			got["QA"], got["QB"], got["Z"] = ofA, ofB, must(a.ECDH(ofB))
		}
		got["MacTagA"], got["MacTagB"] = h.establish(slices.Clone(got["Z"]), ofA, ofB)

		inputs := []string{
			"title_S", "title_R", "dA", "dB", "PSAK", "ZSEED_S", "ZSEED_R", "CA", "CertA", "CertB", "CertTTP",
			"CSA", "CSB", "CSTTP", "SigA", "SigB", "TAEP_REQ", "TAEP_RES",
		}
		for name, want := range v.Values {
			if !slices.Contains(inputs, name) && !bytes.Equal(got[name], want) {
				t.Errorf("%s = %x, want %x", name, got[name], want)
			}
		}
	})
}
