package trace

import (
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/version"
)

// Each of these appends to a buffer whose length is a multiple of four, and leaves it so.

func pad(b []byte) []byte { return append(b, "\x00\x00\x00"[:-len(b)&3]...) }

func beginBlock(b []byte, typ uint32) []byte {
	return le.AppendUint32(le.AppendUint32(b, typ), 0)
}

// endBlock writes the length at both ends of the block that began at start.
func endBlock(b []byte, start int) []byte {
	n := uint32(len(b) - start + 4)
	le.PutUint32(b[start+4:], n)
	return le.AppendUint32(b, n)
}

func appendText(b []byte, code uint16, text string) []byte {
	text = text[:min(len(text), 1024)]
	return pad(append(le.AppendUint16(le.AppendUint16(b, code), uint16(len(text))), text...))
}

func appendCount(b []byte, code uint16, n uint64) []byte {
	return le.AppendUint64(le.AppendUint16(le.AppendUint16(b, code), 8), n)
}

func endOptions(b []byte) []byte { return le.AppendUint32(b, 0) }

// appendStamp starts the body of a packet or of statistics: the interface, then the time.
func appendStamp(b []byte, t time.Time) []byte {
	ns := uint64(t.UnixNano())
	return le.AppendUint32(le.AppendUint32(le.AppendUint32(b, 0), uint32(ns>>32)), uint32(ns))
}

func appendSection(b []byte, reader string) []byte {
	start := len(b)
	b = le.AppendUint32(beginBlock(b, blockSection), byteOrderMagic)
	b = le.AppendUint16(le.AppendUint16(b, 1), 0) // the format's version
	b = le.AppendUint64(b, ^uint64(0))            // the section's length is not known
	b = endBlock(endOptions(appendText(b, optApplication, "nfcsec "+version.String())), start)

	start = len(b)
	b = le.AppendUint32(beginBlock(b, blockInterface), linkType)
	b = le.AppendUint32(b, 0) // no snap length
	b = appendText(b, optName, reader)
	b = appendText(b, optResolution, "\x09") // nanoseconds
	return endBlock(endOptions(b), start)
}

func appendPacket(b []byte, t time.Time, f drivers.Frame, droppedBefore uint64) []byte {
	start, n := len(b), uint32(headerLen+len(f.Data))
	b = appendStamp(beginBlock(b, blockPacket), t)
	b = le.AppendUint32(le.AppendUint32(b, n), n)
	b = pad(append(appendHeader(b, f), f.Data...))
	if droppedBefore > 0 {
		b = endOptions(appendCount(b, optDroppedBefore, droppedBefore))
	}
	return endBlock(b, start)
}

func appendStatistics(b []byte, t time.Time, dropped uint64, comment string) []byte {
	start := len(b)
	b = appendCount(appendStamp(beginBlock(b, blockStatistics), t), optDroppedInAll, dropped)
	if comment != "" {
		b = appendText(b, optComment, comment)
	}
	return endBlock(endOptions(b), start)
}
