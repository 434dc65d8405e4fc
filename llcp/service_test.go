package llcp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

func TestAnsweringDiscovery(t *testing.T) {
	runScript(t, plainPeer, Config{Listen: []string{echo, nameSNEP}}, func(s *script) {
		s.expect(fmt.Sprintf("0641 081001%x 080f02%x 081003%x 08020478 7f00", echo, nameDiscovery, nameSNEP),
			"0641 09020110 09020201 09020304 09020400")
		s.expect("0641"+strings.Repeat("080107", 33), "0641"+strings.Repeat("09020700", 32)) // split at the peer's MIU
		s.expect("0000", "0641 09020700")
		s.expect("0641 0800 0902ff10 0809", "0000")
		s.expect("1120", "8184 020207ff 05010f") // to the well-known address
	})
}

func TestDiscover(t *testing.T) {
	runScript(t, plainPeer, Config{}, func(s *script) {
		found := async(func() (SAP, error) { return s.link.Discover(s.Context(), echo) })
		s.expect("0000", "0641 081001"+echoHex)
		missing := async(func() (SAP, error) { return s.link.Discover(s.Context(), "x") })
		s.expect("0000", "0641 08020278")
		s.expect("0641 09020200 09020151 09020112", "0000") // the first answer counts, without its reserved bits
		if sap, err := found(); sap != 17 || err != nil {
			t.Errorf("found %d, %v", sap, err)
		}
		_, err := missing()
		wantErr(t, "a missing service", err, drivers.ErrNoService)
	})
	runScript(t, "46666d 010110", Config{}, func(s *script) {
		_, err := s.link.Discover(s.Context(), echo)
		wantErr(t, "version 1.0", err, errors.ErrUnsupported)
	})
}

func TestDatagrams(t *testing.T) {
	runScript(t, plainPeer, Config{MIU: 128, Listen: []string{echo}}, func(s *script) {
		check(s.link.SendTo(s.Context(), echo, 32, []byte{0xaa}))
		check(s.link.SendTo(s.Context(), "", 32, nil))
		s.expect("0000", agf("80d0 aa", "80ff"))
		s.expect(agf("44e0 01", "40e0"+strings.Repeat("00", 129), "fce1 02"), "0000")
		for i := range maxDatagrams + 1 {
			s.expect(fmt.Sprintf("40e0 %02x", i), "0000")
		}
		for i := range maxDatagrams {
			if p, from, err := s.link.ReceiveFrom(s.Context(), echo); !bytes.Equal(p, []byte{byte(i)}) || from != 32 || err != nil {
				t.Errorf("datagram %d: %x from %d, %v", i, p, from, err)
			}
		}
		if p, from, err := s.link.ReceiveFrom(s.Context(), ""); !bytes.Equal(p, []byte{2}) || from != 33 || err != nil {
			t.Errorf("with no name: %x from %d, %v", p, from, err)
		}
		if s.link.SendTo(s.Context(), "", 32, make([]byte, 129)) == nil || s.link.SendTo(s.Context(), "", 64, nil) == nil {
			t.Error("SendTo took a datagram that is too large, or for no address")
		}
		ctx, cancel := context.WithTimeout(s.Context(), time.Millisecond)
		defer cancel()
		for range maxDatagrams {
			check(s.link.SendTo(ctx, "", 32, nil))
		}
		wantErr(t, "SendTo with a full queue", s.link.SendTo(ctx, "", 32, nil), context.DeadlineExceeded)
		_, _, err := s.link.ReceiveFrom(ctx, echo)
		wantErr(t, "the datagram beyond the queue", err, context.DeadlineExceeded)
	})
}

func TestCloseSendsQueuedDatagrams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, Config{}, listener)
		to := must(p.initiator.Discover(t.Context(), echo))
		for range maxDatagrams {
			check(p.initiator.SendTo(t.Context(), "", to, make([]byte, maxMIU)))
		}
		check(p.initiator.Close())
		for i := range maxDatagrams {
			if _, _, err := p.target.ReceiveFrom(t.Context(), echo); err != nil {
				t.Fatalf("datagram %d: %v", i, err)
			}
		}
	})
}
