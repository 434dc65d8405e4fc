package daemon

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"example.com/nfcsec/internal/api"
)

// Limits on the socket. In all they keep descriptors below 1024, which
// libnfc's serial driver needs.
const (
	maxConnections        = 768
	maxConnectionsPerUser = 256
	// The last reservedConnections are only for users that have fewer than
	// fewConnections, so that busy users cannot lock out the rest.
	reservedConnections = 128
	fewConnections      = 8
	// Users that may use no service get fewConnections each, and this many between them.
	maxStrangerConnections = 64

	// maxWaitsPerUser leaves a user that waits too much room to ask for the status.
	maxWaitsPerUser = 192

	// A connection that is turned away has refusalTime to send its request, so
	// that it is not cut off before it reads why. Only maxRefusing wait at once.
	refusalTime = 250 * time.Millisecond
	maxRefusing = 32
)

// A gate is a listener that learns who is calling, and holds each user to the limits.
type gate struct {
	net.Listener
	config   func() *Config
	refusing chan struct{}

	mu        sync.Mutex
	perUser   map[uint32]int
	waits     map[uint32]int
	total     int
	strangers int
}

func newGate(listener net.Listener, config func() *Config) *gate {
	return &gate{
		Listener: listener, config: config, refusing: make(chan struct{}, maxRefusing),
		perUser: map[uint32]int{}, waits: map[uint32]int{},
	}
}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		who, err := callerOf(conn)
		if err != nil {
			g.refuse(conn, http.StatusForbidden, api.CodePermissionDenied, "cannot tell who is calling: "+err.Error())
			continue
		}
		leave, err := g.admit(who)
		if err != nil {
			g.refuse(conn, http.StatusTooManyRequests, api.CodeTooMany, err.Error())
			continue
		}
		return &callerConn{Conn: conn, caller: who, leave: leave}, nil
	}
}

func (g *gate) admit(who *caller) (leave func(), err error) {
	stranger := 1
	if who.privileged() || slices.ContainsFunc(g.config().services, func(s *serviceConfig) bool { return s.apps.allow(who) }) {
		stranger = 0
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	has := g.perUser[who.uid]
	switch {
	case has >= maxConnectionsPerUser, has >= fewConnections && (stranger > 0 || g.total >= maxConnections-reservedConnections):
		return nil, fmt.Errorf("this user already has %d connections to the daemon: close some", has)
	case g.total >= maxConnections, g.strangers+stranger > maxStrangerConnections:
		return nil, fmt.Errorf("the daemon already has %d connections: try again when some have closed", g.total)
	}
	change := func(by int) {
		count(g.perUser, who.uid, by)
		g.total += by
		g.strangers += by * stranger
	}
	change(+1)
	return sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		change(-1)
	}), nil
}

// admitWait counts one more waiting app of a user, until leave is called.
func (g *gate) admitWait(who *caller) (leave func(), err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.waits[who.uid] >= maxWaitsPerUser {
		return nil, fmt.Errorf("this user already has %d apps waiting for a peer: close some", maxWaitsPerUser)
	}
	count(g.waits, who.uid, +1)
	return sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		count(g.waits, who.uid, -1)
	}), nil
}

func count(counts map[uint32]int, uid uint32, by int) {
	if counts[uid] += by; counts[uid] == 0 {
		delete(counts, uid)
	}
}

func (g *gate) refuse(conn net.Conn, status int, code, message string) {
	answer := func() {
		body, _ := json.Marshal(api.Error{Code: code, Message: message})
		response := http.Response{
			StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Close: true,
			Header:        http.Header{"Content-Type": {"application/json"}},
			ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
		}
		_ = response.Write(conn) // it fits the empty socket, so this does not block
		_ = conn.Close()
	}
	select {
	case g.refusing <- struct{}{}:
		go func() {
			_ = conn.SetReadDeadline(time.Now().Add(refusalTime))
			_, _ = http.ReadRequest(bufio.NewReader(io.LimitReader(conn, maxRequestSize)))
			answer()
			<-g.refusing
		}()
	default:
		answer()
	}
}
