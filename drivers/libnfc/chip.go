package libnfc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"example.com/nfcsec/drivers"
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
)

// interruption wakes a PN532 on a serial line and sends it an empty echo test. A new
// command cancels the running one, and the library gives up at the unexpected ACK.
//
// The library's own ways to end a wait will not do. An abort that comes too early is
// lost and leaks a descriptor. After a timeout it discards input for 50 ms while the
// chip listens on, so that an initiator is selected and then never answered.
var interruption = []byte{
	0x55, 0x55, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
	0x00, 0x00, 0xFF, 0x03, 0xFD, 0xD4, cmdDiagnose, 0x00, 0x2C, 0x00,
}

var errExpired = errors.New("the call is still running")

// A chip runs a reader's commands on a goroutine of their own, so that a caller
// can leave one that blocks. Only Close may be called beside another method.
type chip struct {
	reader *reader
	claim  *claim

	calls   chan call
	results chan int
	inCall  atomic.Bool
	failed  atomic.Bool
	once    sync.Once

	// The worker's while running is set.
	command, reply [maxCommand]byte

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

func newChip(lib library, rd *reader, held *claim) *chip {
	c := &chip{reader: rd, claim: held, calls: make(chan call, 1), results: make(chan int, 1), timer: time.NewTimer(time.Hour)}
	go c.work(lib)
	return c
}

func (c *chip) work(lib library) {
	defer c.claim.release()
	defer lib.close()
	for {
		select {
		case <-c.claim.leaving:
			return
		case k := <-c.calls:
			c.inCall.Store(true)
			var result int
			switch {
			case isClosed(c.claim.leaving):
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
	if c.reader.bus == busI2C && result <= 0 && c.reply[0] == 0 && time.Since(began) >= k.timeout {
		return codeTimeout
	}
	return result
}

func (c *chip) Close() error {
	c.once.Do(func() {
		close(c.claim.leaving)
		if c.inCall.Load() {
			c.interrupt()
		}
	})
	if !c.failed.Load() { // else the library is about to wait for answers that will not come
		select {
		case <-c.claim.released:
		case <-time.After(closeWait):
		}
	}
	return nil
}

func (c *chip) interruptible() bool { return c.reader.driver == driverUART }

func (c *chip) interrupt() {
	if c.interruptible() {
		c.claim.write(interruption)
	}
}

// fail ends the chip's use, unless that has happened already.
func (c *chip) fail(how string) error {
	if c.usable() == nil {
		c.fault = c.reader.failed(how)
		c.failed.Store(true)
	}
	return c.fault
}

func (c *chip) failCode(code int) error {
	switch code {
	case codeTimeout, codeUSBTimeout:
		return c.fail("does not answer")
	case codeIO:
		return c.fail("sent a broken reply")
	case codeAborted:
		return c.fail("sent a status that libnfc cannot handle")
	}
	return c.fail(fmt.Sprintf("failed with libnfc error %d", code))
}

func (c *chip) failShort() error { return c.fail("sent an empty or cut reply") }

func (c *chip) usable() error {
	if c.fault == nil && isClosed(c.claim.leaving) {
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
	case <-c.claim.leaving:
		return 0, c.usable()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// finish waits for a call that the library's own timeout should end. That timeout starts
// again with each octet and each signal, so a trickling reader needs a second bound.
func (c *chip) finish(ctx context.Context, timeout time.Duration) (int, error) {
	result, err := c.await(ctx, timeout+overrun)
	if errors.Is(err, errExpired) {
		err = c.fail("does not answer")
	}
	return result, err
}

// settle makes the chip ready for a command.
func (c *chip) settle(ctx context.Context) error {
	if err := c.usable(); err != nil {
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
		if _, err := c.finish(ctx, maxChipTimer); err != nil {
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
		c.send([]byte{cmdGetFirmwareVersion}, probeWait)
		n, err := c.finish(ctx, probeWait)
		switch {
		case err != nil:
			return err
		case n == 2 || n == 4: // a PN531's is the shorter
			c.unsure = false
			return nil
		case n >= 0:
			return c.failShort()
		case n != codeIO || try == 3:
			return c.failCode(n)
		}
	}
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

// run runs a command that the chip ends by itself, within busy. The reply is
// valid until the next command.
func (c *chip) run(ctx context.Context, command []byte, busy time.Duration) ([]byte, error) {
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
	case result != codeIO && result != codeTimeout && result != codeAborted && hasStatus(code) && c.reply[0] != 0:
		// The library folds silence and damage into one error, but leaves the status.
		return c.reply[:1], nil
	}
	return nil, c.failCode(result)
}

// waiting reports whether the command with this code is running.
func (c *chip) waiting(code byte) bool { return c.running && !c.unsure && c.command[0] == code }

// watch runs a command that waits for the peer without end. It returns
// [drivers.ErrTimeout] at the deadline, when the command runs on for the next
// watch to take up, or sooner, when its turn is over.
func (c *chip) watch(ctx context.Context, command []byte, deadline time.Time, length time.Duration) ([]byte, error) {
	if err := c.usable(); err != nil {
		return nil, err
	}
	if !c.waiting(command[0]) {
		if err := c.settle(ctx); err != nil {
			return nil, err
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
