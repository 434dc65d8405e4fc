package kernel

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

const (
	// The kernel does not tell whether a poll still runs, so it is begun anew from
	// time to time: a driver that has stalled then either recovers or refuses. That
	// can spoil a discovery, so it is rare, but for the first time, which clears
	// what the last link may have left running in the driver.
	firstRenewal = 2 * time.Second
	renewal      = 10 * time.Second
	// maxRefusals is how many polls in a row a driver may refuse.
	maxRefusals = 3

	// activation bounds the wait for a link once a target is found. A failure is
	// never reported.
	activation = time.Second
	// settling lets a driver finish with an aborted command, which it does after
	// the call that aborts it has returned.
	settling = 30 * time.Millisecond
	// cardPause keeps a card that lies on the reader from being found without pause.
	cardPause = 200 * time.Millisecond
)

var (
	errDriverFailed = errors.New("its driver reported a failure")
	errRefused      = errors.New("its driver refuses to poll")
	errRefusedNCI   = fmt.Errorf(`%w, as it does for good once it has met a badge with no LLCP, such as one on the carrier "dep"`, errRefused)
)

// A peer is the other end of a link that has come up.
type peer struct {
	role   drivers.Mode // ours
	target uint32       // its index, if we are the initiator
}

// A poller takes a device from idle to linked and back. It knows the kernel
// only through commands and events. Only linked may be called concurrently.
type poller struct {
	commander
	device Info

	quiet    time.Time // no poll begins before this
	refusals int
	armed    bool // see disarm
}

func (p *poller) command(ctx context.Context, command uint8, target uint32) error {
	_, err := p.do(ctx, request{command: command, device: p.device.index, target: target})
	return err
}

func (p *poller) targets(ctx context.Context) ([]report, error) {
	return p.do(ctx, request{command: unix.NFC_CMD_GET_TARGET, device: p.device.index})
}

// powerUp readies the device, whatever state a process that died has left it in.
func (p *poller) powerUp(ctx context.Context) error {
	if err := p.command(ctx, unix.NFC_CMD_DEV_UP, 0); err != nil && !errors.Is(err, unix.EALREADY) {
		return err
	}
	if err := p.idle(ctx); err != nil || !p.device.isNCI() {
		return err
	}
	// Its refusal can outlast a loss of power, so the reader is down until a poll starts.
	if err := p.start(ctx, drivers.Initiator); err != nil {
		p.powerDown(ctx)
		return err
	}
	return p.idle(ctx)
}

func (p *poller) powerDown(ctx context.Context) {
	// A driver that refuses to poll is still at work, and may hang if it loses power.
	if p.refusals == 0 && sleep(ctx, time.Until(p.quiet)+settling) == nil {
		_ = p.command(ctx, unix.NFC_CMD_DEV_DOWN, 0) // it may be gone
	}
}

// idle ends our poll, the link, and a target that was activated but never
// linked. It fails with EBUSY if another program polls.
func (p *poller) idle(ctx context.Context) error {
	if err := p.stop(ctx); err != nil {
		return err
	}
	if err := p.command(ctx, unix.NFC_CMD_DEP_LINK_DOWN, 0); err != nil && !errors.Is(err, unix.EALREADY) {
		return err
	}
	targets, err := p.targets(ctx)
	for _, t := range targets {
		_ = p.command(ctx, unix.NFC_CMD_DEACTIVATE_TARGET, t.target) // fails unless it is the active one
	}
	p.disarm(ctx)
	p.hold(settling)
	return err
}

// disarm follows the stop of a poll in both roles. In stopping one, pn533 may arm the
// timer that ends its turn as a listener, which then divides by zero and brings the
// kernel down. Stopping a poll that has no such turn clears the timer for good.
func (p *poller) disarm(ctx context.Context) {
	if !p.armed {
		return
	}
	_, _ = p.do(ctx, p.startRequest(drivers.Initiator)) // if the reader has failed, the next poll says so
	p.armed = p.stop(ctx) != nil || ctx.Err() != nil
}

// stop ends our poll, if one runs.
func (p *poller) stop(ctx context.Context) error {
	if err := p.command(ctx, unix.NFC_CMD_STOP_POLL, 0); !errors.Is(err, unix.EINVAL) {
		return err
	}
	return nil
}

func (p *poller) hold(d time.Duration) {
	if until := time.Now().Add(d); until.After(p.quiet) {
		p.quiet = until
	}
}

// linked reports whether a link is up. It fails if the device has gone.
func (p *poller) linked(ctx context.Context) (bool, error) {
	// A device that is being removed loses its LLCP first.
	if err := p.command(ctx, unix.NFC_CMD_LLC_GET_PARAMS, 0); err != nil {
		return false, err
	}
	state, err := p.do(ctx, request{command: unix.NFC_CMD_GET_DEVICE, device: p.device.index})
	return len(state) == 1 && state[0].rfMode != unix.NFC_RF_NONE, err
}

