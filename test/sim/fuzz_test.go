package sim

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// A plot is a sequence of moves, each a code, a number, and length(1) || octets.
const (
	movePDU       = iota // send the octets as a PDU
	moveRaw              // send them below the carrier
	moveLong             // send them as a PDU, padded by 256 times the number
	moveReflect          // send the stack's next PDU back
	moveHandshake        // run one properly up to the numbered PDU, then stop or alter it by the octets
	moveENC              // send the octets properly sealed, or with the numbered octet altered
	moveSleep
	moveConnect
	moveRelink
	moveWait   // an app waits for a channel, or for a secret
	moveCancel // the apps leave
	moveCount
)

const (
	maxMoves = 48
	plotTime = 20 * time.Second
)

func move(code, number byte, octets ...byte) []byte {
	return append([]byte{code, number, byte(len(octets))}, octets...)
}

func FuzzSender(f *testing.F)    { fuzzStack(f, sec.Sender) }
func FuzzRecipient(f *testing.F) { fuzzStack(f, sec.Recipient) }

// fuzzStack has a peer and the apps follow a plot. The stack may give an app only a
// session that the peer made by the book and what it properly sealed there, and must
// pass all that examine asks afterwards.
func fuzzStack(f *testing.F, role sec.Role) {
	start := slices.Concat(move(moveWait, 0), move(moveConnect, 0))
	open := slices.Concat(start, move(moveHandshake, 0), move(moveENC, 0, 'a'))
	for i, plot := range [][]byte{
		slices.Concat(open, move(moveENC, 0, 'b'), move(moveENC, 5, 'c'), move(moveENC, 0, 'd')),
		slices.Concat(open, move(moveReflect, 0), move(moveRelink, 0), open, move(moveCancel, 0), move(moveSleep, 200)),
		slices.Concat(open, move(moveLong, 129, enc), move(moveSleep, 30)),
		slices.Concat(open, move(movePDU, 0, tmn), move(moveConnect, 0), move(moveWait, 0), move(moveHandshake, 0)),
		slices.Concat(move(moveWait, 1), move(moveConnect, 0), move(moveHandshake, 0x80), move(movePDU, 0, strayENC...)),
		slices.Concat(start, move(moveHandshake, 2), move(moveCancel, 0), move(movePDU, 0, tmn), open),
		slices.Concat(start, move(moveHandshake, 1, 0, 0, 0, 1), move(moveHandshake, 2, 0, 1), move(moveSleep, 255)),
		slices.Concat(start, move(moveRaw, 0, 0, 12, 1), move(moveSleep, 3), move(moveRaw, 0, 0xff, 0xff), move(moveConnect, 0)),
		slices.Concat(move(moveConnect, 0), bytes.Repeat(slices.Concat(move(movePDU, 0, pskRequest...), move(movePDU, 0, tmn)), 12), start),
		slices.Concat(start, bytes.Repeat(move(movePDU, 0, actRes), 20), move(movePDU, 0, reject, 'x', 0), move(moveSleep, 20)),
	} {
		for l := range 4 { // every carrier and end, and the suites in turn
			f.Add(byte(4*i+l), plot)
		}
	}
	site := newSite(f)
	f.Fuzz(func(t *testing.T, layout byte, plot []byte) {
		examine(t, site, depLayouts[int(layout)%len(depLayouts)], role, func(s *subject) {
			p := &scene{subject: s, sealed: map[[32]byte][][]byte{}}
			p.follow(plot)
		})
	})
}

// A scene is a plot under way.
type scene struct {
	*subject
	session *sec.Session
	sealed  map[[32]byte][][]byte // the messages of each session that the peer has
	cut     int                   // handshakes that the peer left after an unaltered VFY_REQ

	apps     sync.WaitGroup
	leave    []context.CancelFunc
	sessions []*session // guarded by subject.mu
}

