package stack

import (
	"context"
	"errors"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
	"example.com/nfcsec/stack/internal/wake"
)

// An end with nothing to say keeps the turn a little, in case its app is about
// to speak. The hold doubles while the channel is silent. The protocol allows 5 to 50 ms.
const (
	minTurnHold = 5 * time.Millisecond
	maxTurnHold = carrier.MaxTurnHold
)

// firstHoldOnAPDU is the Sender's hold of the first turn where a passed one costs
// a phone's whole round trip. A door's app has its answer by then.
const firstHoldOnAPDU = 40 * time.Millisecond

// drainTime is how long a channel has to deliver its last messages when its reader stops.
const drainTime = time.Second

// turns runs a channel. Both directions share a key and a counter, so two ends
// that sent at once would repeat a nonce. They alternate, an ENC each, and each
// ENC acknowledges the one before it.
type turns struct {
	app  *Channel
	keys *sec.Channel
	line carrier.Line

	hold      time.Duration
	inFlight  bool          // our last ENC held a message
	owed      bool          // the peer's last ENC held one
	listening bool          // the peer has sent a message since the app last did
	lastSent  int           // octets
	cut       chan struct{} // closed when the time to drain is over
}

// run takes turns until the channel ends. The end of ctx is a shutdown.
func (t *turns) run(ctx context.Context) End {
	defer t.keys.Close()
	t.hold, t.cut = minTurnHold, make(chan struct{})
	if t.app.info.Carrier == APDU {
		t.hold = firstHoldOnAPDU
	}
	defer context.AfterFunc(ctx, func() {
		t.app.End(Shutdown)
		select {
		case <-t.app.done:
		case <-time.After(drainTime):
			close(t.cut)
		}
	})()

	var end *End
	for end == nil {
		if t.keys.Turn() {
			end = t.speak()
		} else {
			end = t.listen()
		}
	}
	return *end
}

// speak sends the app's next message, or passes the turn.
func (t *turns) speak() *End {
	message, reason := t.app.outgoing()
	if message == nil && reason == "" && t.hold > 0 {
		timer := time.NewTimer(t.hold)
		defer timer.Stop()
		for held := false; !held && message == nil && reason == ""; message, reason = t.app.outgoing() {
			select {
			case <-t.app.nudge:
			case <-timer.C:
				held = true
			case pdu, ok := <-t.line.Inbox().PDUs:
				return t.take(pdu, ok) // only TMN and ERROR may come out of turn
			}
		}
	}
	if reason != "" {
		return t.terminate(reason, nil)
	}
	return t.send(message)
}

func (t *turns) send(message []byte) *End {
	pdu, err := t.keys.Seal(message)
	if err != nil { // ECMA-386 9.7
		t.owed = false
		return t.terminate(Exhausted, err)
	}
	t.inFlight, t.owed, t.lastSent = message != nil, false, len(pdu)
	if t.inFlight {
		t.listening = false
	}
	if err := t.line.Send(pdu); err != nil {
		return endOf(err)
	}
	return nil
}

// listen waits for the peer's ENC.
func (t *turns) listen() *End {
	in := t.line.Inbox()
	limit := in.Expect(t.lastSent)
	defer limit.Stop()
	for {
		if reason := t.app.drained(); reason != "" && !t.inFlight && len(in.PDUs) == 0 {
			return t.terminate(reason, nil)
		}
		select {
		case pdu, ok := <-in.PDUs:
			return t.take(pdu, ok)
		case <-t.app.nudge:
		case <-limit.C:
			if limit.Passed() {
				return t.terminate(Timeout, carrier.ErrSilent)
			}
		case <-t.app.revoked:
			return t.terminate(Revoked, nil)
		case <-t.cut:
			return t.terminate(Shutdown, nil)
		}
	}
}

// take deals with what the inbox gave.
func (t *turns) take(pdu []byte, ok bool) *End {
	if !ok {
		return endOf(t.line.Inbox().Err)
	}
	message, err := t.keys.Open(pdu)
	if err != nil {
		return t.reject(err)
	}
	if t.inFlight {
		t.app.acknowledge()
	}
	t.owed = len(message) > 0
	switch {
	case t.owed && t.listening:
		t.hold = 0 // the peer streams and the app does not answer: do not slow them
	case t.owed || t.inFlight:
		t.hold = minTurnHold
	default:
		t.hold = min(max(2*t.hold, minTurnHold), maxTurnHold)
	}
	t.inFlight, t.listening = false, t.listening || t.owed
	if t.owed && !t.app.incoming(message) {
		return t.terminate(AppStalled, errors.New("the app left 4 MiB unread"))
	}
	return nil
}

// reject ends the channel on a PDU that is not the next ENC.
func (t *turns) reject(err error) *End {
	if errors.Is(err, sec.ErrTerminated) {
		return &End{Reason: PeerClosed}
	}
	if refusal, ok := errors.AsType[*sec.Refusal](err); !ok || refusal.Reason != sec.RejectedByPeer {
		_ = t.line.Send(sec.Reject(sec.SCH)) // ERROR itself is never answered
	}
	return &End{Reason: ProtocolError, Err: err}
}

// terminate acknowledges the peer's last message, if that is still owed, and sends TMN.
func (t *turns) terminate(reason EndReason, detail error) *End {
	if t.owed && !wake.Closed(t.app.revoked) {
		if end := t.send(nil); end != nil {
			return end
		}
	}
	_ = t.line.Send(sec.Terminate(sec.SCH)) // the end stands, whether the peer hears of it or not
	return &End{Reason: reason, Err: detail}
}

// endOf names the failure of a line. A connection that closes without TMN
// counts as lost, since Linux shows some losses that way.
func endOf(err error) *End {
	switch {
	case errors.Is(err, carrier.ErrSilent):
		return &End{Reason: Timeout, Err: err}
	case errors.Is(err, drivers.ErrProtocol):
		return &End{Reason: ProtocolError, Err: err}
	}
	return &End{Reason: LinkLost, Err: err}
}
