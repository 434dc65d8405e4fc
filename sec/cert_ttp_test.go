package sec

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/test/testpki"
)

// ECMA-410 Table 1, and the rule of 8.3.2 for a TTP that is unavailable.
func TestTTPPolicies(t *testing.T) {
	const none, refused = -1, -2
	site := newSite(t)
	for _, c := range []struct {
		a, b          TTPPolicy
		available     bool
		offer, result int
	}{
		{TTPRequired, TTPRequired, true, 0, 0},
		{TTPRequired, TTPNever, true, 0, refused},
		{TTPRequired, TTPAny, true, 0, 0},
		{TTPNever, TTPRequired, true, 1, refused},
		{TTPNever, TTPNever, true, 1, 1},
		{TTPNever, TTPAny, true, 1, 1},
		{TTPAny, TTPRequired, true, 2, 0},
		{TTPAny, TTPNever, true, 2, 1},
		{TTPAny, TTPAny, true, 2, 0},

		{TTPRequired, TTPAny, false, none, none},
		{TTPAny, TTPRequired, false, 1, refused},
		{TTPAny, TTPNever, false, 1, 1},
		{TTPAny, TTPAny, false, 1, 1},
		{TTPNever, TTPAny, false, 1, 1},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			cfgA, cfgB := site.configs(Cert)
			asked := 0
			cfgA.TTPPolicy, cfgB.TTPPolicy, cfgA.TTP = c.a, c.b, ttpFunc(nil)
			if c.available {
				cfgA.TTP = ttpFunc(func(request []byte) ([]byte, error) { asked++; return site.authority()(request) })
			}
			var w wire
			a, b := w.tap(SCH, cfgA, cfgB)
			if c.offer == none {
				if wantRefusal(t, a.err, TTPUnavailable); len(w.pdus) > 0 {
					t.Errorf("sent %s", w.trace())
				}
				return
			}
			if int(w.pdus[0][2]) != c.offer {
				t.Errorf("offered %d", w.pdus[0][2])
			}
			if c.result == refused {
				wantRefusal(t, b.err, TTPMismatch)
				if r := wantRefusal(t, a.err, RejectedByPeer); strings.Contains(r.Error(), "unavailable") == c.available {
					t.Error(r)
				}
				return
			}
			wantSessions(t, a, b)
			if int(w.pdus[1][1]) != c.result || asked != 1-c.result || a.session.TTP != (c.result == 0) || b.session.TTP != a.session.TTP {
				t.Errorf("answered %d, asked the TTP %d times, and got %+v", w.pdus[1][1], asked, a.session)
			}
		})
	}
}

// Someone in the middle changes the unsigned field of ACT_REQ, and the Recipient signs its answer to that.
func TestChangedTTPOffer(t *testing.T) {
	site := newSite(t)
	for _, c := range []struct {
		policy    TTPPolicy
		available bool
		field     byte
		want      Reason
	}{
		{TTPRequired, true, 1, TTPMismatch},
		{TTPNever, true, 0, TTPMismatch},
		{TTPAny, false, 0, TTPMismatch},
		{TTPAny, true, 3, RejectedByPeer},
		{TTPAny, true, 1, ""}, // which is why only TTPRequired guarantees a verdict
	} {
		cfgA, cfgB := site.configs(Cert)
		if cfgA.TTPPolicy, cfgB.TTPPolicy = c.policy, TTPAny; !c.available {
			cfgA.TTP = ttpFunc(nil)
		}
		w := wire{alter: func(i int, pdu []byte) []byte {
			if i == 0 {
				pdu[2] = c.field
			}
			return pdu
		}}
		if a, _ := w.tap(SCH, cfgA, cfgB); c.want != "" {
			wantRefusal(t, a.err, c.want)
		} else if a.session == nil || a.session.TTP {
			t.Errorf("got %+v", a)
		}
	}
	wantRefusal(t, new(handshake).acceptTTP(ttpNoPreference, ttpNoPreference), ProtocolError)
}

