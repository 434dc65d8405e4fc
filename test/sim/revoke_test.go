package sim

import (
	"errors"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// The peer has the turn and keeps it, so nothing that it sends can set the end going.
func TestRevokeEndsAChannelWhosePeerKeepsTheTurn(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		channel, keys := s.open()
		must(s.t, channel.Send(s.t.Context(), []byte("never acknowledged")))
		for len(s.takeTurn(keys)) == 0 {
			s.peer.send(s.seal(keys, "")...)
		}
		s.Revoke(channel.Info().ID, errors.New("listed"))
		s.peer.send(s.seal(keys, "unlock")...)
		s.wantEnd(channel, ms, stack.Revoked)
		s.wantPDU(sec.Terminate(sec.SCH)...)
	})
}

// TMN has to follow the PDU that is under way, but the app's end does not wait for either.
func TestRevokeEndsAChannelInTheMiddleOfALongMessage(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		channel, keys := s.open()
		s.takeTurn(keys)
		must(s.t, channel.Send(s.t.Context(), make([]byte, stack.MaxMessage)))
		must(s.t, channel.Send(s.t.Context(), []byte("queued")))
		s.peer.send(s.seal(keys, "")...)
		time.Sleep(200 * ms)
		s.wantSilence(ms)
		s.Revoke(channel.Info().ID, errors.New("listed"))
		if end := s.wantEnd(channel, ms, stack.Revoked); end.Unacknowledged != 2 {
			s.t.Errorf("the end is %+v", end)
		}
		if message, err := keys.Open(s.peer.next(time.Minute)); len(message) != stack.MaxMessage {
			s.t.Fatalf("the peer got %d octets: %v", len(message), err)
		}
		s.wantPDU(sec.Terminate(sec.SCH)...)
	})
}
