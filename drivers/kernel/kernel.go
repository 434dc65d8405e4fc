package kernel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

const (
	minMIU    = 128
	maxMIU    = 2175
	maxWindow = 15

	// linkTimeout is the LTO that we announce. A Linux peer takes twice this to
	// see that we have gone: 1 s, where the kernel's default makes it 3 s.
	linkTimeout = 500 * time.Millisecond
	ltoUnit     = 10 * time.Millisecond

	// tidyTimeout bounds the commands that end a poll or a link.
	tidyTimeout = time.Second
)

// A Device is an open reader. Close may be called from any goroutine; calls of
// Link must not overlap.
type Device struct {
	info    Info
	control *control
	poller  poller
	release func()

	// life ends, with a fault for its cause, when the device is closed or removed.
	life context.Context
	fail context.CancelCauseFunc

	// turn is held from the start of Link until it fails or its link has been dismantled.
	turn chan struct{}
	saps sapKeeper // guarded by turn

	closing sync.Once
}

var _ drivers.Linker = (*Device)(nil)

// Open takes a reader and powers it up. The name is the kernel's, such as nfc0,
// or an [Info.StableName]. Once a process has opened a reader by the kernel's
// name, that name follows the reader through replugs, whatever its new number.
//
// The error is a [*drivers.Fault].
func Open(name string, mode drivers.Mode) (*Device, error) {
	c, err := dialControl()
	if err != nil {
		return nil, err
	}
	d, err := open(c, name, mode)
	if err != nil {
		c.close()
	}
	return d, err
}

func open(c *control, name string, mode drivers.Mode) (*Device, error) {
	present, err := list(c, "/sys")
	if err != nil {
		return nil, err
	}
	info, ok := names.find(name, present)
	if !ok {
		return nil, faultNoDevice(name, present)
	}
	if err := checkMode(info, mode); err != nil {
		return nil, err
	}
	// A sandbox may allow netlink and forbid AF_NFC: say so now, not at the first tap.
	probe, err := newSocket(unix.SOCK_STREAM)
	if err != nil {
		return nil, faultSocket(err)
	}
	probe.close()

	d := &Device{info: info, control: c, poller: poller{commander: c, device: info}, turn: make(chan struct{}, 1)}
	if d.release, err = claim(info); err != nil {
		return nil, err
	}
	if err := d.poller.powerUp(context.Background()); err != nil {
		d.release()
		return nil, explain(info, err)
	}
	d.life, d.fail = context.WithCancelCause(context.Background())
	return d, nil
}

func checkMode(device Info, mode drivers.Mode) error {
	switch {
	case device.Modes == 0:
		return &drivers.Fault{Cause: device.Name + " reads cards only: it has no NFC-DEP", Remedy: "use another reader"}
	case mode == 0 || mode&^device.Modes != 0:
		return &drivers.Fault{
			Cause:  fmt.Sprintf("%s cannot work in mode %v", device.Name, mode),
			Remedy: fmt.Sprintf("set mode = %q, or use another reader", device.Modes),
		}
	}
	return nil
}

// Info describes the reader as it was when it was opened.
func (d *Device) Info() Info { return d.info }

// Capabilities implements [drivers.Device]. The kernel picks the rate and the
// frame size itself, up to these.
func (d *Device) Capabilities() drivers.Capabilities {
	return drivers.Capabilities{Modes: d.info.Modes, MaxRate: drivers.Rate424, MaxFrame: 254}
}

// Link implements [drivers.Linker].
func (d *Device) Link(ctx context.Context, cfg drivers.LinkConfig) (drivers.Link, error) {
	cfg.MIU = cmp.Or(cfg.MIU, maxMIU)
	if err := checkConfig(d.info, cfg); err != nil {
		return nil, err
	}
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(d.life, cancel)()

	l, err := d.link(waiting, cfg)
	switch {
	case err == nil:
		return l, nil
	case d.life.Err() != nil:
		return nil, context.Cause(d.life)
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, drivers.ErrNotDEP), errors.Is(err, drivers.ErrTimeout), errors.Is(err, drivers.ErrLost):
		return nil, err
	}
	return nil, explain(d.info, err)
}

func (d *Device) link(ctx context.Context, cfg drivers.LinkConfig) (*link, error) {
	select {
	case d.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := cmp.Or(d.life.Err(), ctx.Err()); err != nil {
		<-d.turn
		return nil, err
	}
	l := newLink(d, cfg)
	err := l.prepare()
	if err == nil {
		l.peer, err = d.poller.wait(ctx, cfg.Mode, cfg.MIU, l.events.events)
	}
	if err != nil {
		l.end(err)
		l.dismantle()
		return nil, err
	}
	l.start()
	return l, nil
}

func checkConfig(device Info, cfg drivers.LinkConfig) error {
	if cfg.MIU < minMIU || cfg.MIU > maxMIU {
		return &drivers.Fault{
			Cause:  fmt.Sprintf("LLCP has no MIU of %d", cfg.MIU),
			Remedy: fmt.Sprintf("set miu between %d and %d", minMIU, maxMIU),
		}
	}
	for _, service := range cfg.Listen {
		if err := checkName(service); err != nil {
			return &drivers.Fault{Cause: "a service cannot be offered", Remedy: "give it a shorter name", Err: err}
		}
	}
	return checkMode(device, cfg.Mode)
}

// checkName refuses a name that does not fit the kernel's socket address.
func checkName(service string) error {
	if service == "" || len(service) > unix.NFC_LLCP_MAX_SERVICE_NAME {
		return fmt.Errorf("the kernel takes service names of 1 to %d octets, and %q has %d",
			unix.NFC_LLCP_MAX_SERVICE_NAME, service, len(service))
	}
	return nil
}

// Close implements [drivers.Device]. It drops the link, if there is one, and
// powers the reader down.
func (d *Device) Close() error {
	d.closing.Do(func() {
		d.fail(faultClosed(d.info))
		d.turn <- struct{}{}
		d.saps.close()
		ctx, cancel := context.WithTimeout(context.Background(), tidyTimeout)
		defer cancel()
		d.poller.powerDown(ctx)
		d.control.close()
		d.release()
	})
	return nil
}
