package kernel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// dialTimeout bounds a CONNECT: the kernel ignores most of the reasons for a DM.
const dialTimeout = 10 * time.Second

// Dial implements drivers.Link.
func (l *link) Dial(ctx context.Context, service string) (drivers.Conn, error) {
	if err := checkName(service); err != nil {
		return nil, err
	}
	if err := l.Err(); err != nil {
		return nil, err
	}
	s, err := newStream(l.cfg.MIU)
	if err != nil {
		return nil, faultSocket(err)
	}
	if err = l.connect(ctx, s, service); err == nil {
		c, err := l.attach(s, func() {})
		if err != nil {
			return nil, err
		}
		return c, nil
	}
	s.close()
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case !l.check():
		return nil, l.Err()
	case errors.Is(err, io.EOF):
		err = drivers.ErrNoService
	case errors.Is(err, context.DeadlineExceeded):
		err = drivers.ErrTimeout
	}
	return nil, fmt.Errorf("connecting to %q: %w", service, err)
}

// connect returns io.EOF if the peer refuses.
func (l *link) connect(ctx context.Context, s *socket, service string) error {
	// The kernel does not wake a connecting socket when the link drops.
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	defer context.AfterFunc(l.life, cancel)()

	// This is for the sake of a Linux peer's count of SAPs, so the answer is not awaited.
	lookUp := request{command: unix.NFC_CMD_LLC_SDREQ, device: l.device.info.index, service: service}
	if _, err := l.device.control.do(ctx, lookUp); err != nil {
		return err
	}
	address := &unix.SockaddrNFCLLCP{
		DeviceIdx:   l.device.info.index,
		TargetIdx:   l.peer.target,
		NFCProtocol: unix.NFC_PROTO_NFC_DEP,
		ServiceName: service,
	}
	err := s.control(func(fd int) error { return unix.Connect(fd, address) })
	if !errors.Is(err, unix.EINPROGRESS) {
		return err
	}
	var state int16
	err = s.awaitWrite(ctx, func(fd uintptr) bool {
		state = readiness(int(fd))
		return state&(unix.POLLOUT|unix.POLLHUP) != 0
	})
	// A refusal leaves an error. A peer that accepted and has already disconnected
	// leaves none, or else data to read.
	if err == nil && state&unix.POLLERR != 0 && state&unix.POLLIN == 0 {
		return io.EOF
	}
	return err
}
