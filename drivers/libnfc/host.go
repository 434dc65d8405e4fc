package libnfc

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// A reader is an address that has been traced to a device node.
type reader struct {
	address
	name   string
	node   string // with no symbolic link in it
	caps   drivers.Capabilities
	usbID  string // vendor:product
	holder string // the kernel driver bound to a USB reader
}

func (rd *reader) String() string { return fmt.Sprintf("the %s at %s", rd.name, rd.node) }

// connstring is what the library is given.
func (rd *reader) connstring() string {
	switch {
	case rd.bus == busUSB:
		return fmt.Sprintf("%s:%03d:%03d", rd.driver, rd.busNum, rd.unit)
	case rd.speed != 0:
		return fmt.Sprintf("%s:%s:%d", rd.driver, rd.node, rd.speed)
	}
	return rd.driver + ":" + rd.node
}

// A host is the machine's view of its readers: /dev, /sys and /proc under root.
type host struct {
	root string

	mu      sync.Mutex
	sockets map[string]string // by connection string, where its reader was last plugged in
	claims  map[string]*claim // by node
}

var machine = newHost("/")

func newHost(root string) *host {
	return &host{root: root, sockets: map[string]string{}, claims: map[string]*claim{}}
}

func (h *host) path(p string) string { return filepath.Join(h.root, p) }

func (h *host) lastSocket(a address) string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sockets[a.text]
}

// take claims the first reader that a matches and that is fit and free.
func (h *host) take(a address, mode drivers.Mode) (*reader, *claim, error) {
	find := h.findNode
	if a.bus == busUSB {
		find = h.findUSB
	}
	readers, err := find(a)
	for _, rd := range readers {
		if unfit := rd.checkMode(mode); unfit != nil {
			if err == nil {
				err = unfit
			}
			continue
		}
		var c *claim
		if c, err = h.claim(rd); err == nil {
			h.mu.Lock()
			h.sockets[a.text] = rd.socket
			h.mu.Unlock()
			return rd, c, nil
		}
	}
	return nil, nil, err
}

// findNode follows links here, because the library cuts a path at its first
// colon, and the names under /dev/serial/by-path have several.
func (h *host) findNode(a address) ([]*reader, error) {
	node, err := filepath.EvalSymlinks(a.path)
	// A replugged USB adapter may have a new number, in the socket where it was last seen.
	if socket := h.lastSocket(a); errors.Is(err, fs.ErrNotExist) && socket != "" {
		node, err = filepath.EvalSymlinks(socket)
	}
	rd := &reader{address: a, name: a.driver + " reader", node: node, caps: a.capabilities()}
	if err != nil {
		rd.node = a.path
		return nil, h.explainNode(rd, err)
	}
	if strings.Contains(node, ":") {
		return nil, &drivers.Fault{Cause: "libnfc cannot open " + node + ", which has a colon in it", Remedy: "name the node under /dev"}
	}
	links, _ := filepath.Glob(h.path("/dev/serial/by-path/*")) // the pattern is well formed
	for _, link := range links {
		if target, _ := filepath.EvalSymlinks(link); target == node {
			rd.socket = link
		}
	}
	return []*reader{rd}, nil
}

// A claim is the lock on a reader's node. The library has none that holds: two
// opens of one port can both succeed, and its ACR122 driver resets the reader
// before it asks whether it is free.
type claim struct {
	host     *host
	node     string
	leaving  chan struct{} // closed once the radio is closed
	released chan struct{} // closed once the library has let go too

	mu sync.Mutex
	fd int // -1 once released
}

// leavingWait bounds the wait for the library to let go of a closed reader.
const leavingWait = 3 * time.Second

func (h *host) claim(rd *reader) (*claim, error) {
	if h.awaitLeaving(rd.node) {
		rd.holder = "" // it was this process
	}
	if f := h.obstacle(rd); f != nil {
		return nil, f
	}
	fd, err := unix.Open(rd.node, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, h.explainNode(rd, err)
	}
	if err := h.lock(rd, fd); err != nil {
		unix.Close(fd)
		return nil, h.explainNode(rd, err)
	}
	c := &claim{host: h, node: rd.node, fd: fd, leaving: make(chan struct{}), released: make(chan struct{})}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.claims[rd.node] = c
	return c, nil
}

// awaitLeaving waits for a radio that was closed while the library was still in
// a call, and reports whether there was one.
func (h *host) awaitLeaving(node string) bool {
	h.mu.Lock()
	c := h.claims[node]
	h.mu.Unlock()
	if c == nil || !isClosed(c.leaving) {
		return false
	}
	select {
	case <-c.released:
		return true
	case <-time.After(leavingWait):
		return false
	}
}

// claimedFlag is the bit of c_iflag with which the library marks a port as its own.
// Debian 12's C library drops it, which is why a second open succeeds there.
const claimedFlag = 1 << 31

func (h *host) lock(rd *reader, fd int) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	if rd.bus != busUSB && st.Mode&unix.S_IFMT != unix.S_IFCHR {
		return unix.ENOTTY
	}
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return unix.EBUSY
	} else if err != nil || rd.bus != busSerial {
		return err
	}
	// Other users of libnfc take no lock.
	if slices.ContainsFunc(h.holders(rd.node), process.usesLibnfc) {
		return unix.EBUSY
	}
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil || t.Iflag&claimedFlag == 0 {
		return err
	}
	// The mark outlives a program that was killed, and would bar the port for good.
	t.Iflag &^= claimedFlag
	return unix.IoctlSetTermios(fd, unix.TCSETS, t)
}

// write sends p on a serial line, past the library.
func (c *claim) write(p []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fd >= 0 {
		_, _ = unix.Write(c.fd, p) // a broken line shows in the library's call
	}
}

func (c *claim) release() {
	c.mu.Lock()
	// A child between fork and exec shares the descriptor, so closing alone may not unlock.
	_ = unix.Flock(c.fd, unix.LOCK_UN)
	unix.Close(c.fd)
	c.fd = -1
	c.mu.Unlock()

	c.host.mu.Lock()
	if c.host.claims[c.node] == c {
		delete(c.host.claims, c.node)
	}
	c.host.mu.Unlock()
	close(c.released)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
