package kernel

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/mdlayher/genetlink"
	"golang.org/x/sys/unix"
)

// commandTimeout is above the 5 s for which the kernel's NCI layer waits for a chip.
const commandTimeout = 8 * time.Second

var errStuck = errors.New("the kernel did not finish a command")

// A commander runs netlink commands.
type commander interface {
	do(ctx context.Context, r request) ([]report, error)
}

// A control is the netlink socket for commands. The kernel ties a poll to the
// socket that began it, so a device keeps one for as long as it is open.
type control struct {
	conn   *genetlink.Conn
	family genetlink.Family
	turn   chan struct{} // held while a command is in the kernel
}

func dialControl() (*control, error) {
	// Asking for the family would make the kernel load the module. Any reader's
	// driver has done so already, so without it there is nothing to find.
	_, classErr := os.Stat("/sys/class/nfc")
	if _, err := os.Stat("/sys/class"); err == nil && errors.Is(classErr, fs.ErrNotExist) {
		return nil, faultNoNFC()
	}
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return nil, faultSocket(err)
	}
	family, err := conn.GetFamily(unix.NFC_GENL_NAME)
	if err == nil {
		return &control{conn: conn, family: family, turn: make(chan struct{}, 1)}, nil
	}
	conn.Close()
	switch {
	case !errors.Is(err, unix.ENOENT):
		return nil, faultSocket(err)
	case classErr == nil:
		return nil, faultNamespace()
	}
	return nil, faultNoNFC()
}

// do runs one command. The kernel calls the reader's driver within sendmsg,
// where no deadline reaches, so the command has its own goroutine.
func (c *control) do(ctx context.Context, r request) ([]report, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, commandTimeout, errStuck)
	defer cancel()
	select {
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	var (
		reports []report
		err     error
		done    = make(chan struct{})
	)
	go func() {
		reports, err = c.execute(r)
		<-c.turn
		close(done)
	}()
	select {
	case <-done:
		return reports, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (c *control) execute(r request) ([]report, error) {
	m, flags, err := r.encode()
	if err != nil {
		return nil, err
	}
	replies, err := c.conn.Execute(m, c.family.ID, flags)
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return nil, errno
	}
	if err != nil || flags&unix.NLM_F_ACK != 0 {
		return nil, err
	}
	reports := make([]report, len(replies))
	for i, reply := range replies {
		if reports[i], err = decode(reply); err != nil {
			return nil, err
		}
	}
	return reports, nil
}

// close does not wait for a command that is stuck in the kernel.
func (c *control) close() {
	select {
	case c.turn <- struct{}{}:
		c.conn.Close()
		<-c.turn
	default:
		go c.conn.Close()
	}
}

// A subscription delivers one device's events. Each tap has its own, so that
// no event of one tap can be taken for the next one's.
type subscription struct {
	events chan report
	conn   *genetlink.Conn
	reader sync.WaitGroup
}

// subscribe joins the family's events. It calls removed if the device goes.
//
// An event may be lost when a buffer is full. Those who wait for one therefore
// also ask the kernel for the device's state from time to time.
func (c *control) subscribe(device Info, removed func()) (*subscription, error) {
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return nil, err
	}
	err = errors.New("the NFC family has no events")
	for _, group := range c.family.Groups {
		if group.Name == unix.NFC_GENL_MCAST_EVENT_NAME {
			err = conn.JoinGroup(group.ID)
		}
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	s := &subscription{events: make(chan report, 32), conn: conn}
	s.reader.Go(func() { s.read(c.family.ID, device, removed) })
	return s, nil
}

func (s *subscription) read(family uint16, device Info, removed func()) {
	for {
		messages, envelopes, err := s.conn.Receive()
		if err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
		for i, m := range messages {
			event, err := decode(m)
			switch {
			case err != nil, uint16(envelopes[i].Header.Type) != family, !event.concerns(device):
			case event.command == unix.NFC_EVENT_DEVICE_REMOVED:
				removed()
			default:
				select {
				case s.events <- event:
				default:
				}
			}
		}
	}
}

func (s *subscription) close() {
	s.conn.Close()
	s.reader.Wait()
}
