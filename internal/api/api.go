// Package api holds the JSON types and names of the daemon's socket, for both of its sides.
package api

import "time"

// DefaultSocket is where the daemon listens unless it is told otherwise.
const DefaultSocket = "/run/nfcsec/nfcsecd.sock"

// MaxMessage is the length of the longest message of a channel, in octets.
const MaxMessage = 32768

// A Peer is the other end of a channel, or who a refused peer claimed to be.
type Peer struct {
	Authenticated bool   `json:"authenticated"`
	Name          string `json:"name,omitempty"`
	Certificate   string `json:"certificate,omitempty"` // PEM
}

// A Channel describes a secure channel, or the handshake that gave a shared secret.
type Channel struct {
	// ID is unique within one run of the daemon, and ties a channel's events together.
	ID      uint64 `json:"id"`
	Reader  string `json:"reader"`
	Service string `json:"service"`
	Suite   string `json:"suite"`
	Carrier string `json:"carrier"`
	Binding string `json:"binding"` // hex
	Peer    Peer   `json:"peer"`
	// TTP is true if a trusted third party vouched for the peer.
	TTP bool `json:"ttp,omitempty"`
	// CertificatesBound is true if the keys cover both ends' certificates, so that
	// nobody in the middle can have put another in the place of either.
	CertificatesBound bool `json:"certificates_bound,omitempty"`
	// TapMillis is the time to the handshake's end, from the peer's arrival or,
	// if that was later, from when this end's app began to wait.
	TapMillis float64 `json:"tap_ms"`
}

// A Secret is the answer of the secret route.
type Secret struct {
	Channel Channel `json:"channel"`
	Secret  string  `json:"secret"` // hex
}

// The kinds of [Event]. A channel's WebSocket carries Refused, Open and End.
const (
	EventReaderUp   = "reader-up"
	EventReaderDown = "reader-down"
	EventArrived    = "peer-arrived"
	EventLeft       = "peer-left"
	EventUnsuitable = "peer-unsuitable" // not NFC-DEP, the wrong carrier, or without the service
	EventRefused    = "refused"
	EventOpen       = "open"
	EventSecret     = "secret"
	EventEnd        = "end"
	EventVerdict    = "verdict"  // what an app decided
	EventOverflow   = "overflow" // the listener fell behind; this is its last event
)

// The events by which an app learns, on a channel's WebSocket, that its messages have arrived.
const (
	EventFlush   = "flush"   // from the app
	EventFlushed = "flushed" // the answer, once every message before the flush is acknowledged
)

// An Event is a line of the events route, or a text message of a channel's WebSocket.
type Event struct {
	Event   string    `json:"event"`
	Time    time.Time `json:"time,omitzero"`
	Reader  string    `json:"reader,omitempty"`
	Service string    `json:"service,omitempty"`
	Suite   string    `json:"suite,omitempty"`
	Reason  string    `json:"reason,omitempty"`
	// Message is the reason in full, for a person. It may quote text from the peer.
	Message string   `json:"message,omitempty"`
	Remedy  string   `json:"remedy,omitempty"`
	Peer    *Peer    `json:"peer,omitempty"`
	Channel *Channel `json:"channel,omitempty"`
	// Granted is set on a verdict, and Member if the app named the badge's holder.
	Granted *bool  `json:"granted,omitempty"`
	Member  string `json:"member,omitempty"`
	// Unacknowledged is set on every end event from the daemon.
	Unacknowledged *int `json:"unacknowledged,omitempty"`
	// Acknowledged is set beside it, and counts the app's messages that did arrive. Only with
	// it can an app account for those that were still in the socket when the channel ended.
	Acknowledged *int `json:"acknowledged,omitempty"`
}

// The reasons of an end event.
const (
	EndClosed        = "closed"
	EndPeerClosed    = "peer-closed"
	EndLinkLost      = "link-lost"
	EndTimeout       = "timeout"
	EndProtocolError = "protocol-error"
	EndNoPeer        = "no-peer"
	EndBadMessage    = "bad-message"
	EndAppStalled    = "app-stalled"
	EndExhausted     = "exhausted"
	EndRevoked       = "revoked"  // the peer's certificate was revoked while the channel was open
	EndShutdown      = "shutdown" // the daemon is stopping, or a reload took away the reader, or what a wait needs
)

// Status is the answer of the status route.
type Status struct {
	Version  string          `json:"version"`
	Readers  []ReaderStatus  `json:"readers"`
	Services []ServiceStatus `json:"services"`
	Channels []Channel       `json:"channels"`
	// LogLost counts the records that the daemon's log has lost since it started.
	LogLost uint64 `json:"log_lost,omitempty"`
	// LogFault says why the log takes no records now.
	LogFault string `json:"log_fault,omitempty"`
}

// ReaderStatus is a reader's health.
type ReaderStatus struct {
	Name   string `json:"name"`
	Device string `json:"device"`
	Mode   string `json:"mode"`
	// Carrier is the first of Carriers, which leaves out those that the device cannot do.
	Carrier  string    `json:"carrier"`
	Carriers Words     `json:"carriers"`
	Up       bool      `json:"up"`
	Since    time.Time `json:"since"`
	Cause    string    `json:"cause,omitempty"`
	Remedy   string    `json:"remedy,omitempty"`
	// Found is the device that "auto" chose, while the reader is up.
	Found string `json:"found,omitempty"`
	// PeerPresent is true while a peer lies on the reader.
	PeerPresent bool `json:"peer_present"`
}

// ServiceStatus is a service that the caller may use.
type ServiceStatus struct {
	Name    string   `json:"name"`
	Role    string   `json:"role"`
	Suites  []string `json:"suites"`
	Readers []string `json:"readers"`
	// Waiting counts the apps that wait for a peer.
	Waiting int `json:"waiting"`
	// Warnings names credentials that have run out, or soon will.
	Warnings []string `json:"warnings,omitempty"`
}

// An Error is the body of a 4xx or 5xx answer.
type Error struct {
	Code    string `json:"error"`
	Message string `json:"message"`
	// Refused is the last refusal, when the secret route times out after one.
	Refused *Event `json:"refused,omitempty"`
}

// The codes of an [Error].
const (
	CodeNoSuchService    = "no-such-service"
	CodeNoSuchReader     = "no-such-reader"
	CodeNoSuchChannel    = "no-such-channel"
	CodeAlreadyDecided   = "already-decided"
	CodeNoSuchRoute      = "no-such-route"
	CodePermissionDenied = "permission-denied"
	CodeBadRequest       = "bad-request"
	CodeTimeout          = "timeout"
	CodeTooMany          = "too-many"
	CodeShutdown         = "shutdown"
)
