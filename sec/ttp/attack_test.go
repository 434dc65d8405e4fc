package ttp

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/nfcsec/internal/testpki"
	"example.com/nfcsec/sec"
)

// A TTP signs   NA || NB || ResA || ResB,
// a Recipient   IDR || IDS || TTP || NB || NA || QB,
// and nothing tells the two apart. A forger makes the first spell the second,
// and so passes for the TTP with no key at all.
type forger struct {
	ttp   *x509.Certificate
	title []byte
	// craft returns a request whose results are the message, and may change NB.
	craft func(message []byte) request
	ask   func(request) ([]byte, error)
}

const (
	titleSize = 10
	// tailSize is that of IDS || TTP || NB || NA || QB.
	tailSize = 3 + titleSize + 1 + 16 + 16 + 33
)

var senderTitle = []byte("door-title")

// withLongTitle needs a carrier on which the Recipient may choose a long title.
// IDR then swallows the start of the results, and the rest is the signature
// field of a well-formed certificate.
func withLongTitle(t *testing.T, cert *x509.Certificate) (title []byte, craft func([]byte) request) {
	var fields, tbs, algorithm cryptobyte.String
	if s := cryptobyte.String(cert.Raw); !s.ReadASN1(&fields, der.SEQUENCE) ||
		!fields.ReadASN1Element(&tbs, der.SEQUENCE) || !fields.ReadASN1Element(&algorithm, der.SEQUENCE) {
		t.Fatal("no certificate")
	}
	craft = func(message []byte) request {
		var b cryptobyte.Builder
		b.AddASN1(der.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddBytes(slices.Concat(tbs, algorithm))
			b.AddASN1BitString(message[len(message)-tailSize:])
		})
		req := request{nonces: make([]byte, noncesSize), certs: [2][]byte{cert.Raw, b.BytesOrPanic()}}
		req.nonces[0] = 2 // ID Type
		binary.BigEndian.PutUint16(req.nonces[1:], uint16(len(req.results([2]byte{}))-3-tailSize))
		return req
	}
	results := craft(make([]byte, tailSize)).results([2]byte{flagPositive, flagNegative})
	return results[3 : len(results)-tailSize], craft
}

// withShortTitle fits the 92 octets of a SigB with titles of ten. The heads of
// both Res fields hide in NB, which leaves no room for real certificates.
func withShortTitle(message []byte) request {
	rest := message[noncesSize:]
	copy(rest, []byte{0, 0, 1, flagNegative, 0, 1, 0, byte(len(rest) - 9), flagNegative})
	return request{nonces: message[:noncesSize], certs: [2][]byte{rest[4:5], rest[9:]}}
}

type pipe struct {
	in, out chan []byte
	title   []byte
	edit    func(pdu []byte)
}

func (p *pipe) Titles() (sender, recipient []byte) { return senderTitle, p.title }

func (p *pipe) Send(_ context.Context, pdu []byte) error {
	if p.edit != nil {
		p.edit(pdu)
	}
	p.out <- pdu
	return nil
}

