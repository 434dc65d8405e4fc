package bench

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// fieldOff is the datagram by which a door drops its field. In answer to a poll, it says
// that nobody is there.
const fieldOff = "RFOFF"

// maxPassages bounds the frames that are remembered of one visit.
const maxPassages = 1 << 12

// An air stands between a door's reader and a badge's, and holds each frame for its time.
// A frame starts when it was sent, but not before the gap after the last has passed.
type air struct {
	near, far *net.UDPConn // towards the door, and the badge
	badge     netip.AddrPort
	relaying  sync.WaitGroup
	// mishap, if set, befalls the visits that start from now on.
	mishap mishap

	mu    sync.Mutex
	door  netip.AddrPort
	visit *visit // nil while the badge is away
	free  time.Time
	err   error
}

// A visit lasts from the badge's entry until it has been served and the door drops its
// field. So a link that fails and is made again counts as one slow tap.
type visit struct {
	entered  time.Time
	mishap   mishap
	served   atomic.Bool
	broken   atomic.Bool // the door dropped its field before the badge was served
	over     chan struct{}
	passages []passage // to be read once it is over
}

// A passage is a frame's way through the air.
type passage struct {
	frame
	start  time.Time
	waited time.Duration // for how long the air was free before it
	late   time.Duration // the clock's error in delivering it
}

func (p passage) end() time.Time { return p.start.Add(p.airTime() - p.gap()) }

func listenUDP() (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("the benchmark needs UDP on the loopback interface: %w", err)
	}
	return conn, nil
}

func addressOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// twinOf returns conn's port on a second loopback address. While conn is open, the
// kernel hands that port to nobody, so it stays free for a daemon to bind.
func twinOf(conn *net.UDPConn) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 2}), addressOf(conn).Port())
}

// newAir returns a field from which the badge is away.
func newAir(spin time.Duration) (a *air, err error) {
	a = &air{free: time.Now()}
	if a.near, err = listenStamped(); err != nil {
		return nil, err
	}
	if a.far, err = listenStamped(); err != nil {
		a.near.Close()
		return nil, err
	}
	a.badge = twinOf(a.near)
	for sender, conn := range map[drivers.Mode]*net.UDPConn{door: a.near, badge: a.far} {
		a.relaying.Go(func() {
			if err := a.relay(sender, conn, spin); !errors.Is(err, net.ErrClosed) {
				a.mu.Lock()
				defer a.mu.Unlock()
				a.err = fmt.Errorf("the simulated field failed: %w", err)
			}
		})
	}
	return a, nil
}

func listenStamped() (*net.UDPConn, error) {
	conn, err := listenUDP()
	if err != nil {
		return nil, err
	}
	if raw, err := conn.SyscallConn(); err == nil { // without stamps, a frame starts when it is read
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) })
	}
	return conn, nil
}

func (a *air) close() error {
	a.near.Close()
	a.far.Close()
	a.relaying.Wait()
	return a.err
}

// enter brings the badge into the field.
func (a *air) enter() *visit {
	v := &visit{entered: time.Now(), mishap: a.mishap, over: make(chan struct{}), passages: make([]passage, 0, 32)}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.visit = v
	return v
}

// relay carries one end's frames to the other, until it fails.
func (a *air) relay(sender drivers.Mode, conn *net.UDPConn, spin time.Duration) error {
	clock, err := newClock(spin)
	if err != nil {
		return err
	}
	defer clock.close()
	text, control := make([]byte, 1024), make([]byte, 64)
	for {
		n, controlSize, _, from, err := conn.ReadMsgUDPAddrPort(text, control)
		if err != nil {
			return err
		}
		f, isFrame := parseFrame(sender, text[:n])
		p := passage{frame: f, start: sentAt(control[:controlSize])}
		v := a.admit(&p, sender, from, isFrame)
		switch {
		case v == nil && isFrame && sender == door:
			_, err = conn.WriteToUDPAddrPort([]byte(fieldOff), from)
		case v != nil && isFrame && v.mishap != nil && v.mishap.loses(sender, text[:n]):
		case v != nil && isFrame:
			if err = clock.waitUntil(p.end()); err == nil {
				err = a.deliver(sender, text[:n], v, p)
			}
		case v != nil:
			err = a.drop(sender, v)
		}
		if err != nil {
			return err
		}
	}
}

// admit books the air for a frame, and returns the visit that it belongs to, if any.
func (a *air) admit(p *passage, sender drivers.Mode, from netip.AddrPort, isFrame bool) *visit {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.visit == nil || p.start.Before(a.visit.entered) {
		return nil
	}
	if isFrame && p.rate != drivers.Rate106 && len(a.visit.passages) == 0 {
		return nil // the badge answers only polls of type A, as the bound assumes
	}
	if sender == door {
		a.door = from
	}
	if isFrame {
		p.waited = max(0, p.start.Sub(a.free))
		p.start = a.free.Add(p.waited)
		a.free = p.start.Add(p.airTime())
	}
	return a.visit
}

// deliver hands a frame over, unless its visit has ended meanwhile.
func (a *air) deliver(sender drivers.Mode, text []byte, v *visit, p passage) error {
	a.mu.Lock()
	if a.visit != v {
		a.mu.Unlock()
		return nil
	}
	if p.late = time.Since(p.end()); len(v.passages) < maxPassages {
		v.passages = append(v.passages, p)
	}
	a.mu.Unlock()
	return a.send(sender, text)
}

// drop passes on an RFOFF. The door's may end the visit.
func (a *air) drop(sender drivers.Mode, v *visit) error {
	err := a.send(sender, []byte(fieldOff))
	if sender == door && !v.served.Load() {
		v.broken.Store(true)
	} else if sender == door {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.visit = nil
		close(v.over)
	}
	return err
}

func (a *air) send(sender drivers.Mode, text []byte) (err error) {
	if sender == door {
		_, err = a.far.WriteToUDPAddrPort(text, a.badge)
		return err
	}
	a.mu.Lock()
	to := a.door
	a.mu.Unlock()
	_, err = a.near.WriteToUDPAddrPort(text, to)
	return err
}
