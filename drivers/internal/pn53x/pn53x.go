// Package pn53x makes a [drivers.Radio] of an NXP PN531, PN532 or PN533. It knows
// the chip's commands and registers; a [Transport] gets them there.
//
// The chip's own NFC-DEP gives no control of the PP and PFB octets, which
// NFC-SEC needs, so the chip only moves frames and the host runs the protocols.
package pn53x

import (
	"context"
	"time"

	"example.com/nfcsec/drivers"
)

// MaxCommand is the length of the longest command or reply, from its code on.
const MaxCommand = 264

// A Transport carries commands to a chip, from their code on, and returns what follows
// the code of each reply. A reply is valid until the next command.
//
// Only Close may be called beside another method. An error is the context's, or
// [drivers.ErrTimeout], or a [*drivers.Fault], which every later call returns too.
type Transport interface {
	// Run runs a command that the chip ends by itself, within busy. It returns
	// [drivers.ErrTimeout] only if a frame for the air was lost on its way.
	Run(ctx context.Context, command []byte, busy time.Duration) ([]byte, error)

	// Watch runs a command that waits for the peer without end. It returns
	// [drivers.ErrTimeout] at the deadline, when the command runs on for the next Watch
	// to take up; or sooner, when it has been ended to see that the chip is alive.
	Watch(ctx context.Context, command []byte, deadline time.Time) ([]byte, error)

	// Waiting reports whether Watch would take up a running command with this code.
	Waiting(code byte) bool

	// Err returns the fault, if the transport has failed or been closed.
	Err() error

	// Fail ends the transport's use, and returns the fault. The reader is the subject of how.
	Fail(how string) error

	// Close is that of [drivers.Device].
	Close() error
}

// Config describes a reader.
type Config struct {
	// Name names the reader in a sentence.
	Name         string
	Capabilities drivers.Capabilities
	// Mode holds the roles for which it is opened.
	Mode drivers.Mode
	// PN531 is set for that chip, whose TgInitAsTarget is shorter.
	PN531 bool
	// SwitchField, if set, stands in for the chip's command, in a reader that has more to switch.
	SwitchField func(ctx context.Context, on bool) error
}

// New sets a chip up, trusting nothing that an earlier program has left in it.
// If New fails, it has closed the transport.
func New(ctx context.Context, transport Transport, config Config) (drivers.Radio, error) {
	r := &radio{chip: transport, config: config}
	if err := r.setUp(ctx); err != nil {
		transport.Close()
		return nil, err
	}
	return r, nil
}