// wait polls until a link is up. After an error the caller calls idle.
func (p *poller) wait(ctx context.Context, mode drivers.Mode, miu int, events <-chan report) (peer, error) {
	if err := sleep(ctx, time.Until(p.quiet)); err != nil {
		return peer{}, err
	}
	params := request{command: unix.NFC_CMD_LLC_SET_PARAMS, device: p.device.index, miu: miu}
	if _, err := p.do(ctx, params); errors.Is(err, unix.EINPROGRESS) {
		return peer{}, fmt.Errorf("a peer came between two polls: %w", drivers.ErrLost)
	} else if err != nil {
		return peer{}, err
	}
	for length := firstRenewal; ; length = renewal {
		event, err := p.round(ctx, mode, length, events)
		if event.isArrival() {
			p.armed = false
		}
		switch {
		case err != nil:
			return peer{}, err
		case event.command == unix.NFC_CMD_DEP_LINK_UP:
			p.refusals = 0
			return event.peer(), nil
		case event.command == unix.NFC_EVENT_TARGETS_FOUND:
			return p.activate(ctx, events)
		}
		p.disarm(ctx)
	}
}

// round runs one poll. It returns the zero report if nobody came.
//
// In mode both it is the driver that takes turns between the roles. It alone
// can change role without cutting a discovery short.
func (p *poller) round(ctx context.Context, mode drivers.Mode, length time.Duration, events <-chan report) (report, error) {
	if err := p.start(ctx, mode); err != nil {
		return report{}, err
	}
	for requests := p.device.requests(); length > 0; length -= checkInterval {
		if event, err := await(ctx, events, checkInterval, report.isArrival); err != nil || event.command != 0 {
			return event, err
		}
		if p.device.blocked() {
			return report{}, unix.ERFKILL
		}
		// Two drivers end a poll in silence, each for its own reasons.
		switch before := requests; {
		case p.device.isNCI(): // a card of a protocol that it does not know; nothing shows it
			length = 0
		case p.device.isPN533() && mode&drivers.Target != 0: // an initiator with no LLCP
			_, _ = p.do(ctx, p.startRequest(mode)) // refused, and harmless, if the poll runs
		case requests != "": // an error on the bus
			if requests, length = p.device.requests(), renewal; requests == before {
				length = 0
			}
		}
	}
	if err := p.stop(ctx); err != nil {
		return report{}, err
	}
	// A peer may have come just before the stop.
	return await(ctx, events, 2*settling, report.isArrival)
}

func (p *poller) startRequest(mode drivers.Mode) request {
	start := request{command: unix.NFC_CMD_START_POLL, device: p.device.index}
	if mode&drivers.Initiator != 0 {
		start.initiator = p.device.polled()
	}
	if mode&drivers.Target != 0 {
		start.listener = unix.NFC_PROTO_NFC_DEP_MASK
	}
	return start
}

func (p *poller) start(ctx context.Context, mode drivers.Mode) error {
	if p.device.blocked() {
		return unix.ERFKILL
	}
	p.armed = mode == drivers.Both && p.device.isPN533()
	if _, err := p.do(ctx, p.startRequest(mode)); !errors.Is(err, unix.EBUSY) {
		p.refusals = 0
		return err
	}
	// If it is not another program that polls, a link may be coming up. Or the
	// driver met an initiator without LLCP, and listens on while the kernel's core
	// believes that it has stopped. Either way an event may yet come.
	if err := p.stop(ctx); err != nil {
		return err
	}
	if p.device.isNCI() {
		return errRefusedNCI
	}
	if p.refusals++; p.refusals > maxRefusals {
		return errRefused
	}
	return nil
}

// activate links with a target that the poll found. It must not dawdle: a
// target waits only 300 ms for its ATR_REQ.
func (p *poller) activate(ctx context.Context, events <-chan report) (peer, error) {
	targets, err := p.targets(ctx)
	if err != nil {
		return peer{}, err
	}
	if len(targets) == 0 && !p.device.isNCI() { // which says so of two cards that it does not know
		return peer{}, errDriverFailed // this is how a driver says so
	}
	for _, t := range targets {
		if t.protocols&unix.NFC_PROTO_NFC_DEP_MASK == 0 {
			continue
		}
		// A refusal is no verdict: pn533 may have brought the link up by itself.
		refusal := p.command(ctx, unix.NFC_CMD_DEP_LINK_UP, t.target)
		if errors.Is(refusal, unix.ENODEV) || errors.Is(refusal, errStuck) {
			return peer{}, refusal
		}
		event, err := await(ctx, events, activation, report.isLinkUp)
		if err == nil && event.command == 0 {
			err = fmt.Errorf("an NFC-DEP target left, or has no LLCP: %w", drivers.ErrTimeout)
		}
		return event.peer(), err
	}
	p.hold(cardPause)
	return peer{}, drivers.ErrNotDEP
}

// await returns the first event that is wanted, or the zero report when the time is up.
func await(ctx context.Context, events <-chan report, d time.Duration, wanted func(report) bool) (report, error) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for {
		select {
		case event := <-events:
			if wanted(event) {
				return event, nil
			}
		case <-timer.C:
			if len(events) == 0 {
				return report{}, nil
			}
			timer.Reset(0)
		case <-ctx.Done():
			return report{}, ctx.Err()
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	_, err := await(ctx, nil, d, nil)
	return err
}
