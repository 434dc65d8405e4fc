package api

import (
	"errors"
	"io"
	"net"
)

// A WebSocketConn lies under a WebSocket, at both ends of the socket, and keeps
// a message whole or absent. The library takes any error that wraps [io.EOF]
// for the end of the message, so it would pass on the start of one whose writer died.
type WebSocketConn struct{ net.Conn }

// Read gives [io.ErrUnexpectedEOF] in place of [io.EOF]: a WebSocket ends with a frame that says so.
func (c WebSocketConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
