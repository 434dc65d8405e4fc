package pn532

import (
	"bytes"
	"math/bits"
	"sync"
	"time"
)

// wakeTime is how long a sleeping chip ignores SPI and I²C after the transfer that wakes it.
const wakeTime = 900 * time.Microsecond

// A mailbox is the port on SPI or I²C, where the chip's frames wait until the host fetches them.
type mailbox struct {
	*node
	firmware *firmware

	bus      sync.Mutex // held through a transfer
	spiHertz int        // for a transfer that names no clock
	awake    time.Time

	mu      sync.Mutex
	letters []letter
	arrived chan struct{}
	fetched int // the octets of the first that have gone, on SPI
}

type letter struct {
	frame []byte
	ready time.Time
}

func openMailbox(f *firmware) (*mailbox, error) {
	n, err := openNode(f.chip.options.Path)
	if err != nil {
		return nil, err
	}
	m := &mailbox{node: n, firmware: f, spiHertz: 500_000, arrived: make(chan struct{}, 1)}
	if err := attach(m); err != nil {
		n.close()
		return nil, err
	}
	return m, nil
}

func (m *mailbox) close() {
	detach(m)
	m.node.close()
}

func (m *mailbox) send(frame []byte, at time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(frame) > 0 {
		m.letters = append(m.letters, letter{m.firmware.chip.disturb(frame, 0), at})
	}
	select {
	case m.arrived <- struct{}{}:
	default:
	}
}

// linger makes a look at an untimed chip's status wait a little for a frame. A look
// costs far more here than on a board, and many hosts that keep looking starve the tests.
func (m *mailbox) linger() time.Time {
	for expiry := time.After(20 * time.Millisecond); ; {
		m.mu.Lock()
		waiting := len(m.letters)
		m.mu.Unlock()
		if waiting > 0 {
			return time.Now()
		}
		select {
		case <-m.arrived:
		case <-expiry:
			return time.Now()
		}
	}
}

// dozes reports whether the chip misses a transfer, which starts to wake it.
func (m *mailbox) dozes(now time.Time) bool {
	if m.firmware.asleep.Swap(false) {
		m.awake = now.Add(wakeTime)
	}
	return now.Before(m.awake)
}

// post takes in what the host has written by the given time. That voids whatever it has not fetched.
func (m *mailbox) post(p []byte, end time.Time) {
	for _, r := range new(decoder).feed(m.firmware.chip.disturb(p, 0)) {
		m.mu.Lock()
		m.letters, m.fetched = nil, 0
		m.mu.Unlock()
		m.firmware.take(r, end)
	}
}

// status is 1 if a frame is ready. The caller holds mu.
func (m *mailbox) status(now time.Time) byte {
	if len(m.letters) == 0 || now.Before(m.letters[0].ready) {
		return 0
	}
	return 1
}

// spi is all that passes while the chip is selected once. It returns what the host reads.
func (m *mailbox) spi(mosi []byte, hertz int, now time.Time) (miso []byte, end time.Time) {
	const write, status, read, fastest = 0x01, 0x02, 0x03, 5_000_000
	took := time.Duration(len(mosi)) * 8 * time.Second / time.Duration(hertz)
	if m.dozes(now) || hertz > fastest {
		return bytes.Repeat([]byte{0xFF}, len(mosi)), now.Add(took)
	}
	mosi, miso = lowBitFirst(mosi), make([]byte, len(mosi))
	if mosi[0] == write {
		end = m.firmware.chip.spend(Line, now, took)
		m.post(mosi[1:], end)
		return miso, end
	}
	if mosi[0] == status && !m.firmware.chip.options.Timed {
		now = m.linger()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch ready := m.status(now); {
	case mosi[0] == status:
		copy(miso[1:], []byte{ready})
		return lowBitFirst(miso), now.Add(took)
	case ready == 0:
	case mosi[0] != read: // as libnfc's source tells it, the next octet shows but stays
		miso[0] = m.letters[0].frame[m.fetched]
	default:
		to := miso
		if m.fetched == 0 { // only a later read has data from its first octet on
			to = miso[1:]
		}
		if m.fetched += copy(to, m.letters[0].frame[m.fetched:]); m.fetched == len(m.letters[0].frame) {
			m.letters, m.fetched = m.letters[1:], 0
		}
	}
	return lowBitFirst(miso), m.firmware.chip.spend(Line, now, took)
}

func lowBitFirst(p []byte) []byte {
	turned := make([]byte, len(p))
	for i, octet := range p {
		turned[i] = bits.Reverse8(octet)
	}
	return turned
}

// i2c is one message, which fills p if it is a read. The chip may refuse it.
func (m *mailbox) i2c(address uint16, read bool, p []byte, now time.Time) (taken bool, end time.Time) {
	const own = 0x24
	length := func(octets int) time.Duration { // with the start, the address and the stop
		return time.Duration(9*(1+octets)+2) * time.Second / time.Duration(m.firmware.chip.options.Hertz)
	}
	if address != own || m.dozes(now) || len(p) == 0 {
		return false, now.Add(length(0))
	}
	if !read {
		end = m.firmware.chip.spend(Line, now, length(len(p)))
		m.post(p, end)
		return true, end
	}
	if len(p) == 1 && !m.firmware.chip.options.Timed {
		now = m.linger()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(p)
	const reserved = 0x80 // only the lowest bit has a meaning, and hosts must not lean on the others
	if p[0] = reserved | m.status(now.Add(length(0))); p[0] == reserved || len(p) == 1 {
		return true, now.Add(length(len(p)))
	}
	copy(p[1:], m.letters[0].frame) // and the rest is lost
	m.letters = m.letters[1:]
	return true, m.firmware.chip.spend(Line, now, length(len(p)))
}
