package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"

	"example.com/nfcsec/drivers"
)

var (
	// ErrCut means that the file ends inside a block. All before it was read.
	ErrCut = errors.New("the trace is cut short")

	errForeign = errors.New("it is not a trace from nfcsecd")
)

const maxInterfaces = 1024

// A Record is a frame, or a remark of the writer's, with what was lost just before it.
type Record struct {
	Time   time.Time
	Reader string
	// Source tells the recordings in one file apart: each section's interfaces have their own.
	Source int
	// Dropped counts the frames that are missing before this record.
	Dropped uint64
	// Frame is nil for a remark. It is valid until the next call.
	Frame *drivers.Frame
	// Comment is text from the file.
	Comment string
}

// A Reader reads a trace, also one that Wireshark's tools have filtered or merged.
type Reader struct {
	in      *bufio.Reader
	order   binary.ByteOrder
	offset  int64 // the end of the last whole block
	block   []byte
	frame   drivers.Frame
	sources []source // of this section
	count   int      // of all sections' sources
	ours    bool     // some interface has our link type
}

type source struct {
	id      int
	ours    bool
	name    string
	ticks   uint64 // in a second
	dropped uint64 // reported so far
}

// NewReader returns a Reader of in.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReader(in)} }

// Next returns the next record, and io.EOF after the last.
func (r *Reader) Next() (Record, error) {
	for {
		typ, body, err := r.readBlock()
		if errors.Is(err, io.EOF) && r.offset > 0 && !r.ours {
			err = errForeign
		}
		if err != nil {
			return Record{}, err
		}
		rec, err := r.parseBlock(typ, body)
		if err != nil {
			return Record{}, err
		}
		r.offset += int64(len(r.block))
		if rec.Frame != nil || rec.Dropped > 0 || rec.Comment != "" {
			return rec, nil
		}
	}
}

func (r *Reader) damaged(what string) error {
	return fmt.Errorf("the trace is damaged at octet %d: %s", r.offset, what)
}

func (r *Reader) readBlock() (typ uint32, body []byte, err error) {
	const framing = 12 // the type, and the length twice
	head, err := r.in.Peek(framing)
	section := len(head) >= 4 && le.Uint32(head) == blockSection
	switch {
	case err != nil && (len(head) == 0 || !errors.Is(err, io.EOF)):
		return 0, nil, err
	case r.order == nil && !section:
		return 0, nil, errForeign
	case err != nil:
		return 0, nil, ErrCut
	case section && le.Uint32(head[8:]) == byteOrderMagic:
		r.order = le
	case section && binary.BigEndian.Uint32(head[8:]) == byteOrderMagic:
		r.order = binary.BigEndian
	case section:
		return 0, nil, r.damaged("a section has no byte order")
	}
	typ, n := r.order.Uint32(head), r.order.Uint32(head[4:])
	if n < framing || n%4 != 0 || n > maxBlock {
		return 0, nil, r.damaged(fmt.Sprintf("a block of %d octets", n))
	}
	if cap(r.block) < int(n) {
		r.block = make([]byte, n)
	}
	r.block = r.block[:n]
	if _, err := io.ReadFull(r.in, r.block); errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, nil, ErrCut
	} else if err != nil {
		return 0, nil, err
	}
	if r.order.Uint32(r.block[n-4:]) != n {
		return 0, nil, r.damaged("a block's two lengths differ")
	}
	return typ, r.block[8 : n-4], nil
}

func (r *Reader) parseBlock(typ uint32, body []byte) (Record, error) {
	switch {
	case typ == blockSection:
		r.sources = r.sources[:0]
	case typ == blockInterface && len(body) >= 8:
		return Record{}, r.addSource(body)
	case typ == blockPacket && len(body) >= 20, typ == blockStatistics && len(body) >= 12:
		id := r.order.Uint32(body)
		if id >= uint32(len(r.sources)) {
			return Record{}, r.damaged("a block names an interface that was not described")
		}
		if s := &r.sources[id]; s.ours {
			return r.parseRecord(s, typ, body)
		}
	case typ == blockInterface, typ == blockPacket, typ == blockStatistics:
		return Record{}, r.damaged("a block is too short for its type")
	}
	return Record{}, nil
}

func (r *Reader) addSource(body []byte) error {
	r.count++
	s := source{id: r.count, ours: r.order.Uint16(body) == linkType, ticks: 1e6}
	s.name = string(r.option(body[8:], optName))
	if v := r.option(body[8:], optResolution); len(v) == 1 {
		base := uint64(10)
		if v[0]&0x80 != 0 {
			base = 2
		}
		s.ticks = 1
		for range v[0] & 0x7f {
			var over uint64
			if over, s.ticks = bits.Mul64(s.ticks, base); over != 0 {
				return r.damaged("an interface's clock is too fine")
			}
		}
	}
	if len(r.sources) == maxInterfaces {
		return r.damaged("a section has too many interfaces")
	}
	r.sources, r.ours = append(r.sources, s), r.ours || s.ours
	return nil
}

func (r *Reader) parseRecord(s *source, typ uint32, body []byte) (Record, error) {
	stamp := uint64(r.order.Uint32(body[4:]))<<32 | uint64(r.order.Uint32(body[8:]))
	hi, lo := bits.Mul64(stamp%s.ticks, 1e9)
	ns, _ := bits.Div64(hi, lo, s.ticks)
	const maxSeconds = 1 << 37 // before the year 9999, after which a time cannot be written
	rec := Record{Time: time.Unix(int64(min(stamp/s.ticks, maxSeconds)), int64(ns)), Reader: s.name, Source: s.id}

	if typ == blockStatistics {
		if v := r.option(body[12:], optDroppedInAll); len(v) == 8 && r.order.Uint64(v) > s.dropped {
			rec.Dropped = r.order.Uint64(v) - s.dropped
		}
		rec.Comment = string(r.option(body[12:], optComment))
	} else {
		n, rest := r.order.Uint32(body[12:]), body[20:]
		if n > uint32(len(rest)) {
			return Record{}, r.damaged("a packet is longer than its block")
		}
		var ok bool
		if r.frame, ok = parseFrame(rest[:n]); !ok {
			return Record{}, fmt.Errorf("the packet at octet %d is not in a format that this version of nfcsec knows", r.offset)
		}
		rec.Frame = &r.frame
		if v := r.option(rest[(n+3)&^3:], optDroppedBefore); len(v) == 8 {
			rec.Dropped = r.order.Uint64(v)
		}
	}
	s.dropped += rec.Dropped
	return rec, nil
}

// option returns the value of the first option with the given code, or nil.
func (r *Reader) option(list []byte, code uint16) []byte {
	for len(list) >= 4 {
		c, n := r.order.Uint16(list), int(r.order.Uint16(list[2:]))
		switch {
		case c == 0 || 4+n > len(list):
			return nil
		case c == code:
			return list[4 : 4+n]
		}
		list = list[4+(n+3)&^3:]
	}
	return nil
}
