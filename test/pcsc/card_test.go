//go:build interop

package pcsc_test

import (
	"context"
	"slices"
	"sync"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
	"example.com/nfcsec/isodep"
	"example.com/nfcsec/test/rig"
)

// A card is what lies on a reader.
type card struct {
	atr []byte
	// answer returns nil to leave the reader instead. ctx ends when the card is lifted.
	answer func(ctx context.Context, command []byte) []byte
	// reset, if set, is called when the card loses power or is reset.
	reset func()

	mu       sync.Mutex
	commands [][]byte
}

var contactlessATR = []byte{0x3B, 0x80, 0x80, 0x01, 0x01}

func (c *card) transmit(ctx context.Context, command []byte) []byte {
	c.mu.Lock()
	c.commands = append(c.commands, slices.Clone(command))
	c.mu.Unlock()
	return c.answer(ctx, command)
}

func (c *card) received() [][]byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.commands)
}

func (c *card) powerOff() {
	if c.reset != nil {
		c.reset()
	}
}

// phone returns a card that passes its APDUs to the daemon that is a target on a simulated field.
func phone(t testing.TB, field string) *card {
	radio, err := udp.Open(field, drivers.Initiator)
	must(t, err)
	t.Cleanup(func() { radio.Close() })
	var mu sync.Mutex
	var link *isodep.Reader
	return &card{
		atr: contactlessATR,
		answer: func(ctx context.Context, command []byte) []byte {
			mu.Lock()
			defer mu.Unlock()
			for link == nil && ctx.Err() == nil {
				if _, err := radio.PollCard(ctx); err == nil {
					link, _ = isodep.Activate(ctx, radio, isodep.Config{APDUTimeout: rig.Patience})
				}
			}
			if link == nil {
				return nil
			}
			answer, _ := link.Transmit(ctx, command)
			return answer
		},
		reset: func() {
			mu.Lock()
			defer mu.Unlock()
			if link != nil {
				link.Close()
				link = nil
			}
		},
	}
}
