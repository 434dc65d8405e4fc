// Package stack joins readers, carriers and NFC-SEC: it keeps readers
// alive, and turns each tap into a secure channel or a shared secret for
// whoever waits for one.
//
// A program can embed it with no daemon. It is handed its drivers as
// [drivers.Opener]s, and imports none itself.
//
// # A tap, through the code
//
//  1. A goroutine for each reader opens the device, and reopens it when it fails
//     or hangs (reader.go, watchdog.go).
//  2. It polls or listens, and brings up the carrier (internal/carrier/finder.go).
//     The link gets its own goroutine, which answers the peer while a handshake waits.
//  3. Each service gets a goroutine and one outcome. A handshake starts only when
//     an app waits (tap.go, sender.go, recipient.go).
//  4. The handshake claims an app only once the peer has passed every check, so a
//     stranger at one reader keeps no app from another (service.go, entity.go).
//  5. The ends take turns until the channel ends (turns.go, channel.go). The end
//     that owes the next PDU keeps the air until that is ready, and the other hands
//     it straight back. So data goes in the first frame that can take it.
//
// One observer sees every frame, and feeds traces, metrics and benchmarks alike.
package stack

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// ErrStopped means that the stack was closed, or that an update took the service away.
var ErrStopped = errors.New("the service has stopped")

// settleTime bounds how long New and Update wait to learn whether new readers are up.
const settleTime = time.Second

// A Stack runs readers and services. Its methods may be called concurrently.
type Stack struct {
	onEvent func(Event)

	updating sync.Mutex // held throughout Update and Close

	mu       sync.Mutex // also guards the marked fields of reader, service, Wait and attempt
	closed   bool
	readers  []*reader
	services []*service
	channels []*Channel
	lastID   uint64
}

// New starts a stack. A reader that cannot be opened is no error: it is down
// until it can.
//
// onEvent may be nil. It is called from the readers' goroutines, in order for
// each reader and service, and holds up that tap until it returns.
func New(cfg Config, onEvent func(Event)) (*Stack, error) {
	s := &Stack{onEvent: onEvent}
	if err := s.Update(cfg); err != nil {
		return nil, err
	}
	return s, nil
}

// Update changes the configuration, or on error nothing. New credentials apply
// from the next handshake, and open channels go on, even of a service that is gone.
//
// A reader is restarted only if its Device, Mode, carriers, Rate or MIU changed.
// Otherwise it takes the new Services and Repeat, and keeps its Open and Observer.
func (s *Stack) Update(cfg Config) error {
	if err := cfg.Check(); err != nil {
		return err
	}
	s.updating.Lock()
	defer s.updating.Unlock()
	if s.closed {
		return ErrStopped
	}
	s.apply(cfg)
	return nil
}

// Close ends every wait and channel, tells the peers, and releases the readers.
func (s *Stack) Close() error {
	s.updating.Lock()
	defer s.updating.Unlock()
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.apply(Config{})
	return nil
}

// Revoke ends the open channel that has the given [Info.ID] at once, as [Revoked]
// and with cause as [End.Err], whatever its peer does. It drops the messages that
// wait to be sent and those that the app has not read. The peer gets TMN, after
// any PDU that is already on its way. Revoke does not wait, and does nothing if
// no such channel is open.
func (s *Stack) Revoke(id uint64, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.channels {
		if c.info.ID == id {
			c.revoke(cause)
		}
	}
}

func (s *Stack) apply(cfg Config) {
	s.mu.Lock()
	s.setServices(cfg.Services)
	added, removed := s.setReaders(cfg.Readers)
	for _, svc := range s.services {
		svc.dismissStranded()
	}
	s.mu.Unlock()

	// An old reader lets go of its device before a new one asks for it.
	for _, r := range removed {
		r.stop()
	}
	awaitAll(removed, abandonTime, func(r *reader) <-chan struct{} { return r.stopped })
	for _, r := range added {
		r.start()
	}
	awaitAll(added, settleTime, func(r *reader) <-chan struct{} { return r.settled })
}

// awaitAll waits until a channel of each reader is closed, for at most limit in all.
func awaitAll(readers []*reader, limit time.Duration, which func(*reader) <-chan struct{}) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	for _, r := range readers {
		select {
		case <-which(r):
		case <-ctx.Done():
		}
	}
}

func (s *Stack) setServices(configs []Service) {
	var next []*service
	for _, cfg := range configs {
		svc := s.service(cfg.Name)
		if svc == nil || svc.role != cfg.Role {
			svc = newService(s, cfg)
		}
		svc.setSecurity(cfg.Security)
		next = append(next, svc)
	}
	for _, svc := range s.services {
		if !slices.Contains(next, svc) {
			svc.dismiss(ErrStopped, func(*Wait) bool { return true })
		}
	}
	s.services = next
}

func (s *Stack) setReaders(configs []Reader) (added, removed []*reader) {
	var next []*reader
	for _, cfg := range configs {
		r := s.reader(cfg.Name)
		if r == nil || !cfg.sameLink(r.config) {
			r = newReader(s, cfg)
			added = append(added, r)
		}
		r.offer(slices.DeleteFunc(slices.Clone(s.services), func(svc *service) bool {
			return !cfg.Offers(svc.name) || !cfg.carries(svc.role)
		}), cfg.Repeat)
		next = append(next, r)
	}
	removed = slices.DeleteFunc(s.readers, func(r *reader) bool { return slices.Contains(next, r) })
	s.readers = next
	return added, removed
}

func (s *Stack) service(name string) *service {
	if i := slices.IndexFunc(s.services, func(svc *service) bool { return svc.name == name }); i >= 0 {
		return s.services[i]
	}
	return nil
}

func (s *Stack) reader(name string) *reader {
	if i := slices.IndexFunc(s.readers, func(r *reader) bool { return r.config.Name == name }); i >= 0 {
		return s.readers[i]
	}
	return nil
}

// Healthy returns an error if a driver is stuck in a call that closing its
// device did not end. A reader that is merely down is healthy: only a stuck one
// needs the process restarted.
func (s *Stack) Healthy() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.readers {
		if r.watchdog.wedged() {
			return fmt.Errorf("the driver of reader %q is stuck", r.config.Name)
		}
	}
	return nil
}

func (s *Stack) emit(e Event) {
	if s.onEvent != nil {
		s.onEvent(e)
	}
}
