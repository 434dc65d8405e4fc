package sec

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestHeaderAndIdleAnswer(t *testing.T) {
	valid := map[byte]string{0: "ACT_REQ", 1: "ACT_RES", 2: "VFY_REQ", 3: "VFY_RES", 4: "ENC", 6: "TMN", 15: "ERROR"}
	for i := range 256 {
		pdu := []byte{byte(i)}
		name, ok := valid[pdu[0]&^0x10]
		svc, msg, err := Header(pdu)
		if ok != (err == nil) || ok && (msg.String() != name || (svc == SCH) != (i >= 0x10)) {
			t.Errorf("SEP %02X: got %v, %v, %v", i, svc, msg, err)
		}
		want := []byte{0x0f}
		if name == "ENC" || name == "TMN" || name == "ERROR" {
			want = nil
		} else if ok && i >= 0x10 {
			want = []byte{0x1f}
		}
		if got := IdleAnswer(pdu); !bytes.Equal(got, want) {
			t.Errorf("SEP %02X: answered %x, want %x", i, got, want)
		}
	}
	if _, _, err := Header(nil); err == nil || IdleAnswer(nil) == nil {
		t.Error("an empty PDU passed")
	}
}

// Every state gets every PDU that it does not wait for.
func TestMisplacedPDUs(t *testing.T) {
	eachVectorAndRole(t, func(t *testing.T, v *vector, role Role) {
		for state, due := range v.heard(role) {
			for _, first := range []byte{0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x0f, 0x10, 0x11, 0x12, 0x13, 0x14, 0x16, 0x1f, 0x21, 0x8f} {
				idle := role == Recipient && state == 0
				if first == due[0] || idle && first&^0x10 == 0 {
					continue
				}
				peer := v.script(append(v.heard(role)[:state], slices.Concat([]byte{first}, due[1:]))...)
				_, err := play(t.Context(), peer, role, v.service(), v.config(role))
				answered := slices.ContainsFunc(peer.sent, func(pdu []byte) bool { return len(pdu) == 1 && pdu[0]&0xef == 0x0f })
				switch msg := Message(first &^ 0x10); msg {
				case Tmn:
					if !errors.Is(err, ErrTerminated) || answered {
						t.Errorf("TMN: got %v, and sent %x", err, peer.sent)
					}
				case Error:
					if wantRefusal(t, err, RejectedByPeer); answered {
						t.Error("ERROR was answered")
					}
				default:
					if wantRefusal(t, err, ProtocolError); answered == (idle && msg == Enc) {
						t.Errorf("SEP %02X in state %d: sent %x", first, state, peer.sent)
					}
				}
			}
		}
	})
}

func TestTextOfAnErrorIsQuotedAndBounded(t *testing.T) {
	err := expect([]byte("\x1f\x1b[2J\nno\u202e"+strings.Repeat("x", 5000)+"\x00"), SCH, Enc)
	if text := err.Error(); !strings.Contains(text, `"\x1b[2J\nno\u202exxx`) || len(text) > 200 {
		t.Errorf("got %q", text)
	}
}

