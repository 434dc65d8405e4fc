package sim

import (
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// pduTime is the wait for a PDU, before what is added for its octets.
const pduTime = 5 * time.Second

// dribble sends a long PDU at a quarter of the 500 octets a second that the limit allows for.
func (p *peer) dribble(sep byte) {
	pdu := append([]byte{sep}, make([]byte, 8000)...)
	if p.carrier == stack.DEP {
		p.radio.drag.Store(int64(500 * ms))
		p.send(pdu...)
		return
	}
	record := p.record(pdu)
	p.running.Go(func() {
		for ; p.ctx.Err() == nil; record = record[12:] {
			p.raw(record[:12])
			time.Sleep(100 * ms)
		}
	})
}

func TestAPeerThatDribblesIsTimedOut(t *testing.T) {
	const limit = pduTime*4/3 + 600*ms
	t.Run("handshake", func(t *testing.T) {
		inBothRoles(t, func(s *subject) {
			wait := s.begin()
			s.peer.dribble(map[sec.Role]byte{sec.Sender: actRes, sec.Recipient: vfyReq}[s.role])
			s.wantRefusal(wait, limit+500*ms, stack.TimedOut)
		})
	})
	t.Run("channel", func(t *testing.T) {
		inBothRoles(t, func(s *subject) {
			channel, keys := s.open()
			s.takeTurn(keys)
			s.peer.dribble(enc)
			s.wantEnd(channel, limit, stack.Timeout)
		})
	})
}

func TestAPeerThatKeepsTheTurnIsTimedOut(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		channel, keys := s.open()
		s.takeTurn(keys)
		s.wantSilence(pduTime - 100*ms)
		s.wantPDU(tmn)
		s.wantEnd(channel, ms, stack.Timeout)
	})
}

func TestAPeerThatAsksForMoreTimeForEverLosesItsLink(t *testing.T) {
	const extension = 10 * time.Second // all that NFC-DEP grants
	for stage, reach := range map[string]func(*subject){
		"idle":      func(*subject) {},
		"handshake": func(s *subject) { s.begin().Cancel() },
		"channel":   func(s *subject) { s.open() },
	} {
		t.Run(stage, func(t *testing.T) {
			inBothRoles(t, func(s *subject) {
				if s.isTarget() { // an initiator cannot ask
					return
				}
				reach(s)
				s.peer.stalling.Store(true)
				time.Sleep(extension + linkTimeout)
				if status := s.Status(); status.Readers[0].PeerPresent || len(status.Channels) > 0 {
					s.t.Errorf("the status is %+v", status)
				}
			})
		})
	}
}

func TestAFloodOfHandshakesIsRefusedAndDoesNotKeepOutTheNextPeer(t *testing.T) {
	inRoles(t, func(s *subject) {
		wait, since, taken := s.wait(), time.Now(), 0
		for ; taken < 1000; taken++ {
			s.peer.send(actReq, 9) // a suite that it lacks
			if s.wantPDU(reject); s.lastEvent() == stack.Refused {
				break
			}
		}
		if most := 50 + 50*time.Since(since).Seconds(); taken < 50 || float64(taken) > most {
			s.t.Errorf("the stack took %d handshakes, want 50 to %.0f", taken, most)
		}
		s.wantRefusal(wait, ms, stack.TooMany)
	}, sec.Recipient)
}

func TestAPeerThatEndsEveryHandshakeCannotMakeASenderFlood(t *testing.T) {
	inRoles(t, func(s *subject) {
		defer s.wait().Cancel()
		tries := 0
		for since := time.Now(); time.Since(since) < 5*time.Second; tries++ {
			s.wantStart(actReq)
			s.peer.send(tmn)
			must(s.t, s.peer.connect())
		}
		if last := s.lastEvent(); tries > 25 || last != stack.PeerUnsuitable {
			s.t.Errorf("the stack tried %d times in 5 s, and last reported %s", tries, last)
		}
	}, sec.Sender)
}

func (s *subject) lastEvent() stack.EventKind {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.events[len(s.events)-1].Kind
}

func TestWhatIsLongerThanAnyPDUIsRefused(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		channel, keys := s.open()
		s.takeTurn(keys)
		s.peer.send(append([]byte{enc}, make([]byte, 65000)...)...)
		// The air carries the longest PDU in less than this, and not two of them.
		s.wantEnd(channel, 2*time.Second, stack.ProtocolError)
	})
}

func TestWhatIsNoPDUOfTheCarrierIsRefused(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		wait := s.wait()
		if s.role == sec.Sender {
			s.wantStart(actReq)
		}
		s.peer.raw(append([]byte{0, 13, 2}, "0123456789\x10\x04"...)) // another version, or unprotected
		if s.role == sec.Recipient && s.carrier == stack.DEP {
			time.Sleep(100 * ms)
			if wait.Cancel(); s.Status().Readers[0].PeerPresent {
				s.t.Error("the link is still up")
			}
			return
		}
		s.wantRefusal(wait, patience, sec.ProtocolError)
	})
}
