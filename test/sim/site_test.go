package sim

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/testpki"
)

const service = "door"

// A layout is how two ends meet.
type layout struct {
	suite   sec.Suite
	carrier stack.Carrier
	sender  drivers.Mode // the Sender's NFC-DEP role
}

// depLayouts are those on NFC-DEP, which the scripted peer speaks.
var depLayouts = func() (all []layout) {
	for _, suite := range []sec.Suite{sec.PSK, sec.Cert, sec.ECDH256, sec.ECDH192} {
		for _, carrier := range []stack.Carrier{stack.DEP, stack.LLCP} {
			all = append(all, layout{suite, carrier, drivers.Initiator}, layout{suite, carrier, drivers.Target})
		}
	}
	return all
}()

var layouts = append(slices.Clip(depLayouts),
	layout{sec.PSK, stack.APDU, drivers.Initiator}, layout{sec.Cert, stack.APDU, drivers.Initiator},
	layout{sec.ECDH256, stack.APDU, drivers.Initiator}, layout{sec.ECDH192, stack.APDU, drivers.Initiator})

func (l layout) String() string { return fmt.Sprintf("%v-%v-%v", l.suite, l.carrier, l.sender) }

func (l layout) mode(role sec.Role) drivers.Mode {
	if role == sec.Sender {
		return l.sender
	}
	return drivers.Both &^ l.sender
}

func opposite(role sec.Role) sec.Role { return sec.Sender + sec.Recipient - role }

// A site holds credentials of every suite for both roles. Many runs share one.
type site map[sec.Role]sec.Config

func newSite(t testing.TB) site { return siteOf(t, testpki.NewCA(t, "site")) }

func siteOf(t testing.TB, ca *testpki.Identity) site {
	verifier, err := pki.New(pki.Config{CAs: testpki.Certificates(ca)})
	must(t, err)
	t.Cleanup(func() { verifier.Close() })
	door, badge, key := leaf(ca, "door"), leaf(ca, "badge"), bytes.Repeat([]byte{7}, sec.MinPSK)
	return site{
		sec.Sender:    {Certificate: door.Certificate, Signer: door.Key, Verifier: verifier, PeerKeys: sec.KeyRing{{Name: "badge", Key: key}}},
		sec.Recipient: {Certificate: badge.Certificate, Signer: badge.Key, Verifier: verifier, PSK: key},
	}
}

// leaf issues a certificate whose signature has the commonest length, so that a
// seed sends frames of the same sizes in every process.
func leaf(ca *testpki.Identity, name string) *testpki.Identity {
	for {
		if id := ca.Leaf(name); len(id.Certificate.Signature) == 71 {
			return id
		}
	}
}

func (s site) security(role sec.Role, suite sec.Suite) *sec.Config {
	cfg := s[role]
	cfg.Suites = []sec.Suite{suite}
	return &cfg
}

// config returns one end's configuration: one service on one radio.
func (s site) config(l layout, role sec.Role, radio *field.Radio) stack.Config {
	open := func(context.Context, drivers.Mode) (drivers.Device, error) { return radio, nil }
	return stack.Config{
		Readers:  []stack.Reader{{Name: "reader", Mode: l.mode(role), Carrier: l.carrier, Open: open}},
		Services: []stack.Service{{Name: service, Role: role, Security: s.security(role, l.suite)}},
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
