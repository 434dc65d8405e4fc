//go:build pkcs11

package credential

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/pkcs11"
	"golang.org/x/sync/semaphore"
)

const (
	// restartWait is how long a restart holds up new calls while it waits for those under way.
	restartWait = time.Second
	// sessionPause is the pause between tries to get a session from a token that has none to spare.
	sessionPause = 2 * time.Millisecond
	// everyCall is the weight of library.calls that excludes all others.
	everyCall = math.MaxInt32
)

var errLibraryBusy = errors.New("a call to the token's library has not returned: if this lasts, restart the program")

// A library is a PKCS #11 module. A process initialises it once and logs in to
// each token once, so all keys share it and its sessions. Sessions are read-only
// and opened only as needed, since a smart card may have just one.
type library struct {
	path string
	keys atomic.Int64 // that are open

	// calls is a lock whose wait can be given up: each use holds 1, and a restart holds everyCall.
	calls  *semaphore.Weighted
	module *pkcs11.Ctx // nil until it is initialised
	starts uint64      // how often it has been

	mu   sync.Mutex
	idle map[uint][]pkcs11.SessionHandle // by slot
}

var libraries sync.Map // by real path

// openLibrary counts one more key of the library at path, until release.
func openLibrary(path string) (*library, error) {
	file, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, fmt.Errorf("module-path: %w: name the token's PKCS #11 library", cmp.Or(errors.Unwrap(err), err))
	}
	shared, _ := libraries.LoadOrStore(file, &library{path: path, calls: semaphore.NewWeighted(everyCall)})
	l := shared.(*library)
	l.keys.Add(1)
	return l, nil
}

// release finalises the library after its last key, which logs out.
func (l *library) release(ctx context.Context) error {
	if l.keys.Add(-1) > 0 {
		return nil
	}
	return l.alone(ctx, func() error {
		if l.keys.Load() == 0 {
			l.stop()
		}
		return nil
	})
}

// use calls f while the library is initialised, and stays so.
func (l *library) use(ctx context.Context, f func() error) error {
	for {
		if l.calls.Acquire(ctx, 1) != nil {
			return errLibraryBusy
		}
		if l.module != nil {
			defer l.calls.Release(1)
			return f()
		}
		starts := l.starts
		l.calls.Release(1)
		if err := l.restart(ctx, starts); err != nil {
			return err
		}
	}
}

// restart initialises the library afresh, unless it has been since the given
// start. Many see a token that was put back only then (PKCS #11 2.40, 5.5, C_GetSlotList).
func (l *library) restart(ctx context.Context, since uint64) error {
	err := l.alone(ctx, func() error {
		if l.module != nil && l.starts != since {
			return nil
		}
		if l.stop(); l.keys.Load() == 0 {
			return errTokenClosed
		}
		module := pkcs11.New(l.path)
		if module == nil {
			return errors.New("failed to open module: module-path must name a PKCS #11 library for this machine")
		}
		if err := module.Initialize(); err != nil && !errors.Is(err, pkcs11.Error(pkcs11.CKR_CRYPTOKI_ALREADY_INITIALIZED)) {
			module.Destroy()
			return fmt.Errorf("the token's library does not start (%w): check its own configuration", err)
		}
		l.module, l.idle = module, map[uint][]pkcs11.SessionHandle{}
		l.starts++
		return nil
	})
	// What kept it busy may be another call's restart, and its login.
	if errors.Is(err, errLibraryBusy) && l.calls.Acquire(ctx, 1) == nil {
		defer l.calls.Release(1)
		if l.starts != since {
			return nil
		}
	}
	return err
}

// alone calls f while no call is in the library, as C_Finalize requires (5.4).
func (l *library) alone(ctx context.Context, f func() error) error {
	soon, cancel := context.WithTimeout(ctx, restartWait)
	defer cancel()
	if l.calls.Acquire(soon, everyCall) != nil {
		return errLibraryBusy
	}
	defer l.calls.Release(everyCall)
	return f()
}

func (l *library) stop() {
	if l.module != nil {
		_ = l.module.Finalize() // the token may be gone
		l.module.Destroy()
	}
	l.module, l.idle = nil, nil
}

// The methods below are called within use.

// withSession lends f a session of a slot, and closes one that no longer works.
func (l *library) withSession(ctx context.Context, slot uint, f func(session) error) error {
	for ; ctx.Err() == nil; time.Sleep(sessionPause) {
		handle, found := l.takeIdle(slot)
		if !found {
			var err error
			if handle, err = l.module.OpenSession(slot, pkcs11.CKF_SERIAL_SESSION); errors.Is(err, pkcs11.Error(pkcs11.CKR_SESSION_COUNT)) {
				continue
			} else if err != nil {
				return fmt.Errorf("the token opens no session: %w", err)
			}
		}
		err := f(session{l.module, handle})
		// Any other stays open, since closing the last would log out every key.
		if err == nil || l.works(handle) {
			l.mu.Lock()
			l.idle[slot] = append(l.idle[slot], handle)
			l.mu.Unlock()
			return err
		}
		_ = l.module.CloseSession(handle)
		if !found {
			return err
		}
	}
	return errTokenSilent
}

func (l *library) works(handle pkcs11.SessionHandle) bool {
	_, err := l.module.GetSessionInfo(handle)
	return err == nil
}

func (l *library) takeIdle(slot uint) (handle pkcs11.SessionHandle, found bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if idle := l.idle[slot]; len(idle) > 0 {
		l.idle[slot] = idle[:len(idle)-1]
		return idle[len(idle)-1], true
	}
	return 0, false
}

// findSlot finds the token by the most exact of the URI's attributes.
func (l *library) findSlot(uri *tokenURI) (uint, error) {
	slots, err := l.module.GetSlotList(true)
	if err != nil {
		return 0, fmt.Errorf("could not find the token (%w)", err)
	}
	for _, slot := range slots {
		switch token, err := l.module.GetTokenInfo(slot); {
		case err != nil: // another token's fault is not this one's
		case uri.serial != "" && token.SerialNumber == uri.serial,
			uri.serial == "" && uri.token != "" && token.Label == uri.token,
			uri.serial == "" && uri.token == "" && slot == uint(*uri.slot):
			return slot, nil
		}
	}
	return 0, errors.New("could not find the token")
}
