package sim

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/llcp"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

const (
	serviceName = "urn:nfc:xsn:nfcsec:" + service
	// patience is how long a peer waits for what should come at once.
	patience = 2 * time.Second
)

// A peer is one activation of a foreign device. It runs NFC-DEP and LLCP properly,
// and above them sends whatever it is told to. It is a [sec.Transport].
type peer struct {
	layout
	role  sec.Role
	radio *slowRadio
	link  *dep.Link
	inbox chan []byte

	// stalling has a target ask for more time in place of every answer.
	stalling atomic.Bool

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	// On the dep carrier.
	outbox chan slot

	// On the llcp carrier.
	upper    *llcp.Link
	conn     drivers.Conn
	greeted  bool
	greeting atomic.Pointer[[]byte] // the stack's
}

type slot struct {
	data      []byte
	protected bool
}

var peerTitle = []byte("0123456789")

// arrive brings a peer into the field, and returns nil if no link comes of it in time.
func arrive(f *field.Field, l layout, role sec.Role, within time.Duration) *peer {
	p := &peer{layout: l, role: role, radio: &slowRadio{Radio: f.Radio()}, inbox: make(chan []byte, 4096), outbox: make(chan slot, 4096)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	cfg, params := dep.Config{MaxFrame: 64, Secure: l.carrier == stack.DEP}, llcp.Config{Listen: []string{serviceName}}
	if l.carrier == stack.LLCP {
		cfg.General = params.GeneralBytes()
	}
	for limit := time.Now().Add(within); p.link == nil; time.Sleep(ms) {
		if time.Now().After(limit) {
			p.leave()
			return nil
		}
		p.link = p.activate(cfg)
	}
	if l.carrier == stack.DEP {
		p.running.Go(p.exchange)
	} else {
		p.upper, _ = llcp.Start(exchanger{p}, p.link.Role(), p.link.PeerGeneral(), params)
	}
	return p
}

func (p *peer) activate(cfg dep.Config) (link *dep.Link) {
	if p.mode(p.role) == drivers.Initiator {
		if contact, err := p.radio.Poll(p.ctx, drivers.Rate106); err == nil {
			link, _ = dep.Activate(p.ctx, p.radio, contact, cfg)
		}
	} else if contact, first, err := p.radio.Listen(p.ctx, 50*ms); err == nil {
		link, _ = dep.Accept(p.ctx, p.radio, contact, first, cfg)
	}
	return link
}

// leave takes the peer away with no goodbye.
func (p *peer) leave() {
	p.radio.Close()
	p.cancel()
	if p.upper != nil {
		p.upper.Close()
	}
	p.running.Wait()
}

// exchange is the dep carrier.
func (p *peer) exchange() {
	for ourSlot := p.link.Role() == drivers.Initiator; ; ourSlot = true {
		if ourSlot {
			var s slot
			select {
			case s = <-p.outbox:
			case <-time.After(10 * ms):
			}
			if p.fill(p.ctx, s) != nil {
				return
			}
		}
		data, protected, err := p.link.Receive(p.ctx)
		if err != nil {
			return
		}
		if protected || len(data) > 0 {
			p.heard(bytes.Clone(data))
		}
	}
}

func (p *peer) fill(ctx context.Context, s slot) error {
	for p.stalling.Load() {
		granted, err := p.link.Extend(ctx, 500*ms)
		if err != nil {
			return err
		}
		select {
		case <-time.After(granted / 2):
		case <-ctx.Done():
		}
	}
	if s.protected {
		return p.link.SendProtected(ctx, s.data)
	}
	return p.link.Send(ctx, s.data)
}

func (p *peer) heard(pdu []byte) {
	select {
	case p.inbox <- pdu:
	default:
	}
}

// connect starts a new connection on the llcp carrier, or takes the stack's next one.
func (p *peer) connect() error {
	if p.upper == nil {
		return nil
	}
	if p.conn != nil {
		p.conn.Close()
	}
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	open := p.upper.Accept
	if p.role == sec.Sender {
		open = p.upper.Dial
	}
	conn, err := open(ctx, serviceName)
	if p.conn, p.greeted = conn, false; err == nil {
		p.running.Go(func() { p.readRecords(conn) })
	}
	return err
}

func (p *peer) readRecords(conn drivers.Conn) {
	var stream []byte
	for greeted := false; ; {
		chunk, err := conn.Receive(p.ctx)
		if err != nil {
			return
		}
		for stream = append(stream, chunk...); len(stream) >= 2; {
			body, rest, cut := cutRecord(stream)
			if cut {
				break
			}
			if !greeted {
				p.greeting.Store(new(body[:11]))
				body, greeted = body[11:], true
			}
			p.heard(bytes.Clone(body))
			stream = rest
		}
	}
}

// raw sends octets below the carrier: into the connection's stream, or in a plain information PDU.
func (p *peer) raw(octets []byte) {
	if p.upper == nil {
		p.outbox <- slot{data: octets}
	} else if p.conn != nil {
		ctx, cancel := context.WithTimeout(p.ctx, patience)
		defer cancel()
		_ = p.conn.Send(ctx, octets) // the stack may have hung up
	}
}

// record frames a PDU for the llcp carrier.
func (p *peer) record(pdu []byte) []byte {
	if !p.greeted {
		pdu, p.greeted = slices.Concat([]byte{1}, peerTitle, pdu), true
	}
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(pdu))), pdu...)
}

