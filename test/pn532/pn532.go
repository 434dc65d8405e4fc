// Package pn532 is a model of NXP's PN532 on a serial line, for tests. Its line
// is a pseudo-terminal, which the real libnfc opens as pn532_uart, and its radio
// is the simulated field, so it meets other models, the udp driver and nfcpy.
//
// It has the commands that move raw frames in passive mode, and answers any
// other with the error frame. It is strict: a frame is lost unless the field,
// the speed, the framing, the CRC and the modulation are all set for it.
//
// It follows what libnfc and nfcpy expect of the chip, and has not been compared
// with one.
package pn532

import (
	"fmt"
	"maps"
	"net"
	"sync"
)

// Options describes a chip.
type Options struct {
	// Path is where the link to its terminal is made.
	Path string
	// Field is the simulated field's address, such as 127.0.0.1:54321. The chip
	// binds it while it is a target, and sends to it while it is an initiator.
	Field string
	// Baud, unless zero, makes each octet take its time on a line of that speed.
	Baud int
}

// A Condition is the state of a chip's health.
type Condition int

// The conditions.
const (
	Healthy   Condition = iota
	Silent              // hears nothing and says nothing
	Stalled             // is Silent until a host opens it anew, and then Healthy
	Empty               // sends well-formed replies with no data
	Halved              // sends well-formed replies with the first half of their data
	Cut                 // sends the first half of each reply's octets
	BadStatus           // sets the top bit of each status, on which libnfc aborts
)

// A Chip is one PN532. Its methods may be called concurrently.
type Chip struct {
	options Options
	field   *net.UDPAddr

	plugMu  sync.Mutex
	running *firmware // nil while unplugged

	mu        sync.Mutex
	condition Condition
	lifted    bool
	commands  map[byte]int
	sent      map[string]int
	changed   chan struct{} // tells the firmware to look at the above
}

// Start returns a chip that is plugged in.
func Start(options Options) (*Chip, error) {
	field, err := net.ResolveUDPAddr("udp", options.Field)
	if err != nil {
		return nil, err
	}
	if !field.IP.IsLoopback() {
		return nil, fmt.Errorf("the field %s is not on loopback", options.Field)
	}
	c := &Chip{
		options: options, field: field,
		commands: map[byte]int{}, sent: map[string]int{}, changed: make(chan struct{}, 1),
	}
	return c, c.Plug()
}

// Path returns the link to the chip's terminal.
func (c *Chip) Path() string { return c.options.Path }

// Connstring returns libnfc's name for the chip.
func (c *Chip) Connstring() string { return "pn532_uart:" + c.options.Path }

// Plug powers the chip up on a new terminal, under the same path.
func (c *Chip) Plug() (err error) {
	c.plugMu.Lock()
	defer c.plugMu.Unlock()
	if c.running == nil {
		c.running, err = boot(c)
	}
	return err
}

// Unplug makes the chip, its terminal and its path vanish. It frees all that the chip holds.
func (c *Chip) Unplug() {
	c.plugMu.Lock()
	defer c.plugMu.Unlock()
	if c.running != nil {
		c.running.halt()
		c.running = nil
	}
}

// Set changes the chip's condition.
func (c *Chip) Set(condition Condition) { c.change(func() { c.condition = condition }) }

// Lift takes the chip out of everyone's range.
func (c *Chip) Lift() { c.change(func() { c.lifted = true }) }

// Present brings it back.
func (c *Chip) Present() { c.change(func() { c.lifted = false }) }

// Commands returns how often the chip has been sent each command, by its code.
func (c *Chip) Commands() map[byte]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.commands)
}

// Sent returns how many frames the chip has put on the air at 106A, 212F and 424F.
func (c *Chip) Sent() map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.sent)
}

// send counts a frame, and reports whether anyone can hear it.
func (c *Chip) send(s speed) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.lifted {
		c.sent[speedNames[s]]++
	}
	return !c.lifted
}

func (c *Chip) change(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

func (c *Chip) state() (condition Condition, lifted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.condition, c.lifted
}

// hear counts a command, and reports whether the chip is in a condition to take it.
func (c *Chip) hear(code byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.commands[code]++
	if c.condition == Stalled && code == SAMConfiguration {
		c.condition = Healthy
	}
	return c.condition != Silent && c.condition != Stalled
}
