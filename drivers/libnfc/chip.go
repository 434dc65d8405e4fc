package libnfc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
	"example.com/nfcsec/drivers/internal/pn53x"
)

// A chip answers in milliseconds, but a busy host may be far slower to pass that on.
// So these waits are as long as noticing a silent reader within 2 s allows. That takes
// commandWait, or else turn + turnGrace + probeWait.
const (
	// commandWait is the wait for a command that ends by itself.
	commandWait = 1200 * time.Millisecond
	// turn is how long a chip is left waiting for a peer before it has to show
	// that it is alive: from outside, a patient chip and a dead one look the same.
	turn = 800 * time.Millisecond
	// turnGrace is the time for an interruption to take effect.
	turnGrace = 200 * time.Millisecond
	// probeWait is the wait for that sign of life.
	probeWait = 750 * time.Millisecond
	// overrun is how far the library may outstay a timeout.
	overrun = 400 * time.Millisecond
	// closeWait is how long Close waits for the library. The rest happens behind it.
	closeWait = 250 * time.Millisecond
	// mendWait is that wait for a PN533, whose long frames overwrite its USB descriptors.
	// The library mends them as it closes, so the process must not end before then.
	mendWait = turn + overrun + closeWait
)

// interruption wakes a PN532 on a serial line and sends it an empty echo test. A new
// command cancels the running one, and the library gives up at the unexpected ACK.
//
// The library's own ways to end a wait will not do. An abort that comes too early is
// lost and leaks a descriptor. After a timeout it discards input for 50 ms while the
// chip listens on, so that an initiator is selected and then never answered.
var interruption = []byte{
	0x55, 0x55, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
	0x00, 0x00, 0xFF, 0x03, 0xFD, 0xD4, pn53x.Diagnose, 0x00, 0x2C, 0x00,
}

var errExpired = errors.New("the call is still running")

// A chip is the [pn53x.Transport] through the library. It runs a reader's commands on a
// goroutine of their own, so that a caller can leave one that blocks.
type chip struct {
	reader *reader
	claim  *node.Claim
	mode   drivers.Mode

	calls   chan call
	results chan int
	inCall  atomic.Bool
	failed  atomic.Bool
	silent  atomic.Bool // the failure was that no answer came
	once    sync.Once

	// The worker's while running is set.
	command, reply [pn53x.MaxCommand]byte

	running  bool
	turnEnds time.Time
	// unsure is set when a command was cut short, and its reply may yet come.
	unsure bool
	timer  *time.Timer
	fault  error
}

// A call is work for the library: do if it is set, else the first n octets of command.
type call struct {
	do      func(library) int
	n       int
	timeout time.Duration
}

func newChip(lib library, rd *reader, held *node.Claim, mode drivers.Mode) *chip {
	c := &chip{reader: rd, claim: held, mode: mode, calls: make(chan call, 1), results: make(chan int, 1), timer: time.NewTimer(time.Hour)}
	go c.work(lib)
	return c
}

func (c *chip) work(lib library) {
	defer func() { c.reader.release(c.claim, c.silent.Load()) }()
	defer lib.close()
	for {
		select {
		case <-c.claim.Leaving:
			return
		case k := <-c.calls:
			c.inCall.Store(true)
			var result int
			switch {
			case c.claim.IsLeaving():
				return
			case k.do != nil:
				result = k.do(lib)
			default:
				result = c.transceive(lib, k)
			}
			c.inCall.Store(false)
			c.results <- result
		}
	}
}

func (c *chip) transceive(lib library, k call) int {
	// The library reads a status here even if the reply is empty.
	c.reply[0] = 0
	began := time.Now()
	result := lib.transceive(c.command[:k.n], c.reply[:], k.timeout)
	// On I²C it gives its previous error for a time-out, and mostly that is 0: an empty reply.
	// It does the same for a look that is refused, as by a chip that sleeps until a peer comes.
	waits := c.command[0] == pn53x.TgInitAsTarget || c.command[0] == pn53x.TgGetInitiatorCommand
	if c.reader.bus == node.I2C && result <= 0 && c.reply[0] == 0 && (waits || time.Since(began) >= k.timeout) {
		return codeTimeout
	}
	return result
}

func (c *chip) Close() error {
	c.once.Do(func() {
		close(c.claim.Leaving)
		if c.inCall.Load() {
			c.interrupt()
		}
	})
	if !c.failed.Load() { // else the library is about to wait for answers that will not come
		wait := closeWait
		if c.reader.driver == driverPN53x {
			wait = mendWait
		}
		select {
		case <-c.claim.Released:
		case <-time.After(wait):
		}
	}
	return nil
}

func (c *chip) interruptible() bool { return c.reader.driver == driverUART }

func (c *chip) interrupt() {
	if c.interruptible() {
		// Past the library, whose call will show a broken line.
		c.claim.Control(func(fd int) { _, _ = unix.Write(fd, interruption) })
	}
}

// Fail ends the chip's use, unless that has happened already.
func (c *chip) Fail(how string) error {
	if c.Err() == nil {
		c.fault = c.reader.Failed(how)
		c.silent.Store(how == node.NoAnswer)
		c.failed.Store(true)
	}
	return c.fault
}

func (c *chip) failCode(code int) error {
	switch code {
	case codeTimeout, codeUSBTimeout:
		return c.Fail(node.NoAnswer)
	case codeIO:
		return c.Fail("sent a broken reply")
	case codeAborted:
		return c.Fail("sent a status that libnfc cannot handle")
	}
	return c.Fail(fmt.Sprintf("failed with libnfc error %d", code))
}

