package dep

import (
	"cmp"
	"fmt"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	defaultMaxMessage  = 64 << 10
	defaultLinkTimeout = time.Second
	defaultWT          = 8

	// maxFruitless bounds the frames that may pass while the link makes no progress.
	maxFruitless = 128
	// maxExtensions and maxExtension bound what RTOX can add to one request.
	maxExtensions = 256
	maxExtension  = 10 * time.Second
	// maxEmptyFrames bounds the frames of one chain that carry nothing.
	maxEmptyFrames = 8
)

// Config describes this end of a link. The zero value is a good one.
type Config struct {
	// Rate is the rate that an initiator moves to, with PSL, if it found the
	// target at another. Zero means the radio's fastest. A target ignores it.
	Rate drivers.Rate
	// MaxFrame is the longest frame to send or accept: 64, 128, 192 or 254 octets.
	// Zero means the largest that the radio allows.
	MaxFrame int
	// DID is the device identifier that an initiator gives the target, up to 14.
	// Zero means none. A target takes the one that it is given.
	DID uint8
	// NAD is the node address that an initiator puts on its messages, if the target
	// takes one. Zero means none. A target answers with the one that it is given.
	NAD uint8
	// WT is the waiting time that a target announces, up to 14: it answers within
	// 302 µs × 2^WT. Zero means 8 (77 ms), or more if the radio's latency needs it.
	WT uint8
	// General holds the general bytes: at most 48 for an initiator, 47 for a target.
	General []byte
	// Secure announces that this end takes protected PDUs.
	Secure bool
	// MaxMessage bounds a received message, in octets. Zero means 64 KiB.
	// A chain may have 64 frames, and one more for each 16 of these octets.
	MaxMessage int
	// LinkTimeout is how long the link may make no progress before it is lost.
	// Zero means one second. It is raised to fit the target's waiting time:
	// to six times that, or to three seconds more than that if this is less.
	LinkTimeout time.Duration
	// Observer, if set, sees each frame. Only this end's are marked as Recovery.
	Observer drivers.Observer
	// Progress, if set, is called by Receive after each frame that has more to
	// follow, with the octets of the message so far. It must not block.
	Progress func(octets int)
}

// resolve checks c against a radio and a role, and fills in the defaults.
func (c Config) resolve(caps drivers.Capabilities, role drivers.Mode) (Config, error) {
	maxGeneral := maxATR - atrReqLen
	if role == drivers.Target {
		maxGeneral = maxATR - atrResLen
	}
	c.Rate = cmp.Or(c.Rate, caps.MaxRate)
	c.MaxFrame = cmp.Or(c.MaxFrame, frameSizes[lengthReduction(caps.MaxFrame)])
	c.MaxMessage = cmp.Or(c.MaxMessage, defaultMaxMessage)
	c.LinkTimeout = cmp.Or(c.LinkTimeout, defaultLinkTimeout)
	if c.WT == 0 {
		for c.WT = defaultWT; c.WT < maxWT && waitingTime(c.WT) < 3*caps.Latency; {
			c.WT++
		}
	}

	_, knownRate := divisor(c.Rate)
	switch {
	case role == drivers.Initiator && (!knownRate || c.Rate > caps.MaxRate):
		return c, fmt.Errorf("dep: a rate of %d kbit/s: use 106, 212 or 424, and at most the reader's %d", c.Rate, caps.MaxRate)
	case c.MaxFrame != frameSizes[lengthReduction(c.MaxFrame)] || c.MaxFrame > caps.MaxFrame:
		return c, fmt.Errorf("dep: frames of %d octets: use 64, 128, 192 or 254, and at most the reader's %d", c.MaxFrame, caps.MaxFrame)
	case c.DID > maxDID:
		return c, fmt.Errorf("dep: DID %d: use 0 to %d", c.DID, maxDID)
	case c.WT > maxWT:
		return c, fmt.Errorf("dep: WT %d: use 0 to %d", c.WT, maxWT)
	case len(c.General) > maxGeneral:
		return c, fmt.Errorf("dep: %d general bytes: the %s has room for %d", len(c.General), role, maxGeneral)
	case c.MaxMessage < 0 || c.LinkTimeout < 0:
		return c, fmt.Errorf("dep: MaxMessage %d, LinkTimeout %v: neither may be negative", c.MaxMessage, c.LinkTimeout)
	}
	return c, nil
}

// waitingTime returns the RWT for a WT: 4096 / 13.56 MHz × 2^WT.
func waitingTime(wt uint8) time.Duration {
	return (4096 * time.Second << min(wt, maxWT)) / 13_560_000
}
