package stack

import (
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack/internal/carrier"
)

// A recipient is an entity in B's role, with what it remembers throughout a tap.
type recipient struct {
	*entity
	responder sec.Responder
	idle      idleEntity
	admitted  bool
}

// runRecipient answers the Sender until the tap ends.
func (e *entity) runRecipient() {
	r := &recipient{entity: e}
	for {
		l, err := e.tap.link.Accept(e.handshakes, e.service.name)
		if err != nil {
			return
		}
		r.answer(l)
		l.Close()
		if r.holding && !r.admitted {
			r.linger()
		}
		r.settle()
	}
}

// answer serves one line until it ends.
func (r *recipient) answer(l carrier.Line) {
	in := l.Inbox()
	var request []byte // an ACT_REQ, held until an app waits
	for {
		var changed <-chan struct{}
		if request != nil && len(in.PDUs) == 0 {
			var a *attempt
			kind, _, _ := sec.Header(request)
			if a, changed = r.service.begin(r.handshakes, r.tap.reader, kind); a != nil {
				r.respond(a, l, request)
				request = nil
			}
		}
		var quiet <-chan time.Time
		if r.holding {
			quiet = time.After(refusalLinger)
		}
		select {
		case pdu, ok := <-in.PDUs:
			if !ok {
				r.broken(in.Err)
				return
			}
			request = r.sort(l, pdu, request != nil)
		case <-changed:
		case <-quiet:
			r.settle()
		case <-r.handshakes.Done():
			return
		}
	}
}

// sort returns a PDU that is an ACT_REQ to take up, and answers any other.
func (r *recipient) sort(l carrier.Line, pdu []byte, busy bool) []byte {
	if is(pdu, sec.ActReq) && !r.used && !busy {
		return pdu
	}
	if answer := r.idle.Answer(pdu); answer != nil {
		_ = l.Send(answer) // if the line has failed, its inbox says so
	}
	return nil
}

func (r *recipient) respond(a *attempt, l carrier.Line, request []byte) {
	if !r.hold() {
		a.finish()
		return
	}
	a.engage()
	session, refusal := r.handshake(a, l, func(t sec.Transport) (*sec.Session, error) {
		return r.responder.Respond(a.ctx, t, request, a.security)
	})
	r.idle.ended = true
	switch {
	case session != nil:
		r.admitted = true
		r.serve(a, l, session)
		if session.Channel != nil {
			r.release() // after a secret, the Sender's TMN shows that it has VFY_RES
		}
		return
	case refusal == nil:
		r.release()
	case refusal.Provisional:
		r.note(a, refusal)
	default:
		r.used = true
		a.refuse(refusal)
	}
	a.finish()
}

// broken reports a line that ended on a malformed record before any handshake.
func (r *recipient) broken(err error) {
	if refusal := refusalOf(err); refusal != nil && !r.used && r.hold() {
		r.used = true
		(&attempt{service: r.service, reader: r.tap.reader.config.Name, kind: sec.SCH}).refuse(refusal)
	}
}

// settle lets go of the link once the Sender has fallen quiet. Under Repeat
// that ends the tap even after a provisional refusal.
func (r *recipient) settle() {
	if r.holding {
		r.holding = false
		r.tap.release(r.used || r.provisional != nil)
	}
}
