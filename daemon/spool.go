package daemon

import (
	"net"
	"sync"

	"golang.org/x/sys/unix"
)

// A spool takes writes to a socket without ever blocking or failing them.
//
// The WebSocket library answers a ping from inside its read, and gives up the
// whole connection if that write is slow or fails. An app that reads late, or
// has already left, would then lose the messages that it wrote after the ping.
// The writer keeps the spool small by calling wait.
type spool struct {
	conn net.Conn

	mu      sync.Mutex
	pending []byte
	emptied chan struct{} // nil unless a goroutine is writing pending out
	err     error
}

func (s *spool) write(p []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return
	}
	if s.emptied == nil {
		// Go's sockets do not block, and what this leaves over or fails at is tried again.
		_ = control(s.conn, func(fd uintptr) error {
			n, _ := unix.Write(int(fd), p)
			p = p[max(n, 0):]
			return nil
		})
		if len(p) == 0 {
			return
		}
		s.emptied = make(chan struct{})
		go s.writeOut()
	}
	s.pending = append(s.pending, p...)
}

func (s *spool) writeOut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.pending) > 0 && s.err == nil {
		batch := s.pending
		s.pending = nil
		s.mu.Unlock()
		_, err := s.conn.Write(batch)
		s.mu.Lock()
		s.err = err
	}
	close(s.emptied)
	s.emptied, s.pending = nil, nil
}

// backlog returns the octets that wait behind a write under way.
func (s *spool) backlog() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.pending)
}

// wait returns when the socket has taken all, or has failed or been closed.
func (s *spool) wait() error {
	s.mu.Lock()
	emptied := s.emptied
	s.mu.Unlock()
	if emptied != nil {
		<-emptied
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}