func (c *chip) failShort() error { return c.Fail(pn53x.ShortReply) }

func (c *chip) Err() error {
	if c.fault == nil && c.claim.IsLeaving() {
		c.fault = &drivers.Fault{Cause: fmt.Sprintf("%s is closed", c.reader), Err: net.ErrClosed}
	}
	return c.fault
}

func (c *chip) start(k call) {
	c.running = true
	c.calls <- k
}

func (c *chip) send(command []byte, timeout time.Duration) {
	c.start(call{n: copy(c.command[:], command), timeout: timeout})
}

// await waits for the running call, for at most limit. After an error it still runs.
func (c *chip) await(ctx context.Context, limit time.Duration) (int, error) {
	c.timer.Reset(limit)
	defer c.timer.Stop()
	select {
	case result := <-c.results:
		c.running = false
		return result, nil
	case <-c.timer.C:
		return 0, errExpired
	case <-c.claim.Leaving:
		return 0, c.Err()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// finish waits for a call that the library's own timeout should end. That timeout starts
// again with each octet and each signal, so a trickling reader needs a second bound.
func (c *chip) finish(ctx context.Context, timeout time.Duration) (int, error) {
	result, err := c.await(ctx, timeout+overrun)
	if errors.Is(err, errExpired) {
		err = c.Fail(node.NoAnswer)
	}
	return result, err
}

// settle makes the chip ready for a command.
func (c *chip) settle(ctx context.Context) error {
	if err := c.Err(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if c.running {
		c.unsure = true
		if len(c.results) == 0 {
			c.interrupt()
		}
		if _, err := c.finish(ctx, pn53x.MaxTimer); err != nil {
			return err
		}
	}
	if c.unsure {
		return c.probe(ctx)
	}
	return nil
}

// probe shows that the chip is alive, and gets back in step with it: the reply
// to a cancelled command, and that to the interruption, may each spoil one try.
func (c *chip) probe(ctx context.Context) error {
	for try := 1; ; try++ {
		c.send([]byte{pn53x.GetFirmwareVersion}, probeWait)
		n, err := c.finish(ctx, probeWait)
		switch {
		case err != nil:
			return err
		case n == 2 || n == 4: // a PN531's is the shorter
			c.unsure = false
			return nil
		case n == 0 && c.reader.bus == node.I2C && try < 3: // refused while the chip wakes
		case n >= 0:
			return c.failShort()
		case n != codeIO || try == 3:
			return c.failCode(n)
		}
	}
}

func (c *chip) setUp(ctx context.Context) error {
	// The library opens a serial reader even if it could not read its version.
	if err := c.probe(ctx); err != nil || c.mode&drivers.Initiator == 0 {
		return err
	}
	return c.do(ctx, library.initInitiator)
}

func (c *chip) switchField(ctx context.Context, on bool) error {
	return c.do(ctx, func(l library) int { return l.setField(on) })
}

// do runs one of the library's own procedures.
func (c *chip) do(ctx context.Context, procedure func(library) int) error {
	if err := c.settle(ctx); err != nil {
		return err
	}
	c.start(call{do: procedure})
	result, err := c.finish(ctx, commandWait+c.reader.caps.Latency)
	if err == nil && result < 0 {
		err = c.failCode(result)
	}
	return err
}

func (c *chip) Run(ctx context.Context, command []byte, busy time.Duration) ([]byte, error) {
	if err := c.settle(ctx); err != nil {
		return nil, err
	}
	timeout := max(commandWait, busy+turnGrace) + c.reader.caps.Latency
	c.send(command, timeout)
	result, err := c.finish(ctx, timeout)
	if err != nil {
		return nil, err
	}
	return c.replyTo(command[0], result)
}

// replyTo turns the library's result into the reply.
func (c *chip) replyTo(code byte, result int) ([]byte, error) {
	switch {
	case result >= 0:
		return c.reply[:result], nil
	case result != codeIO && result != codeTimeout && result != codeAborted && pn53x.HasStatus(code) && c.reply[0] != 0:
		// The library folds silence and damage into one error, but leaves the status.
		return c.reply[:1], nil
	}
	return nil, c.failCode(result)
}

func (c *chip) Waiting(code byte) bool { return c.running && !c.unsure && c.command[0] == code }

// Watch gives the chip one turn at a time.
func (c *chip) Watch(ctx context.Context, command []byte, deadline time.Time) ([]byte, error) {
	if err := c.Err(); err != nil {
		return nil, err
	}
	if !c.Waiting(command[0]) {
		if err := c.settle(ctx); err != nil {
			return nil, err
		}
		length := turn
		if command[0] == pn53x.TgInitAsTarget && c.mode == drivers.Both && !c.interruptible() {
			// A poll comes next, and would have to sit out the turn.
			length = min(turn, time.Until(deadline))
		}
		c.turnEnds = time.Now().Add(length)
		if c.interruptible() {
			length += turnGrace
		}
		c.send(command, length)
	}
	result, err := c.await(ctx, min(time.Until(deadline), time.Until(c.turnEnds)))
	if errors.Is(err, errExpired) {
		if time.Now().Before(c.turnEnds) {
			return nil, drivers.ErrTimeout
		}
		if c.interruptible() && c.inCall.Load() {
			c.unsure = true
			c.interrupt()
		}
		result, err = c.finish(ctx, turnGrace+overrun)
	}
	if err != nil {
		return nil, err
	}
	if result == codeTimeout || result == codeIO && c.unsure {
		c.unsure = true
		if err := c.probe(ctx); err != nil {
			return nil, err
		}
		return nil, drivers.ErrTimeout
	}
	return c.replyTo(command[0], result)
}
