package client

import "example.com/nfcsec/internal/api"

const (
	// DefaultSocket is where the daemon listens unless it is told otherwise.
	DefaultSocket = api.DefaultSocket
	// MaxMessage is the length of the longest message, in octets.
	MaxMessage = api.MaxMessage
)

// The socket's JSON objects, field for field as docs/reference/socket-api.md has them.
type (
	// A Channel describes a handshake that succeeded: its ID, Reader, Service, Suite, Carrier,
	// Binding (hex) and Peer, whether a TTP vouched for the peer, CertificatesBound (the keys
	// cover both ends' certificates), and TapMillis.
	Channel = api.Channel
	// A Peer is the other end: whether it is Authenticated, its Name, and its Certificate (PEM).
	Peer = api.Peer
	// An Event is something that happened. Its field Event is the kind, which decides which of
	// Time, Reader, Service, Suite, Reason, Message, Remedy, Peer, Channel, Granted, Member and
	// Unacknowledged are set.
	Event = api.Event
	// Status has the daemon's Version, Readers, Services and open Channels. LogLost counts the
	// records that its log has lost, and LogFault says why the log takes none now.
	Status = api.Status
	// ReaderStatus has a reader's Name, Device, Mode and Carriers, of which Carrier is the first, whether
	// it is Up and Since when, the Cause and Remedy if it is not, and PeerPresent.
	ReaderStatus = api.ReaderStatus
	// Words is a list of words, joined by commas. Its method List returns them.
	Words = api.Words
	// ServiceStatus has a service's Name, Role, Suites and Readers, the number of apps Waiting,
	// and Warnings about its credentials.
	ServiceStatus = api.ServiceStatus
)

// The kinds of [Event].
const (
	EventReaderUp   = api.EventReaderUp
	EventReaderDown = api.EventReaderDown
	EventArrived    = api.EventArrived
	EventLeft       = api.EventLeft
	EventUnsuitable = api.EventUnsuitable
	EventRefused    = api.EventRefused
	EventOpen       = api.EventOpen
	EventSecret     = api.EventSecret
	EventEnd        = api.EventEnd
	EventVerdict    = api.EventVerdict
)

// The reasons for which a channel, or the wait for one, ends.
const (
	EndClosed        = api.EndClosed        // this app ended it
	EndPeerClosed    = api.EndPeerClosed    // the peer ended it
	EndLinkLost      = api.EndLinkLost      // the peer was taken away, or the reader failed
	EndTimeout       = api.EndTimeout       // the peer stopped answering
	EndProtocolError = api.EndProtocolError // the peer broke the protocol
	EndNoPeer        = api.EndNoPeer        // the wait ran out
	EndBadMessage    = api.EndBadMessage    // the daemon refused a message of this app
	EndAppStalled    = api.EndAppStalled    // this app left too much unread
	EndExhausted     = api.EndExhausted     // the sequence numbers ran out
	EndRevoked       = api.EndRevoked       // the peer's certificate was revoked meanwhile
	EndShutdown      = api.EndShutdown      // the daemon stopped, or a reload took away the reader or the wait
	EndDaemonLost    = "daemon-lost"        // the socket broke before the daemon gave a reason
)

// The codes of an [Error].
const (
	CodeNoSuchService    = api.CodeNoSuchService
	CodeNoSuchReader     = api.CodeNoSuchReader
	CodeNoSuchChannel    = api.CodeNoSuchChannel
	CodeAlreadyDecided   = api.CodeAlreadyDecided
	CodePermissionDenied = api.CodePermissionDenied
	CodeBadRequest       = api.CodeBadRequest
	CodeTimeout          = api.CodeTimeout
	CodeTooMany          = api.CodeTooMany
	CodeShutdown         = api.CodeShutdown
)