func TestNegativeVerdicts(t *testing.T) {
	eachRole(t, func(t *testing.T, role Role) {
		for _, c := range []struct {
			name              string
			negative, expired bool
			local             Verifier
			want              Reason
		}{
			{"the TTP alone", true, false, nil, Revoked},
			{"the dates explain it", true, true, nil, Expired},
			{"the local verifier explains it", true, false, refusing(Untrusted), Untrusted},
			{"the local verifier counts beside a positive verdict", false, false, refusing(Revoked), Revoked},
		} {
			site := newSite(t)
			_, accused := order(role, &site.door, &site.badge)
			if c.expired {
				*accused = site.ca.Leaf("old", testpki.Expired())
			}
			cfgA, cfgB := site.configs(Cert)
			cfgA.TTPPolicy, cfgB.TTPPolicy = TTPRequired, TTPRequired
			if c.negative {
				cfgA.TTP = site.authority(*accused)
			}
			judge, _ := order(role, cfgA, cfgB)
			judge.Verifier = c.local
			a, b := tap(cfgA, cfgB)
			own, peer := order(role, a, b)
			r := wantRefusal(t, own.err, c.want)
			if r.Peer.Authenticated || !r.Peer.Certificate.Equal((*accused).Certificate) ||
				strings.Contains(r.Error(), "the TTP refused") != (c.local == nil) {
				t.Errorf("%s: got %+v", c.name, r)
			}
			// A Sender has seen the verdict on itself, and can say why it was rejected.
			r = wantRefusal(t, peer.err, RejectedByPeer)
			if strings.Contains(r.Error(), "our own certificate") != (role == Recipient && c.local == nil) {
				t.Errorf("%s: the peer got %v", c.name, r)
			}
		}
	})
}

func TestBadAnswersFromTheTTP(t *testing.T) {
	v := vectors(t)[8]
	good := v.Values["TAEP_RES"][5:]
	answers := [][]byte{nil, good[:len(good)-1], append(slices.Clone(good), 0)}
	for i := range good {
		answers = append(answers, slices.Clone(good))
		answers[len(answers)-1][i] ^= 1
	}
	for _, answer := range answers {
		cfg, peer := v.config(Sender), v.script(v.heard(Sender)...)
		cfg.Verifier, cfg.TTPPolicy = nil, TTPRequired
		cfg.TTP = ttpFunc(func([]byte) ([]byte, error) {
			if answer == nil {
				return nil, errors.New("silence")
			}
			return answer, nil
		})
		_, err := Initiate(t.Context(), peer, SCH, cfg)
		if wantRefusal(t, err, TTPUnavailable); !bytes.Equal(peer.sent[1], Reject(SCH)) {
			t.Fatalf("sent %x", peer.sent[1])
		}
	}
}

// A revoked peer gets the TTP's true verdict, for this very handshake, on a colleague's certificate.
func TestVerdictOnAnotherCertificate(t *testing.T) {
	site := newSite(t)
	colleague := site.ca.Leaf("colleague").Certificate.Raw
	eachRole(t, func(t *testing.T, role Role) {
		cfgA, cfgB := site.configs(Cert)
		cfgA.TTPPolicy, cfgB.TTPPolicy = TTPRequired, TTPRequired
		judge, _ := order(role, site.door, site.badge)
		certA, certB := order(role, judge.Certificate.Raw, colleague)
		cfgA.TTP = ttpFunc(func(request []byte) ([]byte, error) {
			return site.authority()(slices.Concat(request[:32], tlv(typeA, certA), tlv(typeB, certB)))
		})
		a, b := tap(cfgA, cfgB)
		own, _ := order(role, a, b)
		wantRefusal(t, own.err, Untrusted)
	})
}

func TestRecipientTrustsOnlyItsPinnedTTP(t *testing.T) {
	site := newSite(t)
	cfgA, cfgB := site.configs(Cert)
	cfgA.TTPPolicy, cfgB.TTPPolicy, cfgB.TTPCertificate = TTPRequired, TTPRequired, testpki.SelfSigned(t, "ttp").Certificate
	_, b := tap(cfgA, cfgB)
	wantRefusal(t, b.err, Untrusted)
}