func (p *peer) send(pdu ...byte) {
	if p.upper == nil {
		p.outbox <- slot{pdu, true}
	} else {
		p.raw(p.record(pdu))
	}
}

// next returns the stack's next PDU, or nil if none comes in time.
func (p *peer) next(within time.Duration) []byte {
	select {
	case pdu := <-p.inbox:
		return pdu
	case <-time.After(within):
		return nil
	}
}

func (p *peer) Send(_ context.Context, pdu []byte) error {
	p.send(pdu...)
	return nil
}

func (p *peer) Receive(context.Context) ([]byte, error) {
	if pdu := p.next(patience); pdu != nil {
		return pdu, nil
	}
	return nil, io.ErrNoProgress
}

func (p *peer) Titles() (sender, recipient []byte) {
	sender, recipient = p.link.NFCID3s()
	if p.upper != nil {
		sender, recipient = peerTitle, (*p.greeting.Load())[1:]
	}
	if p.role == sec.Recipient {
		sender, recipient = recipient, sender
	}
	if p.upper != nil {
		recipient = slices.Concat(recipient, []byte(service))
	}
	return sender, recipient
}

// handshake runs this peer's side of one, by the book, over t.
func (p *peer) handshake(t sec.Transport, kind sec.Service, cfg *sec.Config) (*sec.Session, error) {
	if p.role == sec.Sender {
		return sec.Initiate(p.ctx, t, kind, cfg)
	}
	request, err := t.Receive(p.ctx)
	if err != nil {
		return nil, err
	}
	return new(sec.Responder).Respond(p.ctx, t, request, cfg)
}

// takeTurn opens the stack's ENC if it is the stack's turn, and returns its data.
func (p *peer) takeTurn(keys *sec.Channel) ([]byte, error) {
	if keys.Turn() {
		return nil, nil
	}
	if pdu := p.next(200 * ms); pdu != nil {
		return keys.Open(pdu)
	}
	return nil, errors.New("the stack keeps the turn")
}

type exchanger struct{ *peer }

func (x exchanger) Send(ctx context.Context, pdu []byte) error { return x.fill(ctx, slot{data: pdu}) }
func (x exchanger) MaxHold() time.Duration                     { return x.link.MaxHold() }

func (x exchanger) Receive(ctx context.Context) ([]byte, error) {
	pdu, _, err := x.link.Receive(ctx)
	return pdu, err
}

// A slowRadio can dawdle before each frame of a chain.
type slowRadio struct {
	*field.Radio
	drag atomic.Int64 // a time.Duration
}

func (r *slowRadio) dawdle(ctx context.Context, frame []byte) {
	if drag := r.drag.Load(); drag > 0 && len(frame) == 64 {
		select {
		case <-time.After(time.Duration(drag)):
		case <-ctx.Done():
		}
	}
}

func (r *slowRadio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	r.dawdle(ctx, request)
	return r.Radio.Exchange(ctx, request, timeout)
}

func (r *slowRadio) Respond(ctx context.Context, response []byte) error {
	r.dawdle(ctx, response)
	return r.Radio.Respond(ctx, response)
}
