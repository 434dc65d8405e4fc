// Package isodep is ISO-DEP, the transport protocol of ISO/IEC 14443-4, for type A at
// 106 kbit/s, as reader and as card. It moves APDUs and does not look into them.
//
// A reader calls [Activate] on the card that a [drivers.CardPoller] has found, and gets
// a [Reader]. A card calls [Accept] on the first block that a [drivers.CardEmulator] has
// heard, and gets a [Card]. Chaining, and recovery from lost, damaged, repeated and late
// blocks, happen inside their calls: the package starts no goroutine.
//
// # Limits
//
// A reader gives up on an APDU after [Config.APDUTimeout], whatever the card sends, and
// on a silent card after [Config.LinkTimeout]. A [drivers.Prober] finds a card that has
// reset much sooner. At either end 128 blocks may pass with no progress, and a chain is
// bounded by [Config.MaxAPDU] and may have eight empty blocks.
package isodep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	defaultFWI           = 8
	defaultMaxAPDU       = 4096
	defaultAPDUTimeout   = 3 * time.Second
	defaultReaderTimeout = time.Second
	defaultCardTimeout   = 5 * time.Second

	// maxFruitless bounds the blocks that may pass while an APDU makes no progress.
	maxFruitless = 128
	// maxEmptyBlocks bounds the blocks of one chain that carry nothing.
	maxEmptyBlocks = 8
	// releaseTimeout bounds Radio.Release, which runs even if the caller's context has ended.
	releaseTimeout = time.Second
)

var errClosed = fmt.Errorf("%w: the link is closed", drivers.ErrLost)

// Config describes this end of a link. The zero value is a good one.
type Config struct {
	// FrameSize is the longest frame to accept, CRC included: 16, 24, 32, 40, 48, 64,
	// 96, 128 or 256 octets. Zero means the largest that the radio allows.
	FrameSize int
	// FWI is the waiting time that a card announces, up to 14: it answers within
	// 302 µs × 2^FWI. Zero means 8 (77 ms), or more if the radio's latency needs it.
	FWI uint8
	// MaxAPDU bounds a received APDU, in octets. Zero means 4096.
	MaxAPDU int
	// APDUTimeout is how long a reader allows for a command and its response, with all
	// the time that the card asks for. Zero means three seconds.
	APDUTimeout time.Duration
	// LinkTimeout is how long the peer may be silent before it is lost. Zero means one
	// second at a reader, and five at a card. A reader also waits out the time
	// that the card has announced or asked for.
	LinkTimeout time.Duration
	// Observer, if set, sees each block. Only this end's are marked as Recovery.
	Observer drivers.Observer
}

// resolve checks c against a radio and a role, and fills in the defaults.
func (c Config) resolve(caps drivers.Capabilities, role drivers.Mode) (Config, error) {
	c.FrameSize = cmp.Or(c.FrameSize, frameSizes[sizeCode(caps.MaxFrame+crcLen)])
	c.MaxAPDU = cmp.Or(c.MaxAPDU, defaultMaxAPDU)
	c.APDUTimeout = cmp.Or(c.APDUTimeout, defaultAPDUTimeout)
	if role == drivers.Target {
		c.LinkTimeout = cmp.Or(c.LinkTimeout, defaultCardTimeout)
	}
	c.LinkTimeout = cmp.Or(c.LinkTimeout, defaultReaderTimeout)
	if c.FWI == 0 {
		for c.FWI = defaultFWI; c.FWI < maxFWI && waitingTime(c.FWI) < 3*caps.Latency; {
			c.FWI++
		}
	}

	switch {
	case !slices.Contains(frameSizes[:], c.FrameSize) || c.FrameSize > caps.MaxFrame+crcLen:
		return c, fmt.Errorf("isodep: frames of %d octets: use one of %v, and at most the reader's %d", c.FrameSize, frameSizes, caps.MaxFrame+crcLen)
	case c.FWI > maxFWI:
		return c, fmt.Errorf("isodep: FWI %d: use 0 to %d", c.FWI, maxFWI)
	case c.MaxAPDU < 0 || c.APDUTimeout < 0 || c.LinkTimeout < 0:
		return c, fmt.Errorf("isodep: MaxAPDU %d, APDUTimeout %v, LinkTimeout %v: none may be negative", c.MaxAPDU, c.APDUTimeout, c.LinkTimeout)
	}
	return c, nil
}

// A link is what a reader and a card have in common.
type link struct {
	radio drivers.Radio
	cfg   Config
	role  drivers.Mode

	// Settled by activation.
	sendLimit int // the longest block to send
	fwt       time.Duration

	number byte // this end's block number
	err    error
	closed bool
}

func (l *link) init(radio drivers.Radio, cfg Config, role drivers.Mode) (err error) {
	l.radio, l.role = radio, role
	l.cfg, err = cfg.resolve(radio.Capabilities(), role)
	return err
}

// settle works out what follows from RATS and the ATS.
func (l *link) settle(peerFrameSize int, fwi uint8) {
	l.sendLimit = min(peerFrameSize-crcLen, l.radio.Capabilities().MaxFrame, maxBlock)
	l.fwt = waitingTime(fwi)
}

// parse reads a block, and holds it to the size that this end announced.
func (l *link) parse(frame []byte) (block, error) {
	if len(frame)+crcLen > l.cfg.FrameSize {
		return block{}, errLong
	}
	return parseBlock(frame)
}

func (l *link) fail(err error) error {
	l.err = err
	return err
}

// release frees the radio, once.
func (l *link) release() error {
	if l.closed {
		return nil
	}
	l.closed, l.err = true, errClosed
	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	return l.radio.Release(ctx)
}

// abandon frees the radio after a failed activation, and returns the cause.
func (l *link) abandon(cause error) error {
	_ = l.release() // a reader that has failed says so again at its next call
	return cause
}

func (l *link) observe(frame []byte, sent, recovery bool) {
	if l.cfg.Observer != nil {
		l.cfg.Observer(drivers.Frame{Layer: drivers.LayerISODEP, Role: l.role, Sent: sent, Recovery: recovery, Rate: drivers.Rate106, Data: frame})
	}
}

// A chain gathers the I-blocks of one APDU.
type chain struct {
	apdu  []byte
	empty int
}

func (c *chain) add(b block, limit int) error {
	if len(b.data) == 0 {
		c.empty++
	}
	switch {
	case c.empty > maxEmptyBlocks:
		return violation("a chain has more than %d empty blocks", maxEmptyBlocks)
	case len(c.apdu)+len(b.data) > limit:
		return violation("an APDU is longer than %d octets", limit)
	}
	c.apdu = append(c.apdu, b.data...)
	return nil
}

// recoverable reports whether a radio's error concerns one block only.
func recoverable(err error) bool {
	return (errors.Is(err, drivers.ErrTimeout) || errors.Is(err, drivers.ErrDamaged)) && !isFault(err)
}

func isFault(err error) bool {
	_, fault := errors.AsType[*drivers.Fault](err)
	return fault
}

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", drivers.ErrProtocol, fmt.Sprintf(format, args...))
}
