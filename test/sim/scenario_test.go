package sim

import (
	"math/rand/v2"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

const ms = time.Millisecond

// A scenario is a peer's visit to a bad field. It ends with the peer's removal,
// at the latest when it has stayed a while after both ends had an outcome.
type scenario struct {
	seed   uint64
	layout layout

	// The radios.
	maxFrame, miu   int
	rate            drivers.Rate
	airTime, silent bool

	// Each frame meets one of the fates with this chance.
	chance float64
	fates  []field.Fate
	delay  time.Duration
	// From frame outageAt on, every frame is lost for the length of the outage.
	outageAt int
	outage   time.Duration
	// The target resets at each of these frames, as a badge does that wavers in.
	resets []int
	// Frame removeAt is the first not to arrive, and the peer is then away for the absence.
	removeAt      int
	stay, absence time.Duration

	secret   bool     // the apps ask for a secret in place of a channel
	refuser  sec.Role // the end, if any, that admits nobody during the visit
	repeater sec.Role // the end, if any, that drops the link after each outcome
	scripts  map[sec.Role]script
}

// harsh reports whether the field may be too bad for the protocol's time limits.
func (s scenario) harsh() bool { return s.chance > 0.05 || s.chance > 0 && s.delay > 300*ms }

// noFrame is the index of a frame that is never sent.
const noFrame = -1

// A script is what an app does with each channel.
type script struct {
	late     time.Duration // before it first waits for a peer
	messages []message
	ending   ending
}

// A message is sent after a pause.
type message struct {
	pause time.Duration
	size  int
}

// An ending says when an app ends its channel.
type ending string

const (
	afterWriting ending = "after writing"
	afterReading ending = "after reading" // all that the peer's script sends
	never        ending = "never"
)

// dialogue is a door's usual business, with a chained message each way.
var dialogue = map[sec.Role]script{
	sec.Sender:    {messages: []message{{size: 300}}, ending: afterReading},
	sec.Recipient: {messages: []message{{size: 260}}, ending: never},
}

// plainScenario is the dialogue on a field where nothing goes wrong.
func plainScenario(l layout) scenario {
	return scenario{layout: l, airTime: true, silent: true, stay: 20 * ms, outageAt: noFrame, removeAt: noFrame, scripts: dialogue}
}

// layoutOf has the seeds take the layouts in turn.
func layoutOf(seed uint64) layout { return layouts[seed%uint64(len(layouts))] }

// randomScenario makes every choice from the seed.
func randomScenario(seed uint64) scenario {
	r := rand.New(rand.NewPCG(seed, 0))
	s := scenario{
		seed: seed, layout: layoutOf(seed),
		maxFrame: pick(r, 64, 128, 192, 254, 254, 254), miu: pick(r, 0, 0, 128, 128+r.IntN(2048)),
		rate:    pick(r, drivers.Rate106, drivers.Rate212, drivers.Rate424),
		airTime: r.IntN(8) > 0, silent: r.IntN(2) > 0,
		chance: pick(r, 0, 0.01, 0.05, 0.05, 0.1, 0.1, 0.2, 0.35),
		delay:  pick(r, upTo(r, 100*ms), upTo(r, 300*ms), upTo(r, 1200*ms)),

		outageAt: pick(r, noFrame, noFrame, noFrame, r.IntN(60)), outage: upTo(r, 1500*ms),
		removeAt: pick(r, noFrame, noFrame, r.IntN(40), r.IntN(120)), absence: pick(r, 0, upTo(r, 100*ms), upTo(r, 1500*ms)),

		stay: pick(r, 0, upTo(r, 30*ms), upTo(r, 150*ms)), secret: r.IntN(12) == 0,
	}
	for set, i := 1+r.IntN(15), 0; i < 4; i++ {
		if set>>i&1 != 0 {
			s.fates = append(s.fates, [...]field.Fate{field.Lose, field.Damage, field.Repeat, field.Delay}[i])
		}
	}
	if r.IntN(12) == 0 {
		s.refuser = pick(r, sec.Sender, sec.Recipient)
	}
	if r.IntN(12) == 0 && s.airTime { // or taps would follow each other in no time
		s.repeater = pick(r, sec.Sender, sec.Recipient)
	}
	closer := pick(r, sec.Sender, sec.Recipient)
	s.scripts = map[sec.Role]script{closer: randomScript(r, afterWriting, afterReading)}
	s.scripts[opposite(closer)] = randomScript(r, afterWriting, afterReading, never, never)
	for frame, n := -1, pick(r, 0, 0, 0, 1, 1+r.IntN(4)); len(s.resets) < n; s.resets = append(s.resets, frame) {
		frame += 1 + r.IntN(4) // too soon after the last for a handshake
	}
	return s
}

func randomScript(r *rand.Rand, endings ...ending) script {
	s := script{late: pick(r, 0, 0, 0, upTo(r, 60*ms)), ending: pick(r, endings...)}
	for range pick(r, 0, 1, 1, 2, 3, r.IntN(12)) {
		m := message{pause: pick(r, 0, 0, 0, upTo(r, 10*ms), upTo(r, 40*ms)), size: 1 + r.IntN(pick(r, 1, 32, 64, 300, 600))}
		if r.IntN(400) == 0 {
			m.size = pick(r, stack.MaxMessage, 1+r.IntN(stack.MaxMessage))
		}
		s.messages = append(s.messages, m)
	}
	return s
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func upTo(r *rand.Rand, limit time.Duration) time.Duration {
	return 1 + time.Duration(r.Int64N(int64(limit)))
}

// noise is what messages are cut from.
var noise = func() []byte {
	b := make([]byte, 2*stack.MaxMessage)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// content returns the octets of an end's i-th message, which tell its origin and its place.
func content(from sec.Role, i, size int) []byte { return noise[2*i+int(from):][:size] }
