package drivers

import "errors"

// The four link errors. They are about the peer or the air, and leave the
// reader fit for the next tap. Test for them with errors.Is.
var (
	// ErrTimeout means that nothing arrived in time.
	ErrTimeout = errors.New("no answer in time")
	// ErrDamaged means that a frame arrived with a bad CRC, parity or length.
	ErrDamaged = errors.New("damaged frame")
	// ErrProtocol means that the peer broke the protocol's rules.
	ErrProtocol = errors.New("protocol error")
	// ErrLost means that the link is over: the peer or the field has gone.
	ErrLost = errors.New("link lost")
)

// Peers that are there, but cannot do what was asked.
var (
	// ErrNotDEP means that a card or a phone answered discovery.
	ErrNotDEP = errors.New("not an NFC-DEP peer")
	// ErrNoService means that the peer refused a connection.
	ErrNoService = errors.New("the peer does not offer the service")
)

// A Fault is a failure of the reader itself, with what its operator can do about it.
type Fault struct {
	// Cause says what is wrong, in one sentence for a person.
	Cause string
	// Remedy says what mends it, with the exact command where there is one.
	Remedy string
	// Err is the underlying error, if there is one.
	Err error
}

// Error returns the cause.
func (f *Fault) Error() string {
	if f.Err == nil {
		return f.Cause
	}
	return f.Cause + ": " + f.Err.Error()
}

// Unwrap returns the underlying error.
func (f *Fault) Unwrap() error { return f.Err }
