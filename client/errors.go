package client

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// Match these with [errors.Is].
var (
	// ErrNoDaemon means that the daemon cannot be reached, is stopping, or went away.
	ErrNoDaemon = errors.New("nfcsecd is not there")
	// ErrNoPeer means that [Options.Timeout] ran out.
	ErrNoPeer = errors.New("no peer came in time")
	// ErrMessageSize means that a message is empty or longer than [MaxMessage].
	ErrMessageSize = fmt.Errorf("a message must have 1 to %d octets", MaxMessage)
	// ErrOverflow means that an [EventStream] was read too slowly, and has missed events.
	ErrOverflow = errors.New("events came faster than they were read, and some are lost")
)

// An Error is the daemon's refusal of a request.
type Error struct {
	Code    string // such as [CodeNoSuchService]
	Message string
	// Refusal is the last refusal before a wait for a secret timed out, or nil.
	Refusal *Refusal
}

// Error returns the message and the code.
func (e *Error) Error() string { return fmt.Sprintf("%s (%s)", plain(e.Message), plain(e.Code)) }

// Is matches [ErrNoPeer] for a time-out and [ErrNoDaemon] for a shutdown.
func (e *Error) Is(target error) bool {
	return target == ErrNoPeer && e.Code == CodeTimeout || target == ErrNoDaemon && e.Code == CodeShutdown
}

// Unwrap returns the refusal, if there is one.
func (e *Error) Unwrap() error { return e.Refusal.orNil() }

// A Refusal is a handshake that failed, because this end refused the peer or the peer this end.
type Refusal struct {
	Reader, Suite string
	// Reason is a word such as "untrusted", "revoked" or "rejected-by-peer".
	Reason string
	// Message is the reason in full. It may quote text from the peer.
	Message string
	// Peer is who the peer claimed to be, as far as is known.
	Peer Peer
}

func refusalOf(event *Event) *Refusal {
	r := &Refusal{Reader: event.Reader, Suite: event.Suite, Reason: event.Reason, Message: event.Message}
	if event.Peer != nil {
		r.Peer = *event.Peer
	}
	return r
}

// Error returns the claimed name, the reason and the message.
func (r *Refusal) Error() string {
	text := "refused"
	if r.Peer.Name != "" {
		text += " " + strconv.QuoteToGraphic(r.Peer.Name)
	}
	return text + ": " + explain(r.Reason, r.Message)
}

func (r *Refusal) orNil() error {
	if r == nil {
		return nil
	}
	return r
}

// An EndError reports a channel, or the wait for one, that has ended.
type EndError struct {
	Reason  string // such as [EndLinkLost]
	Message string // may be empty
	// Unacknowledged counts the last messages written, which may not have reached the peer's daemon.
	Unacknowledged int
	// Refusal is the last refusal of a wait that ended without a channel, or nil.
	Refusal *Refusal
}

// Error returns the reason and what was lost.
func (e *EndError) Error() string {
	text := "the channel ended: " + explain(e.Reason, e.Message)
	if e.Reason == EndNoPeer {
		text = ErrNoPeer.Error() + " (" + EndNoPeer + ")"
	}
	switch {
	case e.Unacknowledged == 1:
		text += "; 1 message is unacknowledged"
	case e.Unacknowledged > 1:
		text += fmt.Sprintf("; %d messages are unacknowledged", e.Unacknowledged)
	case e.Refusal != nil:
		text += "; the last tap was " + e.Refusal.Error()
	}
	return text
}

// Is matches [ErrNoPeer] and [ErrNoDaemon] for the reasons that mean them.
func (e *EndError) Is(target error) bool {
	return target == ErrNoPeer && e.Reason == EndNoPeer ||
		target == ErrNoDaemon && (e.Reason == EndShutdown || e.Reason == EndDaemonLost)
}

// Unwrap returns the refusal, if there is one.
func (e *EndError) Unwrap() error { return e.Refusal.orNil() }

// orderly reports whether one of the two apps ended the channel and nothing was lost.
func (e *EndError) orderly() bool {
	return (e.Reason == EndClosed || e.Reason == EndPeerClosed) && e.Unacknowledged == 0
}

// A socketError is an [ErrNoDaemon] in words, over its cause.
type socketError struct {
	text  string
	cause error
}

func (e *socketError) Error() string   { return e.text }
func (e *socketError) Unwrap() []error { return []error{ErrNoDaemon, e.cause} }

// unreachable explains a failure to connect.
func unreachable(socket string, err error) error {
	const remedy = "start nfcsecd, or set NFCSEC_SOCKET to the socket that its configuration names"
	why := err.Error()
	switch {
	case len(socket) >= len(syscall.RawSockaddrUnix{}.Path):
		why = "the path is too long for a socket; give the daemon a shorter one"
	case errors.Is(err, os.ErrNotExist):
		why = "there is no such socket; " + remedy
	case errors.Is(err, syscall.ECONNREFUSED):
		why = "nothing listens there; " + remedy
	case errors.Is(err, os.ErrPermission):
		why = "permission denied; this user must be able to enter the socket's folder and write to the socket"
	}
	return &socketError{fmt.Sprintf("no daemon at %s: %s", socket, why), err}
}

// explain joins a reason and a message, which may already begin with it.
func explain(reason, message string) string {
	message = strings.TrimPrefix(message, reason+": ")
	if cmp.Or(message, reason) == reason {
		return plain(reason)
	}
	return plain(reason) + ": " + plain(message)
}

// plain quotes s if it could act on a terminal or a log.
func plain(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(s)
	}
	return s
}