func TestFallback(t *testing.T) {
	const done = "ACT_RES VFY_REQ VFY_RES]"
	site := newSite(t)
	both, reversed := []Suite{Cert, PSK}, []Suite{PSK, Cert}
	noKeys := func(a, _ *Config) { a.PeerKeys = KeyRing{} }
	for _, c := range []struct {
		name    string
		a, b    []Suite
		change  func(a, b *Config)
		trace   string
		reasonA Reason   // empty for success
		reasonB []Reason // each followed by "?" if provisional
	}{
		{"the first suite fits", both, both, nil, "[cert " + done, "", nil},
		{"B lacks the first", both, []Suite{PSK}, nil, "[cert ERROR psk " + done, "", []Reason{"unsupported-suite?"}},
		{
			"B lacks the stronger ecdh", []Suite{ECDH256, ECDH192}, []Suite{ECDH192}, nil,
			"[ecdh256 ERROR ecdh192 " + done, "", []Reason{"unsupported-suite?"},
		},
		{
			"B lacks all", both, []Suite{ECDH256}, nil,
			"[cert ERROR psk ERROR]", RejectedByPeer, []Reason{"unsupported-suite?", "unsupported-suite?"},
		},
		{"no key fits", reversed, both, noKeys, "[psk ACT_RES ERROR cert " + done, "", []Reason{"rejected-by-peer?"}},
		{
			"no key fits, and B has nothing else", reversed, []Suite{PSK}, noKeys,
			"[psk ACT_RES ERROR cert ERROR]", UnknownKey, []Reason{RejectedByPeer, RejectedByPeer},
		},
		{
			"a revoked Recipient is not asked for its next suite", both, both, func(a, _ *Config) { a.Verifier = refusing(Revoked) },
			"[cert ACT_RES ERROR]", Revoked, []Reason{RejectedByPeer},
		},
		{
			"a revoked Sender does not get in by its next suite", both, both, func(_, b *Config) { b.Verifier = refusing(Revoked) },
			"[cert ERROR psk ERROR]", RejectedByPeer, []Reason{Revoked, Revoked},
		},
		{
			"nor does one that the TTP refuses", both, both,
			func(a, b *Config) { a.TTP, a.TTPPolicy, b.TTPPolicy = site.authority(site.door), TTPAny, TTPRequired },
			"[cert ACT_RES VFY_REQ ERROR]", RejectedByPeer, []Reason{Revoked},
		},
		{
			"a required TTP is not bypassed", both, both, func(a, _ *Config) { a.TTP, a.TTPPolicy = ttpFunc(nil), TTPRequired },
			"[]", TTPUnavailable, nil,
		},
		{
			"a known key that is not allowed is final", reversed, both, func(a, _ *Config) { a.Allow = func(Peer) bool { return false } },
			"[psk ACT_RES ERROR]", NotAllowed, []Reason{"rejected-by-peer?"},
		},
		{
			"ERROR after VFY_REQ is final", reversed, both, func(_, b *Config) { b.Allow = func(Peer) bool { return false } },
			"[psk ACT_RES VFY_REQ ERROR]", RejectedByPeer, []Reason{NotAllowed},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfgA, cfgB := site.configs()
			cfgA.Suites, cfgB.Suites = c.a, c.b
			if c.change != nil {
				c.change(cfgA, cfgB)
			}
			var w wire
			a, b := w.tap(SCH, cfgA, cfgB)
			if c.reasonA == "" {
				wantSessions(t, a, b)
			} else if wantRefusal(t, a.err, c.reasonA); b.session != nil {
				t.Error("B succeeded")
			}
			var reasons []Reason
			for _, r := range b.refusals {
				reasons = append(reasons, r.Reason+map[bool]Reason{true: "?"}[r.Provisional])
			}
			if w.trace() != c.trace || !slices.Equal(reasons, c.reasonB) {
				t.Errorf("got %s and %v, want %s and %v", w.trace(), reasons, c.trace, c.reasonB)
			}
		})
	}
}

func vectorFor(t testing.TB, suite Suite) *vector {
	all := vectors(t)
	return all[slices.IndexFunc(all, func(v *vector) bool { return v.PID == suite })]
}

func TestResponderOverOneTap(t *testing.T) {
	v := vectorFor(t, PSK)
	_, cfg := newSite(t).configs(PSK, Cert)
	cfg.PSK, cfg.entropy = v.Values["PSAK"], v.config(Recipient).entropy
	respond := func(r *Responder, next ...[]byte) (string, error) {
		peer := v.script(next...)
		_, err := r.Respond(t.Context(), peer, v.pdu(ActReq), cfg)
		return (&wire{pdus: peer.sent}).trace(), err
	}

	t.Run("a withdrawn attempt uses nothing up, and a channel everything", func(t *testing.T) {
		var r Responder
		if sent, err := respond(&r, Terminate(SCH)); !errors.Is(err, ErrTerminated) || sent != "[ACT_RES]" {
			t.Fatal(sent, err)
		}
		if sent, err := respond(&r); err != io.EOF || sent != "[ACT_RES]" || r.Done() { //nolint:errorlint // it must not be wrapped
			t.Fatal(sent, err)
		}
		if sent, err := respond(&r, v.pdu(VfyReq)); err != nil || !r.Done() {
			t.Fatal(sent, err)
		}
		if sent, err := respond(&r, v.pdu(VfyReq)); err == nil || sent != "[ERROR]" {
			t.Fatal(sent, err)
		}
	})
	t.Run("a PID is taken once", func(t *testing.T) {
		var r Responder
		_, _ = respond(&r, Reject(SCH))
		sent, err := respond(&r, v.pdu(VfyReq))
		if !wantRefusal(t, err, RejectedByPeer).Provisional || sent != "[ERROR]" || r.Done() {
			t.Fatal(sent, err)
		}
	})
	t.Run("ENCs that cross an ERROR are discarded, within a bound", func(t *testing.T) {
		for _, n := range []int{maxStrays, maxStrays + 1} {
			var r Responder
			_, _ = r.Respond(t.Context(), v.script(), []byte{0x10, 0x7f}, cfg)
			_, err := respond(&r, append(slices.Repeat([][]byte{{0x14}}, n), v.pdu(VfyReq))...)
			if (err == nil) != (n == maxStrays) {
				t.Errorf("%d ENCs: got %v", n, err)
			}
		}
	})
}

