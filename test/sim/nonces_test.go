package sim

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"sync"

	"example.com/nfcsec/sec"
)

// The first octets of the PDUs of the secure channel service. Those of the
// shared secret service are less by sch.
const (
	sch    = 0x10
	actReq = 0x10
	actRes = 0x11
	vfyReq = 0x12
	vfyRes = 0x13
	enc    = 0x14
	tmn    = 0x16
	reject = 0x1f // ERROR
)

// fresh holds the start of every nonce and binding of this process.
var fresh = struct {
	sync.Mutex
	seen map[[12]byte]struct{}
}{seen: map[[12]byte]struct{}{}}

func isFresh(value []byte) bool {
	fresh.Lock()
	defer fresh.Unlock()
	before := len(fresh.seen)
	fresh.seen[[12]byte(value)] = struct{}{}
	return len(fresh.seen) > before
}

// An exchange is a handshake and its channel, as they were overheard.
type exchange struct {
	transcript []byte
	lastSN     int
	messages   [3]int // the ENCs with data, by the role that sent them
}

// auditAir checks that no key and nonce pair serves twice, in two ways. No handshake
// repeats a nonce, and under each the SNs only rise, the odd ones the Sender's. And,
// the messages being known, no block of key stream turns up twice.
// It returns the exchanges by their bindings.
func (w *world) auditAir() map[[32]byte]*exchange {
	exchanges, keyStream := map[[32]byte]*exchange{}, map[[16]byte]bool{}
	x := new(exchange)
	for _, o := range w.overhear() {
		from := sec.Recipient
		if o.from == w.layout.sender {
			from = sec.Sender
		}
		switch {
		case len(o.pdu) >= 4 && o.pdu[0] == enc:
			w.auditENC(x, from, o, keyStream)
		case o.cut || o.pdu[0]|sch > vfyRes:
		default:
			kind := o.pdu[0] | sch
			if kind == actReq {
				x = new(exchange)
			}
			if kind <= actRes && !isFresh(nonceOf(w.layout.suite, o.pdu)) {
				w.complain("the %v used a nonce again: % x", from, o.pdu)
			}
			x.transcript = append(binary.BigEndian.AppendUint16(x.transcript, uint16(len(o.pdu))), o.pdu...)
			if kind == vfyRes {
				binding := sha256.Sum256(x.transcript)
				if exchanges[binding] = x; !isFresh(binding[:]) {
					w.complain("the binding %x recurs", binding)
				}
			}
		}
	}
	return exchanges
}

func (w *world) auditENC(x *exchange, from sec.Role, o overheard, keyStream map[[16]byte]bool) {
	sn := int(binary.BigEndian.Uint32(o.pdu) & 0xffffff)
	if sn != x.lastSN+1 || (sn%2 == 1) != (from == sec.Sender) {
		w.complain("the %v sent SN %d after SN %d", from, sn, x.lastSN)
	}
	x.lastSN = sn

	header, tag := 4, 12
	if w.layout.suite == sec.ECDH192 {
		header += 3
	}
	if len(o.pdu) <= header+tag {
		return
	}
	sealed := o.pdu[header : len(o.pdu)-tag]
	plain := content(from, x.messages[from], len(sealed))
	x.messages[from]++
	for i := 0; i+16 <= len(sealed); i += 16 {
		var block [16]byte
		subtle.XORBytes(block[:], sealed[i:i+16], plain[i:])
		if keyStream[block] {
			w.complain("SN %d reuses the key stream %x", sn, block)
			return
		}
		keyStream[block] = true
	}
}

// nonceOf returns an ACT_REQ from NA on, or an ACT_RES from NB on.
func nonceOf(suite sec.Suite, pdu []byte) []byte {
	payload := pdu[1:]
	if pdu[0]|sch == actReq {
		payload = pdu[2:]
	}
	// Before it comes a public key, the TTP field, or nothing.
	return payload[[...]int{sec.ECDH192: 25, sec.ECDH256: 33, sec.Cert: 1, sec.PSK: 0}[suite]:]
}
