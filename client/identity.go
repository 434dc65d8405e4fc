package client

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
)

// identity is what a handshake established, for a [Conn] or a [Secret]. It never changes.
type identity struct {
	channel     Channel
	binding     [sha256.Size]byte
	certificate *x509.Certificate
}

func parseIdentity(channel Channel) (identity, error) {
	id := identity{channel: channel}
	binding, err := hex.DecodeString(channel.Binding)
	if err != nil || len(binding) != len(id.binding) {
		return identity{}, errors.New("the binding is not 32 octets in hex")
	}
	copy(id.binding[:], binding)
	if channel.Peer.Certificate == "" {
		return id, nil
	}
	block, _ := pem.Decode([]byte(channel.Peer.Certificate))
	if block == nil {
		return identity{}, errors.New("the peer's certificate is not PEM")
	}
	if id.certificate, err = x509.ParseCertificate(block.Bytes); err != nil {
		return identity{}, fmt.Errorf("the peer's certificate: %w", err)
	}
	return id, nil
}

// Channel describes the handshake: its reader, service, suite, carrier and peer.
func (id *identity) Channel() Channel { return id.channel }

// Peer returns the other end. Under the ecdh suites it is not authenticated and has no name.
func (id *identity) Peer() Peer { return id.channel.Peer }

// PeerCertificate returns the certificate that the daemon validated, or nil unless the suite is cert.
func (id *identity) PeerCertificate() *x509.Certificate { return id.certificate }

// Binding returns the hash of the handshake. The two ends have the same one only
// if nobody stood between them.
func (id *identity) Binding() [32]byte { return id.binding }

// An Addr is one end of a channel, as a [net.Addr].
type Addr struct {
	Service string
	// Name is the reader's at the local end, and the peer's at the remote end. It may be empty.
	Name string
}

// Network returns "nfcsec".
func (Addr) Network() string { return "nfcsec" }

// String returns "service@name", or the service alone.
func (a Addr) String() string {
	if a.Name == "" {
		return plain(a.Service)
	}
	return plain(a.Service) + "@" + plain(a.Name)
}