func TestSenderDiscardsAnEncAfterItsError(t *testing.T) {
	v := vectorFor(t, PSK)
	cfg, _ := newSite(t).configs(PSK, Cert)
	cfg.entropy = v.config(Sender).entropy
	peer := v.script(v.pdu(ActRes), []byte{0x14}, Terminate(SCH))
	_, err := Initiate(t.Context(), peer, SCH, cfg)
	if sent := (&wire{pdus: peer.sent}).trace(); !errors.Is(err, ErrTerminated) || sent != "[psk ERROR cert]" {
		t.Error(sent, err)
	}
}

func TestAllow(t *testing.T) {
	site := newSite(t)
	eachRole(t, func(t *testing.T, role Role) {
		for _, suite := range allSuites {
			cfgA, cfgB := site.configs(suite)
			judge, _ := order(role, cfgA, cfgB)
			var asked []Peer
			judge.Allow = func(p Peer) bool { asked = append(asked, p); return false }
			var w wire
			a, b := w.tap(SCH, cfgA, cfgB)
			own, peer := order(role, a, b)
			refusal := wantRefusal(t, own.err, NotAllowed)
			wantRefusal(t, peer.err, RejectedByPeer)
			name := map[Role]map[Suite]string{Sender: {Cert: "badge", PSK: "badge"}, Recipient: {Cert: "door"}}[role][suite]
			if len(asked) != 1 || asked[0] != refusal.Peer || refusal.Suite != suite ||
				refusal.Peer.Name != name || refusal.Peer.Authenticated != suite.Authenticates() {
				t.Errorf("%v: asked about %v, and refused %+v", suite, asked, refusal)
			}
			// ERROR takes the place of VFY_REQ or VFY_RES, and gives no reason.
			if at, _ := order(role, 2, 3); len(w.pdus) != at+1 || !bytes.Equal(w.pdus[at], []byte{0x1f}) {
				t.Errorf("%v: got %s", suite, w.trace())
			}
		}
	})
}

type signerFunc struct {
	crypto.Signer
	sign func() ([]byte, error)
}

func (s signerFunc) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) { return s.sign() }

type finderFunc func(context.Context) ([]NamedKey, error)

func (f finderFunc) Keys(ctx context.Context) ([]NamedKey, error) { return f(ctx) }

// Giving up is no verdict on the peer, whatever was being waited for.
func TestContextEndsEachWait(t *testing.T) {
	for name, hang := range map[string]func(*Config, func() error){
		"verifier": func(c *Config, wait func() error) {
			c.Verifier = verifierFunc(func(context.Context, *x509.Certificate) error { return wait() })
		},
		"TTP": func(c *Config, wait func() error) {
			c.TTP = ttpFunc(func([]byte) ([]byte, error) { return nil, wait() })
		},
		"signer": func(c *Config, wait func() error) {
			c.Signer = signerFunc{c.Signer, func() ([]byte, error) { time.Sleep(time.Hour); return nil, wait() }}
		},
		"ring": func(c *Config, wait func() error) {
			c.PeerKeys = finderFunc(func(context.Context) ([]NamedKey, error) { return nil, wait() })
		},
		"search": func(c *Config, wait func() error) {
			ring := c.PeerKeys.(KeyRing)
			c.PeerKeys = finderFunc(func(context.Context) ([]NamedKey, error) { _ = wait(); return ring, nil })
		},
	} {
		v := vectors(t)[8] // PID 03 with a TTP
		if name == "ring" || name == "search" {
			v = vectorFor(t, PSK)
		}
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			cfg, peer, start := v.config(Sender), v.script(v.heard(Sender)...), time.Now()
			hang(cfg, func() error { <-ctx.Done(); return errors.New("gave up") })
			_, err := Initiate(ctx, peer, SCH, cfg)
			if err != context.DeadlineExceeded || len(peer.sent) != 1 || time.Since(start) != time.Second { //nolint:errorlint // it must not be wrapped
				t.Errorf("%s: got %v after %v, and sent %d PDUs", name, err, time.Since(start), len(peer.sent))
			}
			time.Sleep(time.Hour)
		})
	}
}

func TestNothingRandomIsReused(t *testing.T) {
	site, seen := newSite(t), map[string]bool{}
	for _, suite := range allSuites {
		for range 8 {
			cfgA, cfgB := site.configs(suite)
			var w wire
			a, b := w.tap(SSE, cfgA, cfgB)
			wantSessions(t, a, b)
			req, res := w.pdus[0][2:], w.pdus[1][1:]
			fresh := [][]byte{a.session.Secret}
			switch suite {
			case Cert:
				var m certActRes
				m.parse(res)
				fresh = append(fresh, m.na, m.nb, m.qb, w.pdus[2][33:66])
			case PSK:
				fresh = append(fresh, req, res[:16])
			default:
				q := len(req) - mechanisms[suite].nonceSize
				fresh = append(fresh, req[:q], req[q:], res[:q], res[q:])
			}
			for _, value := range fresh {
				if seen[string(value)] {
					t.Fatalf("%v used %x again", suite, value)
				}
				seen[string(value)] = true
			}
		}
	}
}
