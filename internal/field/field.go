// Package field is an RF field in memory, for tests. It opens no socket and starts
// no goroutine, so it runs on the fake clock of testing/synctest.
//
// Frames may be lost, damaged, repeated or delayed, but like those in the air they
// never overtake each other. Discovery is not made of frames here and does not fail.
package field

import (
	"cmp"
	"math/rand/v2"
	"sync"
	"time"

	"example.com/nfcsec/drivers"
)

// A Fate is what becomes of one frame.
type Fate uint8

// The fates.
const (
	Pass   Fate = iota
	Lose        // nothing arrives
	Damage      // the receiver gets drivers.ErrDamaged
	Repeat      // it arrives twice
	Delay       // it arrives Options.Delay late, and holds up those behind it
	Remove      // it is lost, and the link's target leaves the field until its Enter
	Reset       // it is lost, and the link's target is out of the field for Dropout
)

// Dropout is how long [Reset] keeps a target out of the field, as when a badge
// wavers at the edge. The target then answers only discovery.
const Dropout = 10 * time.Millisecond

func (f Fate) String() string {
	return [...]string{"pass", "lose", "damage", "repeat", "delay", "remove", "reset"}[f]
}

// A Frame is a frame on its way.
type Frame struct {
	// Index counts the field's frames from 0.
	Index int
	// From is the sender, and Role its role on the link.
	From *Radio
	Role drivers.Mode
	Rate drivers.Rate
	// Card is set for an ISO-DEP block.
	Card bool
	// Data runs from D4 or D5 on, or is the block. It is a copy, valid during the
	// call; what the hook writes to it arrives as if its CRC were right.
	Data []byte
}

// Options describes a field. The zero value is a perfect one that takes no time.
type Options struct {
	// Fate, if set, decides on each frame. Its calls never overlap. It may call
	// Enter, Leave, Fail and Hang, and must not block.
	Fate func(Frame) Fate
	// Delay is how late a delayed frame is. Zero means 150 ms, which is beyond the
	// usual waiting time.
	Delay time.Duration
	// AirTime makes discovery and each frame take as long as they do in the air.
	AirTime bool
	// Silent makes a target that has released its link just stop answering, as
	// hardware does. Otherwise its initiator gets drivers.ErrLost at once.
	Silent bool
	// Capabilities are those of every radio. Zero fields mean both roles, 424 kbit/s
	// and frames of 254 octets.
	Capabilities drivers.Capabilities
}

// Random returns a seeded Options.Fate that gives each frame one of the fates with
// probability p, and passes it otherwise.
func Random(seed uint64, p float64, fates ...Fate) func(Frame) Fate {
	// A stream for each role keeps a run the same however the two ends are scheduled.
	streams := map[drivers.Mode]*rand.Rand{
		drivers.Initiator: rand.New(rand.NewPCG(seed, 1)),
		drivers.Target:    rand.New(rand.NewPCG(seed, 2)),
	}
	return func(f Frame) Fate {
		if r := streams[f.Role]; r.Float64() < p {
			return fates[r.IntN(len(fates))]
		}
		return Pass
	}
}

// At returns an Options.Fate that gives one frame the fate, and passes the others.
func At(index int, fate Fate) func(Frame) Fate {
	return func(f Frame) Fate {
		if f.Index == index {
			return fate
		}
		return Pass
	}
}

// A Field is a place where radios meet. Its methods may be called concurrently.
type Field struct {
	opts Options

	fateMu sync.Mutex // taken before mu
	frames int

	mu     sync.Mutex // also guards the state of the radios and their links
	radios []*Radio
	cards  int
}

// New returns an empty field. Under synctest, make it and its radios inside the bubble.
func New(opts Options) *Field {
	opts.Delay = cmp.Or(opts.Delay, 150*time.Millisecond)
	caps := &opts.Capabilities
	caps.Modes = cmp.Or(caps.Modes, drivers.Both)
	caps.MaxRate = cmp.Or(caps.MaxRate, drivers.Rate424)
	caps.MaxFrame = cmp.Or(caps.MaxFrame, maxFrame)
	return &Field{opts: opts}
}

// Radio returns a new radio, which is in the field.
func (f *Field) Radio() *Radio {
	r := &Radio{field: f, present: true, wake: make(chan struct{}, 1), timer: time.NewTimer(0)}
	r.timer.Stop()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.radios = append(f.radios, r)
	return r
}

// Card puts a card that speaks neither NFC-DEP nor ISO-DEP in the field, until remove is called.
// A poll that finds no target finds the card.
func (f *Field) Card() (remove func()) {
	add := func(n int) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.cards += n
	}
	add(1)
	return sync.OnceFunc(func() { add(-1) })
}

// Frames returns how many frames have been sent.
func (f *Field) Frames() int {
	f.fateMu.Lock()
	defer f.fateMu.Unlock()
	return f.frames
}

func (f *Field) judge(frame Frame) Fate {
	f.fateMu.Lock()
	defer f.fateMu.Unlock()
	frame.Index = f.frames
	f.frames++
	if f.opts.Fate == nil {
		return Pass
	}
	return f.opts.Fate(frame)
}

// AirTime returns how long a frame of n octets, from D4 or D5 on, takes in the air,
// with the gap that must follow it.
func AirTime(rate drivers.Rate, sender drivers.Mode, n int) time.Duration {
	bits := 64 + 8*(n+3)
	if rate == drivers.Rate106 {
		bits = 9*(n+4) + 2
	}
	cycles := 128 * 106 / int(rate) // of the 13.56 MHz carrier, for each bit
	return time.Duration(bits*cycles)*time.Second/13_560_000 + Gap(rate, sender)
}

// BlockTime is [AirTime] for an ISO-DEP block of n octets, which has no start octet or LEN.
func BlockTime(sender drivers.Mode, n int) time.Duration {
	return AirTime(drivers.Rate106, sender, n-2)
}

// Gap returns the silence that must follow a frame.
func Gap(rate drivers.Rate, sender drivers.Mode) time.Duration {
	switch {
	case sender == drivers.Target:
		return 500 * time.Microsecond
	case rate == drivers.Rate106:
		return 86 * time.Microsecond
	}
	return 197 * time.Microsecond
}

// guardTime is how long a field must be on before the first poll.
func guardTime(rate drivers.Rate) time.Duration {
	if rate == drivers.Rate106 {
		return 5 * time.Millisecond
	}
	return 20 * time.Millisecond
}
