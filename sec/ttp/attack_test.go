package ttp

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"golang.org/x/crypto/cryptobyte"
	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/test/testpki"
)

// A TTP signs   NA || NB || ResA || ResB,
// a Recipient   IDR || IDS || TTP || NB || NA || QB,
// and nothing tells the two apart. A forger makes the first spell the second,
// and so passes for the TTP with no key at all.
type forger struct {
	ttp   *x509.Certificate
	title []byte
	bound bool // the titles are
	// craft returns a request whose results are the message, and may change NB.
	craft func(message []byte) request
	ask   func(request) ([]byte, error)
}

const (
	titleSize = 10
	// tailSize is that of IDS || TTP || NB || NA || QB, if the titles are not bound.
	tailSize = 3 + titleSize + 1 + 16 + 16 + 33
)

var senderTitle = []byte("door-title")

// withLongTitle needs a carrier on which the Recipient may choose a long title.
// IDR then swallows the start of the results, and the rest is the signature
// field of a well-formed certificate.
func withLongTitle(t *testing.T, cert *x509.Certificate, bound bool) (title []byte, craft func([]byte) request) {
	// The hash that ends a bound IDR is known beforehand, and goes into that field too.
	tail, afterIDR := tailSize, tailSize
	if bound {
		tail, afterIDR = tailSize+2*sha256.Size, tailSize+sha256.Size
	}
	var fields, tbs, algorithm cryptobyte.String
	if s := cryptobyte.String(cert.Raw); !s.ReadASN1(&fields, der.SEQUENCE) ||
		!fields.ReadASN1Element(&tbs, der.SEQUENCE) || !fields.ReadASN1Element(&algorithm, der.SEQUENCE) {
		t.Fatal("no certificate")
	}
	craft = func(message []byte) request {
		var b cryptobyte.Builder
		b.AddASN1(der.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddBytes(slices.Concat(tbs, algorithm))
			b.AddASN1BitString(message[len(message)-tail:])
		})
		req := request{nonces: make([]byte, noncesSize), certs: [2][]byte{cert.Raw, b.BytesOrPanic()}}
		req.nonces[0] = 2 // ID Type
		binary.BigEndian.PutUint16(req.nonces[1:], uint16(len(req.results([2]byte{}))-3-afterIDR))
		return req
	}
	results := craft(make([]byte, tail)).results([2]byte{flagPositive, flagNegative})
	return results[3 : len(results)-tail], craft
}

// withShortTitle fits the 92 octets of a SigB with titles of ten. The heads of
// both Res fields hide in NB, which leaves no room for real certificates.
func withShortTitle(message []byte) request {
	rest := message[noncesSize:]
	copy(rest, []byte{0, 0, 1, flagNegative, 0, 1, 0, byte(len(rest) - 9), flagNegative})
	return request{nonces: message[:noncesSize], certs: [2][]byte{rest[4:5], rest[9:]}}
}

// withShortBoundTitle hides the head of ResB in NB as before. That of ResA now falls
// in the hash of the certificate that the forger shows, which is not theirs to choose.
func withShortBoundTitle(message []byte) request {
	const nb = 16 + 16 + 33 // from the end
	head, certB := message[len(message)-nb:], message[len(message)-nb+4:]
	copy(head, []byte{1, 0, byte(len(certB)), flagNegative})
	return request{nonces: message[:noncesSize], certs: [2][]byte{message[noncesSize+4 : len(message)-nb], certB}}
}

type pipe struct {
	in, out chan []byte
	title   []byte
	bound   bool
	edit    func(pdu []byte)
}

func (p *pipe) Titles() (sender, recipient []byte) { return senderTitle, p.title }
func (p *pipe) BindsTitles() bool                  { return p.bound }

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

func (f forger) id(kind byte, title []byte, cert *x509.Certificate) []byte {
	if f.bound {
		hash := sha256.Sum256(cert.Raw)
		title = slices.Concat(title, hash[:])
	}
	return append(binary.BigEndian.AppendUint16([]byte{kind}, uint16(len(title))), title...)
}

// forge replaces SigB in an ACT_RES.
func (f forger) forge(door *x509.Certificate, pdu []byte) {
	if _, kind, _ := sec.Header(pdu); kind != sec.ActRes {
		return
	}
	sig := len(pdu) - signatureSize
	head := slices.Concat(f.id(2, f.title, f.ttp), f.id(1, senderTitle, door))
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
		forge := func(pdu []byte) { f.forge(s.door.Certificate, pdu) }
		_, _ = new(sec.Responder).Respond(ctx, &pipe{toForger, toDoor, f.title, f.bound, forge}, <-toForger, own)
	}()
	_, err = sec.Initiate(ctx, &pipe{in: toDoor, out: toForger, title: f.title, bound: f.bound}, sec.SCH, &sec.Config{
		Suites: suites, Verifier: verifier, Certificate: s.door.Certificate, Signer: s.door.Key, TTPCertificate: pinned,
		Allow: func(p sec.Peer) bool {
			admitted = p.Name
			return true
		},
	})
	return admitted, err
}

// Bound titles do not stop the attack, so each guard must hold with them as without.
func TestAttackOnTheTTPsKey(t *testing.T) {
	t.Run("plain titles", func(t *testing.T) { attackTheTTPsKey(t, false) })
	t.Run("bound titles", func(t *testing.T) { attackTheTTPsKey(t, true) })
}

func attackTheTTPsKey(t *testing.T, bound bool) {
	s := newSite(t)
	issued := s.ca.Reissue(s.ttp) // the mistake: a TTP certificate from the peers' CA
	title, craft := withLongTitle(t, s.badge.Certificate, bound)
	against := func(id *testpki.Identity) forger {
		a := s.authorityOf(id) // not checked, as a Server would
		return forger{id.Certificate, title, bound, craft, func(req request) ([]byte, error) {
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
	t.Run("titles of ten need a TTP that does not parse, and must not be bound", func(t *testing.T) {
		f := against(issued)
		f.title, f.craft = bytes.Repeat([]byte{7}, titleSize), withShortTitle
		if bound {
			f.craft = withShortBoundTitle
		}
		refused(t, f, nil, "SigB does not verify")
		f.ask = func(req request) ([]byte, error) {
			return sign(issued.Key, req.results([2]byte{flagNegative, flagNegative}))
		}
		if bound {
			refused(t, f, nil, "SigB does not verify")
			return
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