func (p *pipe) Receive(ctx context.Context) ([]byte, error) {
	select {
	case pdu := <-p.in:
		return pdu, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// A pretender claims a public key, and signs with another.
type pretender struct {
	crypto.Signer
	claimed crypto.PublicKey
}

func (p pretender) Public() crypto.PublicKey { return p.claimed }

// forge replaces SigB in an ACT_RES.
func (f forger) forge(pdu []byte) {
	if _, kind, _ := sec.Header(pdu); kind != sec.ActRes {
		return
	}
	sig := len(pdu) - signatureSize
	idR := append(binary.BigEndian.AppendUint16([]byte{2}, uint16(len(f.title))), f.title...)
	head := slices.Concat(idR, []byte{1, 0, titleSize}, senderTitle)
	message := slices.Concat(head, pdu[1:34], pdu[sig-33:sig])
	if answer, err := f.ask(f.craft(message)); err == nil {
		copy(pdu[1:34], message[len(head):])
		copy(pdu[sig:], answer[len(answer)-signatureSize:])
	}
}

// tap returns whom the door let past its checks, and how its handshake ended.
func (f forger) tap(s *site, pinned *x509.Certificate) (admitted string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	suites, verifier := []sec.Suite{sec.Cert}, s.authority().Verifier
	toForger, toDoor := make(chan []byte, 4), make(chan []byte, 4)
	own := &sec.Config{
		Suites: suites, Verifier: verifier, Certificate: f.ttp,
		Signer: pretender{testpki.SelfSigned(s.t, "nobody").Key, f.ttp.PublicKey},
	}
	go func() {
		_, _ = new(sec.Responder).Respond(ctx, &pipe{toForger, toDoor, f.title, f.forge}, <-toForger, own)
	}()
	_, err = sec.Initiate(ctx, &pipe{in: toDoor, out: toForger, title: f.title}, sec.SCH, &sec.Config{
		Suites: suites, Verifier: verifier, Certificate: s.door.Certificate, Signer: s.door.Key, TTPCertificate: pinned,
		Allow: func(p sec.Peer) bool {
			admitted = p.Name
			return true
		},
	})
	return admitted, err
}

func TestAttackOnTheTTPsKey(t *testing.T) {
	s := newSite(t)
	issued := s.ca.Reissue(s.ttp) // the mistake: a TTP certificate from the peers' CA
	title, craft := withLongTitle(t, s.badge.Certificate)
	against := func(id *testpki.Identity) forger {
		a := s.authorityOf(id) // not checked, as a Server would
		return forger{id.Certificate, title, craft, func(req request) ([]byte, error) {
			answer, _, err := a.answer(context.Background(), req)
			return answer, err
		}}
	}
	refused := func(t *testing.T, f forger, pinned *x509.Certificate, why string) {
		t.Helper()
		admitted, err := f.tap(s, pinned)
		if refusal := (*sec.Refusal)(nil); admitted != "" || !errors.As(err, &refusal) || refusal.Reason != sec.Untrusted {
			t.Fatalf("admitted %q: %v", admitted, err)
		}
		mentions(t, err, why)
	}

	t.Run("with no guard it opens a channel", func(t *testing.T) {
		if admitted, err := against(issued).tap(s, nil); admitted != "ttp" || err != nil {
			t.Fatalf("admitted %q: %v", admitted, err)
		}
	})
	t.Run("such a TTP does not start", func(t *testing.T) {
		_, err := NewServer(s.authorityOf(issued), unlimited)
		mentions(t, err, "anyone could authenticate as the TTP")
	})
	t.Run("a self-signed certificate is no peer's", func(t *testing.T) {
		refused(t, against(s.ttp), nil, "not in the CA file")
	})
	t.Run("a door refuses the pinned key in any certificate", func(t *testing.T) {
		refused(t, against(issued), s.ttp.Certificate, "the TTP's key")
	})
	t.Run("the TTP refuses its own key in any certificate", func(t *testing.T) {
		a := s.authority()
		_, address := serve(t, a, unlimited)
		if flags := dial(t, "127.0.0.1", address).ask(newRequest(s.door, issued), a); flags[1] != flagNegative {
			t.Error("a positive verdict")
		}
	})
	t.Run("titles of ten need a TTP that does not parse", func(t *testing.T) {
		f := against(issued)
		f.title, f.craft = bytes.Repeat([]byte{7}, titleSize), withShortTitle
		refused(t, f, nil, "SigB does not verify")
		f.ask = func(req request) ([]byte, error) {
			return sign(issued.Key, req.results([2]byte{flagNegative, flagNegative}))
		}
		// The honest Responder behind the forger does not know of the new NB, and goes no further.
		if admitted, err := f.tap(s, nil); admitted != "ttp" {
			t.Fatalf("admitted %q: %v", admitted, err)
		}
	})
}

func TestKeysThatATTPMayNotHave(t *testing.T) {
	s := newSite(t)
	notCA := func(c *x509.Certificate) { c.IsCA, c.KeyUsage = false, 0 }
	for _, c := range []struct {
		id   *testpki.Identity
		want string
	}{
		{s.ca, "key is that of the CA"},
		{s.ca.Reissue(s.ca, notCA), "key is that of the CA"},
		{s.ca.Leaf("ttp"), "peers' CA"},
		{s.ca.Leaf("ttp", testpki.Expired()), "peers' CA"},
		{s.ca.Intermediate("ttp"), "peers' CA"},
		{&testpki.Identity{Certificate: s.ttp.Certificate, Key: s.door.Key}, "does not belong"},
	} {
		mentions(t, s.authorityOf(c.id).Check(), c.want)
	}
	// `openssl req -x509` marks what it makes as a CA. Nobody trusts it as one.
	check(t, s.authorityOf(testpki.NewCA(t, "ttp")).Check())
}
