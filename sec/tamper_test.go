package sec

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
)

var lines = [][]byte{[]byte("who goes there?"), []byte("a friend"), []byte("pass")}

// A scene is an exchange that succeeds if it is left alone.
type scene struct {
	suite Suite
	svc   Service
	a, b  *Config
	clean [][]byte // the PDUs of an earlier run
}

func eachScene(t *testing.T, test func(*testing.T, scene)) {
	site := newSite(t)
	for _, c := range []struct {
		suite  Suite
		svc    Service
		policy TTPPolicy
	}{
		{ECDH192, SCH, TTPNever}, {ECDH192, SSE, TTPNever}, {ECDH256, SCH, TTPNever}, {ECDH256, SSE, TTPNever},
		{Cert, SCH, TTPNever}, {Cert, SSE, TTPNever}, {Cert, SCH, TTPRequired}, {PSK, SCH, TTPNever}, {PSK, SSE, TTPNever},
	} {
		name := fmt.Sprintf("%v/%v", c.suite, c.svc)
		s := scene{suite: c.suite, svc: c.svc}
		s.a, s.b = site.configs(c.suite)
		if c.policy == TTPRequired {
			name += "/TTP"
			for _, cfg := range []*Config{s.a, s.b} {
				cfg.TTPPolicy, cfg.Verifier = TTPRequired, nil
				cfg.TTP = site.strictAuthority()
			}
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var w wire
			a, b := w.tap(s.svc, s.a, s.b, lines...)
			wantSessions(t, a, b)
			if s.clean = w.pdus; s.svc == SSE {
				s.clean = w.pdus[:4] // without TMN, whose absence is no failure
			} else if len(a.data)+len(b.data) != len(lines) {
				t.Fatal("the clean run lost a message")
			}
			test(t, s)
		})
	}
}

// strictAuthority is a TTP that answers only for the site's own two certificates.
func (s *site) strictAuthority() ttpFunc {
	return func(request []byte) ([]byte, error) {
		if !bytes.Equal(request[32:], slices.Concat(tlv(typeA, s.door.Certificate.Raw), tlv(typeB, s.badge.Certificate.Raw))) {
			return nil, errors.New("no answer")
		}
		return s.authority()(request)
	}
}

// What an altered PDU may lead to.
const (
	caught   = ""
	sameKeys = "both ends succeed, and only their bindings differ"
	deadKeys = "both ends succeed, their bindings differ, and the first ENC is refused"
	garbled  = "both ends succeed, their bindings differ, and the data is garbled"
)

// run alters the PDU of the given index, and says what apps were given that depends on it.
func (s scene) run(index int, alter func(pdu []byte, earlier [][]byte) []byte) string {
	w := new(wire)
	w.alter = func(i int, pdu []byte) []byte {
		if i == index {
			return alter(pdu, w.pdus[:i])
		}
		return pdu
	}
	a, b := w.tap(s.svc, s.a, s.b, lines...)
	got := slices.Concat(b.data, a.data)
	// B has succeeded once it has VFY_REQ, the third PDU; A once it has the fourth.
	if (b.session != nil) == (index > 2) && (a.session != nil) == (index > 3) && len(got) == max(index-4, 0) {
		return caught
	}
	if a.session != nil && b.session != nil && a.session.Binding != b.session.Binding {
		switch {
		case s.svc == SSE && bytes.Equal(a.session.Secret, b.session.Secret),
			slices.EqualFunc(got, [][]byte{lines[0], lines[2], lines[1]}, bytes.Equal):
			return sameKeys
		case s.svc == SCH && len(got) == 0:
			return deadKeys
		case len(got) == len(lines):
			return garbled
		}
	}
	return fmt.Sprintf("A got %v and %q, B got %v and %q", a.err, a.data, b.err, b.data)
}

type position struct{ pdu, octet int }

// unprotected names each octet that the standards leave open to change, and what follows.
func (s scene) unprotected() map[position]string {
	open := map[position]string{}
	switch s.suite {
	case Cert:
		// No signature covers the TTP field of ACT_REQ. "No preference" in place of
		// either policy here leaves the negotiation's result as it was.
		open[position{0, 2}] = sameKeys
	case ECDH192, ECDH256:
		// The KDF takes 8 octets of each nonce, and the tags none. The rest of NA and NB,
		// which end ACT_REQ and ACT_RES, goes only into the channel's initial values. GCM
		// notices a wrong one; the Mac of PID 01 covers only the ciphertext, and does not.
		result := map[Suite]string{ECDH192: garbled, ECDH256: deadKeys}[s.suite]
		if s.svc == SSE {
			result = sameKeys
		}
		for pdu := range 2 {
			for i := range mechanisms[s.suite].nonceSize - 8 {
				open[position{pdu, len(s.clean[pdu]) - 1 - i}] = result
			}
		}
	}
	return open
}

func TestChangeEachOctet(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		got := map[position]string{}
		for index, pdu := range s.clean {
			for octet := range pdu {
				masks := []byte{1 << (octet % 8)}
				if octet < 3 { // SEP, PID, the TTP field, a point's prefix
					masks = []byte{1, 2, 3, 4, 5, 6, 7, 8, 12, 13, 14, 15, 0x10, 0x20, 0x40, 0x80}
				}
				for _, mask := range masks {
					result := s.run(index, func(pdu []byte, _ [][]byte) []byte { pdu[octet] ^= mask; return pdu })
					if at := (position{index, octet}); result != caught && got[at] != result {
						got[at] += result
					}
				}
			}
		}
		if want := s.unprotected(); !maps.Equal(got, want) {
			t.Errorf("changes that passed:\n%v\nwant:\n%v", got, want)
		}
	})
}

