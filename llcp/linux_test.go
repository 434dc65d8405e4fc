package llcp

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
)

// These scripts play what Linux's net/nfc does, by its source.

func TestLinuxIsAskedForTheNameBeforeTheConnect(t *testing.T) {
	runScript(t, linuxPeer, Config{}, func(s *script) {
		dialled := async(func() (drivers.Conn, error) { return s.link.Dial(s.Context(), echo) })
		s.expect("0000", agf("0641 081000"+echoHex, "0520 020207ff 05010f 060f"+echoHex))
		s.expect("0641 09020010", "0000")
		s.expect("8190 020207ff 05010f", "0000")
		must(dialled())
	})
}

func TestOurOwnGeneralBytesAreNotTakenForLinux(t *testing.T) {
	runScript(t, fmt.Sprintf("%x", Config{}.GeneralBytes()), Config{}, func(s *script) {
		dialled := async(func() (drivers.Conn, error) { return s.link.Dial(s.Context(), echo) })
		s.expect("0000", "0520 020207ff 05010f 060f"+echoHex)
		s.expect("8190 020207ff 05010f", "0000")
		must(dialled())
	})
}

func TestLinuxMaySendPastTheWindow(t *testing.T) {
	runScript(t, linuxPeer, Config{Window: 1, Listen: []string{echo}}, func(s *script) {
		c := s.accept("")
		s.expect(agf("4320 00 aa", "4320 10 bb", "4320 20 cc"), "8350 03")
		if got := must(read(s.Context(), c, 3)); !bytes.Equal(got, unhex("aabbcc")) {
			t.Errorf("read %x", got)
		}
	})
}

func TestLinuxAcknowledgesOutOfOrder(t *testing.T) {
	runScript(t, linuxPeer, listener, func(s *script) {
		c := s.accept("05010f")
		check(c.Send(s.Context(), make([]byte, 3*128)))
		if got := describe(s.exchange(unhex("0000"))); got != strings.Repeat("I+", 2)+"I" {
			t.Fatalf("got %s", got)
		}
		for nr := 3; nr > 0; nr-- {
			s.expect(fmt.Sprintf("4360 0%x", nr), "0000")
		}
		s.expect("4320 00 aa", "8350 01") // numbered before any of them
		check(c.Close())
	})
}
