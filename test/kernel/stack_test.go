//go:build kernel

package kernel_test

import (
	"bytes"
	"context"
	"crypto/x509"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/rig"
)

// At one end is a daemon on the kernel's LLCP. At the other is the stack with our
// own NFC-DEP and LLCP, as it runs on a libnfc reader.
func TestSecureChannelFromOurLLCPToTheKernels(t *testing.T) {
	for ours, theirs := range map[sec.Role]string{sec.Sender: "recipient", sec.Recipient: "sender"} {
		t.Run("the kernel's end is "+theirs, func(t *testing.T) {
			a, b := plug(t)
			site := rig.NewSite(t)
			door := conformance.StartEnd(t, rig.Reader("front", "kernel:"+b, "target", "llcp", false)+site.Service("door", theirs, "cert", "door-1"))
			badge := startStack(t, site, ours, newRawRadio(t, a))

			dialled := later(func() (*client.Conn, error) { return door.Client.Dial(bounded(t), "door", nil) })
			channel, err := badge.Open(bounded(t), "door")
			must(t, err)
			conn, err := dialled()
			must(t, err)
			defer conn.Close()
			if info := channel.Info(); info.Binding != conn.Binding() || info.Peer.Name != "door-1" || conn.Peer().Name != "badge-1" {
				t.Fatalf("the ends are %+v and %+v", info, conn.Channel())
			}

			for _, size := range []int{1, 2200, stack.MaxMessage} {
				message := noise(size, 9)
				must(t, channel.Send(bounded(t), message))
				got, err := readMessage(t, conn)
				must(t, err)
				must(t, conn.WriteMessage(got))
				if got, err = channel.Receive(bounded(t)); !bytes.Equal(got, message) {
					t.Fatalf("%d octets came back as %d: %v", size, len(got), err)
				}
				time.Sleep(time.Second) // the link must hold through silence too
			}
			must(t, conn.Close())
			if end := channel.Wait(); end.Reason != stack.PeerClosed {
				t.Errorf("the channel ended with %+v", end)
			}
		})
	}
}

func startStack(t *testing.T, site *rig.Site, role sec.Role, radio drivers.Radio) *stack.Stack {
	verifier, err := pki.New(pki.Config{CAs: []*x509.Certificate{site.CA.Certificate}})
	must(t, err)
	t.Cleanup(func() { verifier.Close() })
	own := site.CA.Leaf("badge-1")
	s, err := stack.New(stack.Config{
		Readers: []stack.Reader{{
			Name: "coil", Mode: drivers.Initiator, Carrier: stack.LLCP,
			Open: func(context.Context, drivers.Mode) (drivers.Device, error) { return radio, nil },
		}},
		Services: []stack.Service{{Name: "door", Role: role, Security: &sec.Config{
			Suites: []sec.Suite{sec.Cert}, Certificate: own.Certificate, Signer: own.Key, Verifier: verifier,
		}}},
	}, nil)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}
