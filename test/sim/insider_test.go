package sim

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/testpki"
)

const mark = "bnd1"

var roles = []sec.Role{sec.Sender, sec.Recipient}

// An insider holds valid certificates, and rewrites the frames of a cert handshake
// in flight: it shows its own certificate and signature in the place of an end's.
// It shares no code with the stack. Arrays are indexed by role.
type insider struct {
	plot
	t     *testing.T
	site  site
	moles [3]*testpki.Identity // as long as the certificates that they replace

	mu       sync.Mutex
	nfcid3   [3][]byte
	chained  [3]bool   // the last frame had more to come
	carrying [3]bool   // that chain holds the carrier's octets
	heard    [3][]byte // the carrier's octets, as they were sent
	sigs     [3][]byte
}

// A plot is who meets, and what the insider does to them.
type plot struct {
	layout
	unmarked sec.Role   // this end, if any, knows nothing of bound titles
	replaced []sec.Role // whose certificates
	flipped  []sec.Role // whose mark it strips, or adds if there is none
}

func (p plot) String() string {
	return fmt.Sprintf("%v, certificates of %v, marks of %v", p.layout, p.replaced, p.flipped)
}

func (in *insider) fate(f field.Frame) field.Fate {
	in.mu.Lock()
	defer in.mu.Unlock()
	from := sec.Recipient
	if f.Role == in.sender {
		from = sec.Sender
	}
	var octets []byte
	switch {
	case in.carrier == stack.APDU:
		octets = in.carriedByAPDU(from, f.Data)
	case f.Data[1]&^1 == 0x00: // ATR
		in.nfcid3[from] = slices.Clone(f.Data[2:12])
	case f.Data[1]&^1 == 0x06: // DEP
		octets = in.carried(from, f.Data[2], f.Data[3:])
	}
	if len(octets) > 0 {
		in.heard[from] = append(in.heard[from], octets...)
		copy(octets, in.rewritten(from)[len(in.heard[from])-len(octets):])
	}
	return field.Pass
}

// carriedByAPDU is carried for a block of ISO-DEP. Each APDU fits one.
func (in *insider) carriedByAPDU(from sec.Role, block []byte) []byte {
	const information, carry = 0x02, 0xc2
	switch apdu := block[1:]; {
	case block[0]&^1 != information:
	case from == sec.Sender && apdu[1] == carry:
		return apdu[5:][:apdu[4]]
	case from == sec.Recipient && len(in.heard[sec.Sender]) > 0: // not the answer to SELECT
		return apdu[:len(apdu)-2]
	}
	return nil
}

// carried returns the part of a frame that belongs to the carrier.
func (in *insider) carried(from sec.Role, pfb byte, data []byte) []byte {
	const more, ack, agf, information = 0x10, 0x40, 2, 12
	if pfb >= ack {
		return nil
	}
	first := !in.chained[from]
	in.chained[from] = pfb&more != 0
	if in.carrier == stack.DEP {
		return data
	}
	if first {
		ptype := func() uint16 { return binary.BigEndian.Uint16(data) >> 6 & 15 }
		if ptype() == agf { // an I PDU comes last
			for rest := data[2:]; len(rest) > 0; {
				data, rest, _ = cutRecord(rest)
			}
		}
		in.carrying[from] = ptype() == information
		data = data[min(3, len(data)):]
	}
	if !in.carrying[from] {
		return nil
	}
	return data
}

// The sizes of PID 03's fields, and where the title is in an end's octets on llcp.
const (
	titleSize, nonceSize, pointSize, tlvHead = 10, 16, 33, 3
	titleAt, markAt, firstPDUAt              = 3, 9, 13
)

// rewritten returns what the other end is to get of all that this one has sent.
func (in *insider) rewritten(from sec.Role) []byte {
	sent := in.heard[from]
	out := slices.Clone(sent)
	put := func(at int, octets []byte) { copy(out[min(at, len(out)):], octets) }
	start, recordHead := 0, 0
	switch {
	case in.carrier == stack.LLCP:
		start, recordHead = firstPDUAt, 2
		put(titleAt, in.title(from, opposite(from)))
	case in.carrier == stack.APDU && from == sec.Sender:
		start = titleSize + 1 + len(service)
	case in.carrier == stack.APDU:
		start = titleSize
	}
	if !slices.Contains(in.replaced, from) {
		return out
	}

	// ACT_RES is SEP, TTP, NB, NA, CertB, QB, SigB. ACT_REQ is SEP, PID, TTP, NA, CertA; and VFY_REQ is SEP, NA, NB, QA, SigA.
	cert := in.moles[from].Certificate.Raw
	certAt := start + 2 + 2*nonceSize + tlvHead
	signedAt, pointAt, signedSize := start+1, certAt+len(cert), 1+2*nonceSize
	if from == sec.Sender {
		certAt = start + 3 + nonceSize + tlvHead
		signedAt, signedSize = certAt+len(cert)+recordHead+1, 2*nonceSize
		pointAt = signedAt + signedSize
	}
	put(certAt, cert)
	if in.sigs[from] == nil && len(sent) >= pointAt+pointSize {
		in.sigs[from] = in.sign(from, sent[signedAt:][:signedSize], sent[pointAt:][:pointSize])
	}
	put(pointAt+pointSize, in.sigs[from])
	return out
}

// title returns an end's ten octets, as the viewer has them.
func (in *insider) title(of, viewer sec.Role) []byte {
	switch in.carrier {
	case stack.DEP:
		return in.nfcid3[of]
	case stack.APDU:
		return in.heard[of][:titleSize]
	}
	title := slices.Clone(in.heard[of][titleAt:firstPDUAt])
	if of != viewer && slices.Contains(in.flipped, of) {
		if marked := title[markAt-titleAt:]; string(marked) == mark {
			clear(marked)
		} else {
			copy(marked, mark)
		}
	}
	return title
}

// sign makes the signature that the other end expects of the insider's certificate.
func (in *insider) sign(as sec.Role, nonces, point []byte) []byte {
	viewer := opposite(as)
	bound := in.carrier == stack.APDU ||
		in.carrier == stack.LLCP && viewer != in.unmarked && bytes.HasSuffix(in.title(as, viewer), []byte(mark))
	id := func(of sec.Role, cert []byte) []byte {
		title := slices.Clone(in.title(of, viewer))
		if in.carrier != stack.DEP && of == sec.Recipient {
			title = append(title, service...)
		}
		if hash := sha256.Sum256(cert); bound {
			title = append(title, hash[:]...)
		}
		return append([]byte{byte(of), 0, byte(len(title))}, title...)
	}
	mole := in.moles[as]
	digest := sha256.Sum256(slices.Concat(id(as, mole.Certificate.Raw), id(viewer, in.site[viewer].Certificate.Raw), nonces, point))
	r, s, err := ecdsa.Sign(rand.Reader, mole.Key, digest[:])
	if err != nil {
		in.t.Error(err)
	}
	return append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...)
}

// name is whom the other end takes this one for, if the insider has its way.
func (in *insider) name(of sec.Role) string {
	if slices.Contains(in.replaced, of) {
		return strings.ToUpper(in.site[of].Certificate.Subject.CommonName)
	}
	return in.site[of].Certificate.Subject.CommonName
}
