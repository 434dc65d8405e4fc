package sim

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// The tests of this file see the protocol's rules as a foreign peer does, octet for octet.

var (
	pskRequest = append([]byte{actReq, 4}, bytes.Repeat([]byte{0xa5}, 16)...)
	strayENC   = append([]byte{enc, 0, 0, 1}, make([]byte, 12)...)
)

// begin brings the stack to where it awaits the peer's next PDU of a handshake.
func (s *subject) begin() *stack.Wait {
	s.t.Helper()
	wait := s.wait()
	if s.role == sec.Sender {
		s.wantStart(actReq, 4)
	} else {
		s.peer.send(pskRequest...)
		s.wantStart(actRes)
	}
	return wait
}

// idle readies a stack that has no app. On llcp such a Sender has no connection to send to.
func (s *subject) idle() (reachable bool) {
	if s.role == sec.Sender {
		return s.carrier == stack.DEP
	}
	must(s.t, s.peer.connect())
	return true
}

func TestIdleAnswersWhatDoesNotFitWithERROR(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		if !s.idle() {
			return
		}
		for _, pdu := range [][]byte{strayENC, {actRes, 1}, {vfyReq}, {vfyRes - sch}, {0x15}, {0x20, 4}, {0x90, 4}, {}} {
			s.peer.send(pdu...)
			want := byte(reject)
			if _, _, err := sec.Header(pdu); err != nil || pdu[0] < sch {
				want -= sch
			}
			s.wantPDU(want)
		}
		s.peer.send(strayENC...) // which may have crossed one of those
		s.wantSilence(time.Second)
	})
}

func TestERRORAndTMNAreNeverAnswered(t *testing.T) {
	for _, pdu := range [][]byte{{tmn}, {reject}, {reject, 'n', 'o', 0}, {tmn - sch}, {reject - sch}} {
		isTMN := pdu[0]|sch == tmn
		t.Run(fmt.Sprintf("%x/idle", pdu), func(t *testing.T) {
			inBothRoles(t, func(s *subject) {
				s.idle()
				s.peer.send(pdu...)
				s.wantSilence(time.Second)
			})
		})
		t.Run(fmt.Sprintf("%x/handshake", pdu), func(t *testing.T) {
			inBothRoles(t, func(s *subject) {
				wait := s.begin()
				defer wait.Cancel()
				s.peer.send(pdu...)
				switch {
				case !isTMN:
					s.wantSilence(time.Second)
					s.wantRefusal(wait, patience, sec.RejectedByPeer)
				case s.role == sec.Sender: // the tap is not used up, and the app still waits
					must(s.t, s.peer.connect())
					s.finish(wait, s.peer)
				default:
					s.wantSilence(time.Second)
					s.finish(wait, s.peer)
				}
			})
		})
		t.Run(fmt.Sprintf("%x/channel", pdu), func(t *testing.T) {
			inBothRoles(t, func(s *subject) {
				channel, keys := s.open()
				s.takeTurn(keys)
				s.peer.send(pdu...)
				s.wantSilence(time.Second)
				s.wantEnd(channel, ms, map[bool]stack.EndReason{true: stack.PeerClosed, false: stack.ProtocolError}[isTMN])
			})
		})
	}
}

func TestAHandshakeAnswersWhatDoesNotFitWithERROR(t *testing.T) {
	for _, pdu := range [][]byte{pskRequest, {actRes}, {vfyReq}, append([]byte{vfyRes}, make([]byte, 12)...), strayENC, {0x17}, {}} {
		t.Run(fmt.Sprintf("%.2x", pdu), func(t *testing.T) {
			inBothRoles(t, func(s *subject) {
				wait := s.begin()
				s.peer.send(pdu...)
				s.wantPDU(reject)
				s.peer.send(strayENC...)
				s.wantSilence(time.Second)
				s.wantRefusal(wait, ms, sec.ProtocolError)
			})
		})
	}
}

func TestAChannelTakesOnlyTheNextENC(t *testing.T) {
	for name, spoil := range map[string]func(previous, next []byte) []byte{
		"replayed":    func(previous, _ []byte) []byte { return previous },
		"a later SN":  func(_, next []byte) []byte { next[3] += 2; return next },
		"our SN":      func(_, next []byte) []byte { next[3]++; return next },
		"altered":     func(_, next []byte) []byte { next[4] ^= 1; return next },
		"cut":         func(_, next []byte) []byte { return next[:len(next)-1] },
		"padded":      func(_, next []byte) []byte { return append(next, 0) },
		"of SSE":      func(_, next []byte) []byte { next[0] -= sch; return next },
		"a handshake": func(_, _ []byte) []byte { return pskRequest },
	} {
		t.Run(name, func(t *testing.T) {
			inBothRoles(t, func(s *subject) {
				channel, keys := s.open()
				s.takeTurn(keys)
				previous := s.seal(keys, "good")
				s.peer.send(previous...)
				s.takeTurn(keys)
				next := s.seal(keys, "bad")
				s.peer.send(spoil(previous, slices.Clone(next))...)
				s.wantPDU(reject)
				s.peer.send(next...)
				s.wantSilence(time.Second)
				s.wantEnd(channel, ms, stack.ProtocolError, "good")
			})
		})
	}
}

// On llcp two records can share a frame, so that the second surely comes before the stack has spoken.
func TestAnENCOutOfTurnEndsTheChannel(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		channel, keys := s.open()
		s.takeTurn(keys)
		pdu := s.seal(keys, "good")
		early := slices.Clone(pdu)
		early[3]++
		s.peer.send(pdu...)
		s.peer.send(early...)
		if s.carrier == stack.DEP { // where the stack's slot lies between the two
			s.wantStart(enc)
		}
		s.wantPDU(reject)
		s.wantEnd(channel, ms, stack.ProtocolError, "good")
	})
}

