package sec

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/test/testpki"
)

var allSuites = []Suite{ECDH192, ECDH256, Cert, PSK}

// A site has what a door, which is the Sender, and a badge need for every suite.
type site struct {
	ca, ttp, door, badge *testpki.Identity
	psk                  []byte
}

func newSite(t testing.TB) *site {
	ca := testpki.NewCA(t, "ca")
	return &site{ca, testpki.SelfSigned(t, "ttp"), ca.Leaf("door"), ca.Leaf("badge"), systemEntropy{}.octets(MinPSK)}
}

func (s *site) configs(suites ...Suite) (door, badge *Config) {
	config := func(id *testpki.Identity) *Config {
		return &Config{
			Suites: suites, Certificate: id.Certificate, Signer: id.Key, Verifier: issuedBy(s.ca.Certificate),
			TTPCertificate: s.ttp.Certificate, TTP: s.authority(), Now: time.Now,
		}
	}
	door, badge = config(s.door), config(s.badge)
	door.PeerKeys, badge.PSK = KeyRing{{"other", make([]byte, MinPSK)}, {"badge", s.psk}}, s.psk
	return door, badge
}

// authority is a TTP that vouches for any certificate but the given ones.
func (s *site) authority(refused ...*testpki.Identity) ttpFunc {
	return func(request []byte) ([]byte, error) {
		answer, rest := slices.Clone(request[:32]), request[32:]
		for len(rest) > 0 {
			end := 3 + int(rest[1])<<8 + int(rest[2])
			flag := []byte{0}
			if slices.ContainsFunc(refused, func(id *testpki.Identity) bool { return bytes.Equal(id.Certificate.Raw, rest[3:end]) }) {
				flag[0] = 1
			}
			answer, rest = slices.Concat(answer, rest[:3], flag, rest[3:end]), rest[end:]
		}
		return append(answer, must(sign(context.Background(), s.ttp.Key, digest(answer)))...), nil
	}
}

func refusing(reason Reason) Verifier {
	shared := &Refusal{Reason: reason}
	return verifierFunc(func(context.Context, *x509.Certificate) error { return fmt.Errorf("wrapped: %w", shared) })
}

// A wire joins two ends, and lets a test see and change what passes.
type wire struct {
	alter func(index int, pdu []byte) []byte

	mu   sync.Mutex
	pdus [][]byte // as sent
}

type end struct {
	*wire
	in, out chan []byte
}

func (w *wire) ends() (a, b end) {
	ab, ba := make(chan []byte, 16), make(chan []byte, 16)
	return end{w, ba, ab}, end{w, ab, ba}
}

func (e end) Send(_ context.Context, pdu []byte) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.pdus = append(e.pdus, slices.Clone(pdu))
	if e.alter != nil {
		pdu = e.alter(len(e.pdus)-1, pdu)
	}
	e.out <- pdu
	return nil
}

func (e end) Receive(context.Context) ([]byte, error) {
	if pdu, ok := <-e.in; ok {
		return pdu, nil
	}
	return nil, io.EOF
}

func (end) Titles() (sender, recipient []byte) { return []byte("title of A"), []byte("title of B") }

// trace names the PDUs that were sent, with the suite of each ACT_REQ.
func (w *wire) trace() string {
	var names []any
	for _, pdu := range w.pdus {
		if _, msg, _ := Header(pdu); msg == ActReq {
			names = append(names, Suite(pdu[1]))
		} else {
			names = append(names, msg)
		}
	}
	return fmt.Sprint(names)
}

// An outcome is what one end's app was given.
type outcome struct {
	session  *Session
	err      error
	refusals []*Refusal // a Recipient's, provisional ones included
	data     [][]byte
}

// tap runs both ends as a stack would. If there is a channel, they then say the lines in turn.
func (w *wire) tap(svc Service, cfgA, cfgB *Config, lines ...[]byte) (a, b outcome) {
	ctx := context.Background()
	endA, endB := w.ends()
	var wg sync.WaitGroup
	wg.Go(func() {
		defer close(endB.out)
		var r Responder
		for b.session == nil {
			pdu, err := endB.Receive(ctx)
			if err != nil {
				return
			}
			b.session, b.err = r.Respond(ctx, endB, pdu, cfgB)
			if refusal, ok := errors.AsType[*Refusal](b.err); ok {
				b.refusals = append(b.refusals, refusal)
			} else if b.err != nil {
				return
			}
			if b.err != nil && w.alter != nil {
				return // a forged ERROR leaves the Sender waiting, and there is no time limit here
			}
		}
		b.talk(endB, lines)
	})
	a.session, a.err = Initiate(ctx, endA, svc, cfgA)
	a.talk(endA, lines)
	close(endA.out)
	wg.Wait()
	return a, b
}

func (o *outcome) talk(e end, lines [][]byte) {
	if o.session == nil || o.session.Channel == nil {
		return
	}
	for _, line := range lines {
		if c := o.session.Channel; c.Turn() {
			_ = e.Send(context.Background(), must(c.Seal(line)))
		} else if pdu, ok := <-e.in; !ok {
			return
		} else if data, err := c.Open(pdu); err != nil {
			return
		} else {
			o.data = append(o.data, data)
		}
	}
}

func tap(a, b *Config) (outcome, outcome) { return new(wire).tap(SCH, a, b) }

func wantRefusal(t *testing.T, err error, want Reason) Refusal {
	t.Helper()
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok || refusal.Reason != want {
		t.Fatalf("got %v, want a refusal as %s", err, want)
	}
	return *refusal
}

func wantSessions(t *testing.T, a, b outcome) {
	t.Helper()
	if a.session == nil || b.session == nil {
		t.Fatalf("the Sender got %v, and the Recipient %v", a.err, b.err)
	}
	if a.session.Binding != b.session.Binding || !bytes.Equal(a.session.Secret, b.session.Secret) {
		t.Fatal("the ends disagree on the binding or the secret")
	}
}

// eachRole runs a test of how one end, the judge, treats the other.
func eachRole(t *testing.T, test func(*testing.T, Role)) {
	for _, role := range []Role{Sender, Recipient} {
		t.Run(role.String(), func(t *testing.T) { test(t, role) })
	}
}

// order turns the Sender's and the Recipient's into the role's own and its peer's, and back.
func order[T any](role Role, a, b T) (T, T) {
	if role == Sender {
		return a, b
	}
	return b, a
}
