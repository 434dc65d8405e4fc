//go:build soak

package sim

import (
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// The last SN is even, so it is the Sender that finds none left. Getting there takes minutes.
func TestExhaustion(t *testing.T) {
	const lastSN = 1<<24 - 2
	examine(t, newSite(t), layout{sec.PSK, stack.DEP, drivers.Initiator}, sec.Sender, func(s *subject) {
		channel, keys := s.open()
		for sn := 2; sn <= lastSN; sn += 2 {
			s.takeTurn(keys)
			s.peer.send(s.seal(keys, "x")...)
			if message, err := channel.Receive(s.t.Context()); string(message) != "x" {
				s.t.Fatalf("SN %d gave %q, %v", sn, message, err)
			}
		}
		s.wantPDU(tmn)
		s.wantEnd(channel, ms, stack.Exhausted)
	})
}
