package sim

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/testpki"
)

// eitherOrBoth lists the ends that an insider can pick on.
var eitherOrBoth = [][]sec.Role{{sec.Sender}, {sec.Recipient}, roles}

// A belief is what one end makes of a handshake.
type belief struct {
	peer    string
	bound   bool
	binding [32]byte
	secret  string
	err     error
}

// attack runs a handshake past the insider, and has check judge what the two ends believe.
func attack(t *testing.T, p plot, check func(t *testing.T, in *insider, sender, recipient belief)) {
	t.Run(p.String(), func(t *testing.T) {
		ca := testpki.NewCA(t, "site")
		in := &insider{plot: p, site: siteOf(t, ca)}
		for _, role := range roles {
			victim := in.site[role].Certificate
			for in.moles[role] == nil || len(in.moles[role].Certificate.Raw) != len(victim.Raw) {
				in.moles[role] = ca.Leaf(strings.ToUpper(victim.Subject.CommonName))
			}
		}
		synctest.Test(t, func(t *testing.T) {
			in.t = t
			f := field.New(field.Options{Fate: in.fate})
			var ends sync.WaitGroup
			var beliefs [3]belief
			for _, role := range roles {
				end := in.runStack
				if role == p.unmarked {
					end = in.runUnmarked
				}
				ends.Go(func() { beliefs[role] = end(f, role) })
			}
			ends.Wait()
			check(t, in, beliefs[sec.Sender], beliefs[sec.Recipient])
		})
	})
}

func (in *insider) runStack(f *field.Field, role sec.Role) belief {
	s, err := stack.New(in.site.config(in.layout, role, f.Radio()), nil)
	if err != nil {
		return belief{err: err}
	}
	in.t.Cleanup(func() { s.Close() })
	wait, err := s.Wait(stack.Request{Service: service, Secret: true, Timeout: time.Minute})
	if err != nil {
		return belief{err: err}
	}
	result, refused, err := wait.Next(context.Background())
	if refused != nil {
		err = refused.Refusal
	}
	return belief{result.Info.Peer.Name, result.Info.CertificatesBound, result.Info.Binding, string(result.Secret), err}
}

func (in *insider) runUnmarked(f *field.Field, role sec.Role) belief {
	p := arrive(f, in.layout, role, time.Minute)
	if p == nil {
		return belief{err: errors.New("no link")}
	}
	in.t.Cleanup(p.leave)
	if err := p.connect(); err != nil {
		return belief{err: err}
	}
	s, err := p.handshake(p, sec.SSE, in.site.security(role, sec.Cert))
	if err != nil {
		return belief{err: err}
	}
	return belief{s.Peer.Name, s.CertificatesBound, s.Binding, string(s.Secret), nil}
}

// deceived checks that the ends share a key, each takes the other for whom the insider
// chose, and that only their bindings tell.
func deceived(t *testing.T, in *insider, a, b belief) {
	if a.err != nil || b.err != nil || a.secret != b.secret || a.bound || b.bound ||
		a.peer != in.name(sec.Recipient) || b.peer != in.name(sec.Sender) || a.binding == b.binding {
		t.Errorf("the Sender has %#v, and the Recipient %#v", a, b)
	}
}

// foiled checks that neither end gets a key. If the insider replaces both certificates, each
// end accepts its signature, so that key confirmation is the last defence.
func foiled(t *testing.T, in *insider, a, b belief) {
	why := "does not verify under the peer's certificate"
	if len(in.replaced) == 2 {
		why = "key confirmation failed"
	}
	if a.err == nil || b.err == nil || !strings.Contains(fmt.Sprint(a.err, b.err), why) {
		t.Errorf("the Sender took its peer for %q (%v), and the Recipient for %q (%v); want %q", a.peer, a.err, b.peer, b.err, why)
	}
}

func certLayouts(carrier stack.Carrier) (chosen []layout) {
	for _, l := range layouts {
		if l.suite == sec.Cert && l.carrier == carrier {
			chosen = append(chosen, l)
		}
	}
	return chosen
}

func TestSubstitutionWorksOnDEP(t *testing.T) {
	for _, l := range certLayouts(stack.DEP) {
		for _, replaced := range eitherOrBoth {
			attack(t, plot{layout: l, replaced: replaced}, deceived)
		}
	}
}

func TestSubstitutionFailsBetweenEndsThatBind(t *testing.T) {
	for _, l := range append(certLayouts(stack.LLCP), certLayouts(stack.APDU)...) {
		attack(t, plot{layout: l}, func(t *testing.T, _ *insider, a, b belief) {
			if a.err != nil || b.err != nil || !a.bound || !b.bound || a.secret != b.secret {
				t.Errorf("left alone, the Sender has %#v, and the Recipient %#v", a, b)
			}
		})
		for _, replaced := range eitherOrBoth {
			attack(t, plot{layout: l, replaced: replaced}, foiled)
		}
	}
}

func TestStrippingTheMarkGainsNothing(t *testing.T) {
	for _, l := range certLayouts(stack.LLCP) {
		for _, flipped := range eitherOrBoth {
			attack(t, plot{layout: l, flipped: flipped}, foiled)
			for _, replaced := range eitherOrBoth {
				attack(t, plot{layout: l, replaced: replaced, flipped: flipped}, foiled)
			}
		}
	}
}

func TestSubstitutionWorksAgainstAnUnmarkedPeerUnlessAMarkIsChanged(t *testing.T) {
	for _, unmarked := range roles {
		t.Run(unmarked.String(), func(t *testing.T) {
			for _, l := range certLayouts(stack.LLCP) {
				for _, replaced := range eitherOrBoth {
					attack(t, plot{layout: l, unmarked: unmarked, replaced: replaced}, deceived)
					for _, flipped := range eitherOrBoth {
						attack(t, plot{l, unmarked, replaced, flipped}, foiled)
					}
				}
				attack(t, plot{layout: l, unmarked: unmarked, flipped: []sec.Role{unmarked}}, foiled)
			}
		})
	}
}
