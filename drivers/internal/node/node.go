// Package node finds and locks the device node of a reader, and says what stands
// in the way, for the drivers that open one themselves.
package node

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
)

// A Bus is the way in which a reader is attached.
type Bus uint8

// The buses.
const (
	Serial Bus = iota
	SPI
	I2C
	USB
)

// Example returns a typical node of the bus.
func (b Bus) Example() string {
	return [...]string{"/dev/ttyAMA0", "/dev/spidev0.0", "/dev/i2c-1", "1-1.2"}[b]
}

// A Reader is a reader as the machine sees it.
type Reader struct {
	// Address is the string by which it was asked for, and Driver the one that takes such strings.
	Address, Driver string
	// Name is its make and model, as far as they are known.
	Name string
	Bus  Bus
	// Setting continues the advice to set a serial reader to HSU.
	Setting string

	// Path is the node as it was given, off USB. Node has no symbolic link in it.
	Path, Node string
	// Socket is where a USB reader or adapter is plugged in.
	Socket string
	// USBID is vendor:product, and Holder the kernel driver that is bound to a USB reader.
	USBID, Holder string
}

// String names the reader in a sentence.
func (rd *Reader) String() string { return fmt.Sprintf("the %s at %s", rd.Name, rd.Node) }

// A Host is a machine's view of its readers: /dev, /sys and /proc under a root.
// Its methods may be called concurrently.
type Host struct {
	root string

	mu      sync.Mutex
	sockets map[string]string // by address, where its reader was last plugged in
	claims  map[string]*Claim // by node
}

// Machine is this machine.
var Machine = NewHost("/")

// NewHost returns a host on which nothing is claimed.
func NewHost(root string) *Host {
	return &Host{root: root, sockets: map[string]string{}, claims: map[string]*Claim{}}
}

// Path returns where one of the host's files is.
func (h *Host) Path(p string) string { return filepath.Join(h.root, p) }

// LastSocket returns where the reader of an address was when it was last claimed, or "".
func (h *Host) LastSocket(address string) string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sockets[address]
}

// Trace follows a reader's Path, and sets its Node and Socket.
func (h *Host) Trace(rd *Reader) (err error) {
	rd.Node, err = filepath.EvalSymlinks(rd.Path)
	// A replugged USB adapter may have a new number, in the socket where it was last seen.
	if socket := h.LastSocket(rd.Address); errors.Is(err, fs.ErrNotExist) && socket != "" {
		rd.Node, err = filepath.EvalSymlinks(socket)
	}
	if err != nil {
		rd.Node = rd.Path
		return h.Explain(rd, err)
	}
	links, _ := filepath.Glob(h.Path("/dev/serial/by-path/*")) // the pattern is well formed
	for _, link := range links {
		if target, _ := filepath.EvalSymlinks(link); target == rd.Node {
			rd.Socket = link
		}
	}
	return nil
}
