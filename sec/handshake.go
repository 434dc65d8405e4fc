package sec

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"hash"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/sec/internal/mac"
)

// A mechanism is what sets one suite apart.
type mechanism struct {
	nonceSize int
	tlvIDs    bool // ID_S and ID_R are TLV fields, not the bare titles
	prf       func(key mac.Block) *mac.MAC
	kdf       kdfLabels
	confirm   confirmLabels

	// check, if set, finds what a configuration lacks for the suite.
	check func(*Config, Role) error
	// initiate is the Sender's transformation. respond is the Recipient's, given the
	// payload of the ACT_REQ. Both return a *Refusal to have ERROR sent.
	initiate func(context.Context, *handshake) error
	respond  func(context.Context, *handshake, cryptobyte.String) error
	// protect sets up the channel's cryptography once the handshake has succeeded.
	protect func(*handshake) (protection, error)
}

var mechanisms = map[Suite]*mechanism{
	ECDH192: &ecdh192Mechanism,
	ECDH256: &ecdh256Mechanism,
	Cert:    &certMechanism,
	PSK:     &pskMechanism,
}

// maxStrays bounds the ENCs that are discarded for having crossed an ERROR of ours.
const maxStrays = 4

// A handshake is one attempt with one suite, from Idle to success or back to Idle.
type handshake struct {
	*mechanism
	transport Transport
	cfg       *Config
	role      Role
	suite     Suite
	service   Service

	strays     int       // ENCs that may still be discarded
	awaiting   Message   // what was last waited for
	transcript hash.Hash // becomes the binding

	peer     Peer
	viaTTP   bool
	bound    bool // the IDs cover the certificates
	idS, idR []byte
	na, nb   []byte
	keys     keys
	authIV   mac.Block // psk only: the block that its initial values are cut from
}

func newHandshake(t Transport, cfg *Config, role Role, suite Suite, svc Service) *handshake {
	return &handshake{
		mechanism: mechanisms[suite], transport: t, cfg: cfg,
		role: role, suite: suite, service: svc, transcript: sha256.New(),
	}
}

func (h *handshake) record(pdu []byte) {
	h.transcript.Write(binary.BigEndian.AppendUint16(nil, uint16(len(pdu))))
	h.transcript.Write(pdu)
}

// send sends a PDU whose payload is the concatenation of fields.
func (h *handshake) send(ctx context.Context, msg Message, fields ...[]byte) error {
	header := []byte{sep(h.service, msg)}
	if msg == ActReq {
		header = append(header, byte(h.suite))
	}
	pdu := slices.Concat(append([][]byte{header}, fields...)...)
	h.record(pdu)
	return h.transport.Send(ctx, pdu)
}

// receive returns the payload of the next PDU, which must be the given message.
func (h *handshake) receive(ctx context.Context, want Message) (cryptobyte.String, error) {
	h.awaiting = want
	for {
		pdu, err := h.transport.Receive(ctx)
		if err != nil {
			return nil, err
		}
		if _, msg, err := Header(pdu); err == nil && msg == Enc && h.strays > 0 {
			h.strays--
			continue
		}
		if err := expect(pdu, h.service, want); err != nil {
			return nil, err
		}
		h.record(pdu)
		return pdu[1:], h.identify()
	}
}

// admit applies the caller's own rule to the peer.
func (h *handshake) admit() error {
	if h.cfg.Allow != nil && !h.cfg.Allow(h.peer) {
		return refuse(NotAllowed, "the service does not admit the peer %q", h.peer.Name)
	}
	return nil
}

// checkTag compares a key confirmation tag (ECMA-386 9.4.2, ECMA-411 9.4.3).
func checkTag(got, want []byte) error {
	if subtle.ConstantTimeCompare(got, want) != 1 {
		return refuse(Untrusted, "key confirmation failed: the peer derived another key")
	}
	return nil
}

// awaitTag is the Sender's last step: VFY_RES holds MacTagB and nothing else.
func (h *handshake) awaitTag(ctx context.Context, want []byte) error {
	tag, err := h.receive(ctx, VfyRes)
	if err != nil {
		return err
	}
	if len(tag) != tagSize {
		return malformed(VfyRes)
	}
	return checkTag(tag, want)
}

// blame turns the failure of something that the handshake waited on into a refusal
// for the given reason, unless it names its own or the caller gave up meanwhile.
func blame(ctx context.Context, reason Reason, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return &Refusal{Reason: refusal.Reason, Err: refusal.Err} // a copy: theirs may be shared
	}
	return &Refusal{Reason: reason, Err: err}
}

// finish takes a transformation's result to its end: a session; or a refusal, of
// which the peer is told unless it came from the peer; or another error, unchanged.
func (h *handshake) finish(ctx context.Context, err error) (*Session, error) {
	defer func() { h.keys, h.authIV = keys{}, mac.Block{} }()
	if err == nil {
		var session *Session
		if session, err = h.session(); err == nil {
			return session, nil
		}
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		refusal.Suite, refusal.Peer = h.suite, h.peer
		if refusal.Reason != RejectedByPeer && (h.role == Recipient || h.awaiting != ActReq) {
			_ = h.transport.Send(ctx, Reject(h.service)) // the verdict stands even if the peer has gone
		}
	}
	return nil, err
}

func (h *handshake) session() (*Session, error) {
	s := &Session{Suite: h.suite, Service: h.service, Peer: h.peer, TTP: h.viaTTP, CertificatesBound: h.bound}
	h.transcript.Sum(s.Binding[:0])
	if h.service == SSE {
		s.Secret = slices.Clone(h.keys.mk[:])
		return s, nil
	}
	p, err := h.protect(h)
	if err != nil {
		return nil, &Refusal{Reason: LocalError, Err: err}
	}
	s.Channel = &Channel{role: h.role, suite: h.suite, peer: h.peer, protection: p}
	return s, nil
}
