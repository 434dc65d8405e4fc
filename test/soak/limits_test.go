//go:build soak

package soak

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
)

const (
	// memoryCap is the daemon's RLIMIT_DATA, past which it dies. Some 140 MiB of it are
	// the runtime's tables and the threads' stacks, which are mapped but hardly used.
	memoryCap = 384 << 20
	// descriptorCap is what libnfc's serial driver needs the daemon to stay below.
	descriptorCap = 1024

	connectionsPerUser, waitsPerUser, stalledPerUser = 256, 192, 16

	// Users from firstUser on may use the service, and those from firstStranger on may not.
	firstUser, users = 61001, 5
	firstStranger    = 62001
)

// A cappedPair is a door under the caps, and a badge.
type cappedPair struct{ door, badge *daemon }

// startCapped starts a pair that must still work when the test has ended, with nothing held for the callers that left.
func startCapped(t *testing.T) cappedPair {
	t.Setenv("GOMAXPROCS", "2") // or the cap would have to grow with the machine
	site, device := rig.NewSite(t), "udp:"+rig.FreeUDP(t)
	var allowed []string
	for i := range users {
		allowed = append(allowed, fmt.Sprintf(`"%d"`, firstUser+i))
	}
	badge := startDaemon(t, "badge", rig.Reader("coil", device, "target", "llcp", true)+site.Service("door", "recipient", "psk", ""))
	door := startDaemon(t, "door", rig.Reader("front", device, "initiator", "llcp", true)+site.Service("door", "sender", "psk", "")+
		fmt.Sprintf("allow_users = [%s]\n", strings.Join(allowed, ", ")))
	must(t, os.Chmod(filepath.Dir(door.Socket), 0o711))
	for resource, limit := range map[int]uint64{unix.RLIMIT_DATA: memoryCap, unix.RLIMIT_NOFILE: descriptorCap} {
		must(t, unix.Prlimit(door.PID(), resource, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	}

	before := door.settled()
	t.Cleanup(func() { // after the calls' own
		if t.Failed() {
			return
		}
		door.Until("the release of what the callers held", func() bool {
			now := door.settled()
			return now.goroutines <= before.goroutines+goroutineSlack && now.descriptors <= before.descriptors && now.heap <= before.heap+2*heapSlack
		})
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", door.PID()))
		must(t, err)
		t.Logf("%s", regexp.MustCompile(`Vm(HWM|Data):.*`).FindAll(status, -1))
	})
	return cappedPair{door, badge}
}

func (p cappedPair) wantTap(t *testing.T) {
	t.Helper()
	must(t, tap(t.Context(), p.door, p.badge, "door", false))
}

func TestLimitOnConnections(t *testing.T) {
	p := startCapped(t)
	listeners := p.door.flood(firstUser, getEvents, 3000)
	// This test's own questions about the status may count too, where it is not root.
	if n := len(listeners); n > connectionsPerUser || n < connectionsPerUser-2 {
		t.Errorf("%d connections were taken, want %d", n, connectionsPerUser)
	}
	// Callers that send nothing do not hold up the refusal of the next.
	for range 1000 {
		p.door.connect(firstUser)
	}
	p.door.flood(firstUser, getStatus, 10)
	hangUp(listeners)
	p.door.WaitUp()
	p.wantTap(t)
}

func TestLimitOnWaitingApps(t *testing.T) {
	p := startCapped(t)
	apps := p.door.flood(firstUser, getChannel, 1000)
	if len(apps) != waitsPerUser {
		t.Errorf("%d apps wait, want %d", len(apps), waitsPerUser)
	}
	if c := p.door.request(firstUser, getStatus); c.status != http.StatusOK {
		t.Errorf("their user asked for the status and got %v", c)
	}
	hangUp(apps)
	p.door.WaitApps(0)
	p.wantTap(t)
}

func TestLimitKeepsRoomForAnotherUser(t *testing.T) {
	if os.Geteuid() != 0 {
		if os.Getenv("CI") != "" {
			t.Fatal("only root can call as several users: run CI as root")
		}
		t.Skip("only root can call as several users")
	}
	p := startCapped(t)
	held := 0
	for i := range 20 {
		held += len(p.door.flood(firstStranger+i, getEvents, 20))
	}
	for i := range users - 1 {
		held += len(p.door.flood(firstUser+i, getEvents, 300))
	}
	t.Logf("the others hold %d connections", held)

	go answer(t.Context(), p.badge.client, "door") //nolint:errcheck // it ends with the door's app
	app := p.door.request(firstUser+users-1, getChannel)
	if app.status != http.StatusSwitchingProtocols {
		t.Fatalf("the last user got %v", app)
	}
	wantText(t, app.stream, `"event":"open"`)
}

func TestLimitOnRequestSize(t *testing.T) {
	p := startCapped(t)
	flood := bytes.Repeat([]byte("x"), 8<<20)
	for range 100 {
		header := p.door.request(firstUser, getStatus+"X: "+string(flood[:64<<10])+"\r\n", flood...)
		body := p.door.request(firstUser, getStatus+"Content-Length: 1000000000\r\n", flood...)
		if hangUp([]*call{header, body}); header.status != http.StatusRequestHeaderFieldsTooLarge || body.status != http.StatusRequestEntityTooLarge {
			t.Fatalf("a long header got %v, and a long body %v", header, body)
		}
	}

	// One WebSocket message as large as the cap, masked with zeros.
	app := p.door.request(firstUser, getChannel)
	_, err := app.Write(append(binary.BigEndian.AppendUint64([]byte{0x82, 0xff}, memoryCap), 0, 0, 0, 0))
	for left := memoryCap; left > 0 && err == nil; left -= len(flood) {
		_, err = app.Write(flood)
	}
	wantText(t, app.stream, `"reason":"bad-message"`)
	app.Close()
	p.wantTap(t)
}

// Each ping has an answer, which an app that does not read leaves with the daemon.
func TestLimitOnPings(t *testing.T) {
	p := startCapped(t)
	app := p.door.request(firstUser, getChannel)
	pings := bytes.Repeat(append([]byte{0x89, 0x80 + 125}, make([]byte, 4+125)...), 1000)
	var err error
	for left := memoryCap; left > 0 && err == nil; left -= len(pings) {
		must(t, app.SetWriteDeadline(time.Now().Add(time.Second)))
		_, err = app.Write(pings) // the daemon may stop reading, or hang up
	}
	app.Close()
	p.door.WaitApps(0)
	p.wantTap(t)
}

func TestLimitOnSlowListeners(t *testing.T) {
	p := startCapped(t)
	listeners := p.door.flood(firstUser, getEvents, 200)
	// Each tap is four events: enough in all to fill a socket, and the queue behind it.
	for range 500 {
		p.wantTap(t)
	}
	for _, c := range listeners {
		wantText(t, c.body, `"event":"`+api.EventOverflow+`"`)
	}
}

func TestLimitOnStalledApps(t *testing.T) {
	const unread = 4 << 20
	p := startCapped(t)
	var stalled []*call
	for range stalledPerUser {
		stalled = append(stalled, p.door.request(firstUser, getChannel))
		conn, err := p.badge.client.Dial(t.Context(), "door", nil)
		must(t, err)
		_, err = conn.Write(make([]byte, 2*unread))
		if errors.Join(err, conn.Close()) == nil {
			t.Fatal("the peer was not told that messages were lost")
		}
	}
	p.door.Until("the refusal of one more app", func() bool {
		apps := p.door.flood(firstUser, getChannel, 1)
		hangUp(apps)
		return len(apps) == 0
	})
	for _, app := range stalled {
		if got := wantText(t, app.stream, `"reason":"app-stalled"`); got < unread {
			t.Errorf("the app got only %d octets before the end", got)
		}
	}
	hangUp(stalled)
	p.door.Until("room for another app", func() bool {
		apps := p.door.flood(firstUser, getChannel, 1)
		hangUp(apps)
		return len(apps) == 1
	})
}

// wantText reads until text has come, and returns how many octets that took.
func wantText(t *testing.T, r io.Reader, text string) (read int) {
	t.Helper()
	var window []byte
	for chunk := make([]byte, 64<<10); !bytes.Contains(window, []byte(text)); {
		n, err := r.Read(chunk)
		if n == 0 && err != nil {
			t.Fatalf("%v before %s, after %d octets that end in %q", err, text, read, window[max(0, len(window)-300):])
		}
		window, read = append(window[max(0, len(window)-300):], chunk[:n]...), read+n
	}
	return read
}
