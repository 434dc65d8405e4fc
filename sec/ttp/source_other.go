//go:build !linux

package ttp

import "net"

// Outside Linux routing chooses an answer's source, so a host with several
// addresses needs a socket for each.

func askDestinations(*net.UDPConn) error { return nil }

func replySource([]byte) []byte { return nil }
