//go:build soak

package soak

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
)

// The heads of requests, less the empty line that ends them.
const (
	getStatus  = "GET /v1/status HTTP/1.1\r\nHost: d\r\n"
	getEvents  = "GET /v1/events HTTP/1.1\r\nHost: d\r\n"
	getChannel = "GET /v1/services/door/channel HTTP/1.1\r\nHost: d\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
)

// A call is one connection to a daemon, which reads no more than it is asked to.
type call struct {
	net.Conn
	status int
	code   string
	body   io.Reader
	stream *bufio.Reader // what follows an upgrade
}

// connect connects as a user, or as this process if it is not root's. The connection lasts until the test ends.
func (d *daemon) connect(uid int) *call {
	// The kernel notes the credentials of the calling thread, and the bare system call changes only those.
	if os.Geteuid() == 0 {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		d.become(uid)
		defer d.become(0)
	}
	conn, err := net.Dial("unix", d.Socket)
	must(d.t, err)
	d.t.Cleanup(func() { conn.Close() })
	must(d.t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	return &call{Conn: conn}
}

func (d *daemon) become(uid int) {
	const unchanged = ^uintptr(0)
	if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, unchanged, uintptr(uid), unchanged); errno != 0 {
		d.t.Fatalf("setresuid: %v", errno)
	}
}

// request sends a head and a body, and reads the head of the answer, with the code of a 429.
func (d *daemon) request(uid int, head string, body ...byte) *call {
	d.t.Helper()
	c := d.connect(uid)
	go func() { _, _ = (&net.Buffers{[]byte(head + "\r\n"), body}).WriteTo(c) }() // a refusal may cut this short
	c.stream = bufio.NewReader(c)
	resp, err := http.ReadResponse(c.stream, nil) //nolint:bodyclose // closing the call does
	must(d.t, err)
	if c.status, c.body = resp.StatusCode, resp.Body; c.status == http.StatusTooManyRequests {
		var problem api.Error
		must(d.t, json.NewDecoder(resp.Body).Decode(&problem))
		c.code = problem.Code
	}
	return c
}

// flood makes one request again and again, and returns those that were taken. The rest must be refused as too many.
func (d *daemon) flood(uid int, head string, times int) (taken []*call) {
	d.t.Helper()
	for range times {
		c := d.request(uid, head)
		if c.status < http.StatusBadRequest {
			taken = append(taken, c)
			continue
		}
		if c.Close(); c.status != http.StatusTooManyRequests || c.code != api.CodeTooMany {
			d.t.Fatalf("after %d were taken came %v", len(taken), c)
		}
	}
	return taken
}

func (c *call) String() string { return fmt.Sprintf("status %d %s", c.status, c.code) }

func hangUp(calls []*call) {
	for _, c := range calls {
		c.Close()
	}
}