func TestTurnsAlternateAndAreKeptBriefly(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		_, keys := s.open()
		// Beside the hold come the air, and the slots that this peer keeps.
		const slack = 20 * ms
		for sn := byte(1); sn < 40; sn++ {
			if keys.Turn() {
				s.peer.send(s.seal(keys, "")...)
				continue
			}
			since := time.Now()
			pdu := s.wantStart(enc, 0, 0, sn)
			if kept := time.Since(since); len(pdu) != 16 || kept < 5*ms || kept > 50*ms+slack {
				s.t.Fatalf("the stack kept the turn for %v, and passed it with [% x]", kept, pdu)
			}
			_, err := keys.Open(pdu)
			must(s.t, err)
		}
	})
}

func TestAGracefulEndAcknowledgesBothWaysAndDiscardsWhatCrosses(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		channel, keys := s.open()
		s.takeTurn(keys)
		must(s.t, channel.Send(s.t.Context(), []byte("last")))
		channel.End(stack.Closed)
		s.peer.send(s.seal(keys, "")...)
		if got := s.takeTurn(keys); string(got) != "last" {
			s.t.Fatalf("the peer got %q", got)
		}
		s.wantSilence(time.Second) // no TMN before the acknowledgement
		s.peer.send(s.seal(keys, "reply")...)
		if got := s.takeTurn(keys); len(got) != 0 {
			s.t.Fatalf("the peer got %q", got)
		}
		s.wantPDU(tmn)
		s.peer.send(s.seal(keys, "crossed")...)
		s.wantSilence(time.Second)
		if end := s.wantEnd(channel, ms, stack.Closed, "reply"); end.Acknowledged != 1 || end.Unacknowledged != 0 {
			s.t.Errorf("the end is %+v", end)
		}
	})
}

func TestASecretEndsWithTMNWhichMayBeLeftOut(t *testing.T) {
	inBothRoles(t, func(s *subject) {
		wait, err := s.Wait(stack.Request{Service: service, Secret: true})
		must(s.t, err)
		must(s.t, s.peer.connect())
		session, err := s.peer.handshake(tampering{s.peer, func(pdu []byte) bool { return pdu[0] != tmn-sch }}, sec.SSE, s.credentials())
		must(s.t, err)
		if s.role == sec.Sender {
			s.wantPDU(tmn - sch)
		}
		if result, _, err := wait.Next(s.within(patience)); len(result.Secret) != 16 || !bytes.Equal(result.Secret, session.Secret) {
			s.t.Fatalf("the app got %x, %v; the peer has %x", result.Secret, err, session.Secret)
		}
		s.wantSilence(10 * time.Second)
	})
}

// tampering is a peer that shows each PDU to a function, and sends it if that agrees.
type tampering struct {
	*peer
	before func(pdu []byte) (send bool)
}

func (t tampering) Send(_ context.Context, pdu []byte) error {
	if t.before(pdu) {
		t.send(pdu...)
	}
	return nil
}

func TestARecipientHoldsTheRequestUntilAnAppOfItsKindWaits(t *testing.T) {
	inRoles(t, func(s *subject) {
		s.idle()
		s.peer.send(pskRequest...)
		other, err := s.Wait(stack.Request{Service: service, Secret: true})
		must(s.t, err)
		defer other.Cancel()
		s.wantSilence(20 * time.Second)
		defer s.wait().Cancel()
		s.wantStart(actRes)
	}, sec.Recipient)
}

func TestARequestThatWasWithdrawnIsNotAnswered(t *testing.T) {
	inRoles(t, func(s *subject) {
		s.idle()
		s.peer.send(pskRequest...)
		s.peer.send(tmn)
		time.Sleep(time.Second)
		wait := s.wait()
		s.wantSilence(time.Second)
		s.finish(wait, s.peer)
	}, sec.Recipient)
}

func TestASenderStartsOnlyForAnAppAndWithdrawsWhenItLeaves(t *testing.T) {
	inRoles(t, func(s *subject) {
		s.wantSilence(10 * time.Second)
		wait := s.begin()
		s.wantSilence(20 * time.Second) // the peer holds the request
		wait.Cancel()
		s.wantPDU(tmn)
		s.peer.conn = nil
		s.open()
	}, sec.Sender)
}

// The time limit starts when the answer does, however long the request was held.
func TestAHeldRequestMayBeAnsweredSlowlyAtAnyMoment(t *testing.T) {
	inRoles(t, func(s *subject) {
		for held := 4 * time.Second; held < 6*time.Second; held += 200 * ms {
			s.nextPeer()
			s.finish(s.wait(), tampering{s.peer, func(pdu []byte) bool {
				if s.peer.radio.drag.Store(0); pdu[0] == actRes {
					time.Sleep(held)
					s.peer.radio.drag.Store(int64(600 * ms))
				}
				return true
			}})
		}
	}, sec.Sender)
}

func TestARecipientRefusesEverySuiteAfterAVerdict(t *testing.T) {
	inRoles(t, func(s *subject) {
		wait := s.wait()
		s.peer.send(actReq, 9)
		s.wantPDU(reject)
		s.peer.send(pskRequest...) // a suite that it lacks is no verdict
		s.wantStart(actRes)
		s.peer.send(vfyReq)
		s.wantPDU(reject)
		s.peer.send(tmn)
		must(s.t, s.peer.connect())
		s.peer.send(pskRequest...)
		s.wantPDU(reject)
		s.wantRefusal(wait, ms, sec.ProtocolError)
	}, sec.Recipient)
}