func (p *scene) follow(plot cryptobyte.String) {
	var code, number uint8
	var octets cryptobyte.String
	for i, since := 0, time.Now(); i < maxMoves && time.Since(since) < plotTime; i++ {
		if !plot.ReadUint8(&code) || !plot.ReadUint8(&number) || !plot.ReadUint8LengthPrefixed(&octets) {
			break
		}
		p.perform(code%moveCount, int(number), bytes.Clone(octets))
	}
	time.Sleep(100 * ms)
	p.nextPeer()
	p.perform(moveCancel, 0, nil)
	p.apps.Wait()

	for _, s := range p.sessions {
		sealed, known := p.sealed[s.info.Binding]
		if !known {
			p.cut--
		}
		if p.cut < 0 || len(s.received) > len(sealed) || !slices.EqualFunc(s.received, sealed[:len(s.received)], bytes.Equal) {
			p.t.Errorf("an app got %q; the peer sealed %q, and has the session: %t", s.received, sealed, known)
		}
	}
}

func (p *scene) perform(code byte, number int, octets []byte) {
	switch code {
	case movePDU:
		p.peer.send(octets...)
	case moveRaw:
		p.peer.raw(octets)
	case moveLong:
		p.peer.send(append(octets, make([]byte, 256*number)...)...)
	case moveReflect:
		if pdu := p.peer.next(100 * ms); pdu != nil {
			p.peer.send(pdu...)
		}
	case moveHandshake:
		p.handshake(sec.Service(1-number>>7), number%4, octets)
	case moveENC:
		p.enc(number, octets)
	case moveSleep:
		time.Sleep(time.Duration(number*number) * ms / 8)
	case moveConnect:
		_ = p.peer.connect() // a plot goes on regardless
	case moveRelink:
		p.nextPeer()
	case moveWait:
		p.app(number%2 == 1)
	case moveCancel:
		for _, leave := range p.leave {
			leave()
		}
	}
}

// handshake XORs the peer's step-th PDU with mask, or with no mask falls silent there.
func (p *scene) handshake(kind sec.Service, step int, mask []byte) {
	sent, proved := 0, false
	session, err := p.peer.handshake(tampering{p.peer, func(pdu []byte) bool {
		if sent++; sent == step {
			for i := range min(len(mask), len(pdu)) {
				pdu[i] ^= mask[i]
			}
		}
		proved = proved || sent == 2
		return sent != step || len(mask) > 0
	}}, kind, p.credentials())
	switch {
	case err == nil:
		p.session, p.sealed[session.Binding] = session, nil
	case proved:
		p.cut++
	}
	if err == nil && step == 1 { // a field that no tag covers gives the two ends other bindings
		p.session = nil
		p.cut++
	}
}

func (p *scene) enc(spoilt int, data []byte) {
	if p.session == nil || p.session.Channel == nil {
		return
	}
	keys, binding := p.session.Channel, p.session.Binding
	_, _ = p.peer.takeTurn(keys) // or Seal fails
	pdu, err := keys.Seal(data)
	switch {
	case err != nil:
		return
	case spoilt > 0:
		pdu[spoilt%len(pdu)] ^= 0x10
	case len(data) > 0:
		p.sealed[binding] = append(p.sealed[binding], data)
	}
	p.peer.send(pdu...)
}

// app waits for one peer, and echoes it.
func (p *scene) app(secret bool) {
	wait, err := p.Wait(stack.Request{Service: service, Secret: secret})
	must(p.t, err)
	ctx, leave := context.WithCancel(p.t.Context())
	p.leave = append(p.leave, leave)
	p.apps.Go(func() {
		defer wait.Cancel()
		result, refused, err := wait.Next(ctx)
		for refused != nil {
			result, refused, err = wait.Next(ctx)
		}
		if err != nil {
			return
		}
		s := &session{info: result.Info}
		if c := result.Channel; c != nil {
			for message, err := c.Receive(ctx); err == nil; message, err = c.Receive(ctx) {
				s.received = append(s.received, message)
				_ = c.Send(ctx, message) // Receive sees the end too
			}
			c.Close()
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.sessions = append(p.sessions, s)
	})
}
