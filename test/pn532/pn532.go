// Package pn532 is a model of NXP's PN532, for tests. Its bus is a serial line, SPI or
// I²C behind a device node, and its radio is the simulated field, so it meets other
// models, the udp driver and nfcpy. The firmware knows its bus only as a port.
//
// It has the commands that move raw frames in passive mode, and answers any
// other with the error frame. It is strict: a frame is lost unless the field,
// the speed, the framing, the CRC and the modulation are all set for it.
//
// It follows what libnfc and nfcpy expect of the chip, and has not been compared
// with one.
package pn532

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"
)

// A Bus is the way in which a chip is attached.
type Bus int

// The buses. The first chip on SPI or I²C must start before any program that is to reach one.
const (
	Serial Bus = iota
	SPI
	I2C
)

// Buses lists them.
var Buses = []Bus{Serial, SPI, I2C}

// String returns the name that a node on the bus might have.
func (b Bus) String() string { return [...]string{"tty", "spidev0.0", "i2c-1"}[b] }

// Options describes a chip.
type Options struct {
	Bus Bus
	// Path is where the link to its node is made.
	Path string
	// Field is the simulated field's address, such as 127.0.0.1:54321. The chip
	// binds it while it is a target, and sends to it while it is an initiator.
	Field string
	// Hertz is the clock of I²C, by default 400 kHz. The host sets the other buses' speeds.
	Hertz int

	// Timed makes each octet take its time, on the bus and in the air.
	Timed bool
	// Firmware is the time that a timed chip takes for each command, beside that.
	Firmware time.Duration
	// Record, if set, is told how a timed chip spends its time, from several goroutines.
	Record func(Span)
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
	noise     Noise
	dice      *rand.Rand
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
	options.Hertz = cmp.Or(options.Hertz, 400_000)
	c := &Chip{
		options: options, field: field, dice: rand.New(rand.NewPCG(5, 32)),
		commands: map[byte]int{}, sent: map[string]int{}, changed: make(chan struct{}, 1),
	}
	return c, c.Plug()
}

// Path returns the link to the chip's node.
func (c *Chip) Path() string { return c.options.Path }

// Connstring returns libnfc's name for the chip.
func (c *Chip) Connstring() string {
	return [...]string{"pn532_uart:", "pn532_spi:", "pn532_i2c:"}[c.options.Bus] + c.options.Path
}

// Baud returns the speed of a chip that is plugged in on a serial line.
func (c *Chip) Baud() int {
	c.plugMu.Lock()
	defer c.plugMu.Unlock()
	baud, _ := c.running.port.(*serial).speeds()
	return baud
}

// Plug powers the chip up on a new node, under the same path.
func (c *Chip) Plug() (err error) {
	c.plugMu.Lock()
	defer c.plugMu.Unlock()
	if c.running == nil {
		c.running, err = boot(c)
	}
	return err
}

// Unplug makes the chip, its node and its path vanish. It frees all that the chip holds.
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

// Doze puts a chip that is plugged in to sleep, as a real one does by itself while it waits for a field.
func (c *Chip) Doze() {
	c.plugMu.Lock()
	defer c.plugMu.Unlock()
	c.running.asleep.Store(true)
}

// Noise describes bad wiring.
type Noise struct {
	// OneIn, unless zero, is the odds against each octet on the bus losing a bit. Only one of
	// a transfer does, since the frames' checksum is a plain sum, in which two can cancel.
	OneIn int
	// Above spares a serial line up to that speed.
	Above int
}

// SetNoise changes the wiring.
func (c *Chip) SetNoise(noise Noise) { c.change(func() { c.noise = noise }) }

// disturb returns p as it arrives over the wiring.
func (c *Chip) disturb(p []byte, baud int) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.noise.OneIn == 0 || baud != 0 && baud <= c.noise.Above {
		return p
	}
	p = slices.Clone(p)
	for i := range p {
		if c.dice.IntN(c.noise.OneIn) == 0 {
			p[i] ^= 1 << c.dice.IntN(8)
			break
		}
	}
	return p
}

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