func TestCutAndExtend(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		for index, pdu := range s.clean {
			for size := range len(pdu) + 18 {
				// Deep inside a certificate one cut is like the next.
				if size == len(pdu) || size > 150 && size < len(pdu)-150 && size%16 != 0 {
					continue
				}
				resize := func(pdu []byte, _ [][]byte) []byte { return append(pdu, make([]byte, 18)...)[:size] }
				if result := s.run(index, resize); result != caught {
					t.Errorf("PDU %d of %d octets, made %d: %s", index, len(pdu), size, result)
				}
			}
		}
	})
}

func TestReplayFromAnotherTap(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		for index, old := range s.clean {
			if result := s.run(index, func([]byte, [][]byte) []byte { return slices.Clone(old) }); result != caught {
				t.Errorf("PDU %d: %s", index, result)
			}
		}
		// A whole side of the old exchange, played to a fresh end.
		eachRole(t, func(t *testing.T, role Role) {
			own, _ := order(role, s.a, s.b)
			heard, _ := order(role, [][]byte{s.clean[1], s.clean[3]}, [][]byte{s.clean[0], s.clean[2]})
			peer := &script{incoming: heard}
			peer.titleS, peer.titleR = end{}.Titles()
			_, err := play(t.Context(), peer, role, s.svc, own)
			wantRefusal(t, err, Untrusted)
		})
	})
}

// Each PDU is replaced by each earlier one of the same tap, from either end.
func TestReplayAndReflect(t *testing.T) {
	disguises := map[string]func(old, due []byte) []byte{
		"as it is":                func(old, _ []byte) []byte { return slices.Clone(old) },
		"under the right SEP":     func(old, due []byte) []byte { return slices.Concat(due[:1], old[1:]) },
		"without the PID":         func(old, due []byte) []byte { return slices.Concat(due[:1], old[2:]) },
		"under the right SEP, SN": func(old, due []byte) []byte { return slices.Concat(due[:4], old[4:]) },
		"its tag alone":           func(old, due []byte) []byte { return slices.Concat(due[:1], old[len(old)-tagSize:]) },
	}
	eachScene(t, func(t *testing.T, s scene) {
		for index := range s.clean {
			for source := range index {
				for name, disguise := range disguises {
					result := s.run(index, func(pdu []byte, earlier [][]byte) []byte { return disguise(earlier[source], pdu) })
					if result != caught {
						t.Errorf("PDU %d in place of %d, %s: %s", source, index, name, result)
					}
				}
			}
		}
	})
}

// SVC is open to someone who changes it in every PDU, except in PID 04, whose AAD has it.
func TestChangeServiceThroughout(t *testing.T) {
	site := newSite(t)
	for _, suite := range allSuites {
		cfgA, cfgB := site.configs(suite)
		w := wire{alter: func(_ int, pdu []byte) []byte { pdu[0] ^= 1 << svcShift; return pdu }}
		a, b := w.tap(SSE, cfgA, cfgB)
		if suite == PSK {
			wantRefusal(t, a.err, UnknownKey)
		} else if a.session == nil || b.session == nil || b.session.Service != SCH || a.session.Binding == b.session.Binding {
			t.Errorf("%v: got %v and %v, want two sessions with different bindings", suite, a.err, b.err)
		}
	}
}

// No signature covers a certificate: the holder of another can re-sign ACT_RES as their own.
func TestMisbindingShowsInTheBinding(t *testing.T) {
	site := newSite(t)
	thief := site.ca.Leaf("thief")
	cfgA, cfgB := site.configs(Cert)
	w := wire{alter: func(i int, pdu []byte) []byte {
		var res certActRes
		if i != 1 || !res.parse(pdu[1:]) {
			return pdu
		}
		s, r := end{}.Titles()
		sig := must(sign(t.Context(), thief.Key, digest(tlv(typeRecipientID, r), tlv(typeSenderID, s), pdu[1:34], res.qb)))
		return slices.Concat(pdu[:34], tlv(typeB, thief.Certificate.Raw), res.qb, sig)
	}}
	a, b := w.tap(SCH, cfgA, cfgB)
	if a.session == nil || b.session == nil || a.session.Peer.Name != "thief" || a.session.Binding == b.session.Binding {
		t.Errorf("got %+v and %+v", a, b)
	}
}

func TestTitlesAreBound(t *testing.T) {
	eachVectorAndRole(t, func(t *testing.T, v *vector, role Role) {
		for _, change := range []func(*script){
			func(s *script) { s.titleS = slices.Concat([]byte{^s.titleS[0]}, s.titleS[1:]) },
			func(s *script) { s.titleR = slices.Concat(s.titleR[:len(s.titleR)-1], []byte("?")) },
			func(s *script) { s.titleS, s.titleR = s.titleR, s.titleS },
			func(s *script) { s.titleS = nil },
		} {
			peer := v.script(v.heard(role)...)
			change(peer)
			if _, err := play(t.Context(), peer, role, v.service(), v.config(role)); err == nil {
				t.Errorf("titles %x and %x passed", peer.titleS, peer.titleR)
			}
		}
	})
}
