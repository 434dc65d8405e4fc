package client_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/client"
)

const (
	appEnd   = `{"event":"end"}`
	appFlush = `{"event":"flush"}`
)

func wantEnd(t *testing.T, err error, reason string, unacknowledged int) {
	t.Helper()
	end, ok := errors.AsType[*client.EndError](err)
	if !ok || end.Reason != reason || end.Unacknowledged != unacknowledged {
		t.Errorf("got %v, want %s with %d unacknowledged", err, reason, unacknowledged)
	}
}

func TestReadsAndMessagesMix(t *testing.T) {
	conn := open(t, func(s script) {
		s.send("hello")
		s.event(`{"event":"of a later version"}`)
		s.send("world")
		s.event(`{"event":"end","reason":"peer-closed","unacknowledged":0,"acknowledged":0}`)
	})
	start := make([]byte, 2)
	_, err := io.ReadFull(conn, start)
	must(t, err)
	got := []string{string(start)}
	for {
		message, err := conn.ReadMessage()
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		got = append(got, string(message))
	}
	if want := []string{"he", "llo", "world"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if conn.EndReason() != client.EndPeerClosed || conn.RemoteAddr().String() != "door@badge-1" {
		t.Errorf("reason %q, address %q", conn.EndReason(), conn.RemoteAddr())
	}
	wantEnd(t, conn.WriteMessage([]byte("late")), client.EndPeerClosed, 0)
	must(t, conn.Close())
	if err := conn.Close(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("second Close: %v", err)
	}
}

func TestWriteSplitsButWriteMessageRefuses(t *testing.T) {
	var sizes []int
	done := make(chan struct{})
	conn := open(t, func(s script) {
		for m := s.next(); m != appEnd && m != ""; m = s.next() {
			sizes = append(sizes, len(m))
		}
		close(done)
		s.event(`{"event":"end","reason":"closed","unacknowledged":0,"acknowledged":3}`)
	})
	for _, size := range []int{0, client.MaxMessage + 1} {
		if err := conn.WriteMessage(make([]byte, size)); !errors.Is(err, client.ErrMessageSize) {
			t.Errorf("%d octets: %v", size, err)
		}
	}
	for _, size := range []int{0, 2*client.MaxMessage + 1} {
		if n, err := conn.Write(make([]byte, size)); n != size || err != nil {
			t.Errorf("Write of %d = %d, %v", size, n, err)
		}
	}
	must(t, conn.Close())
	<-done
	if want := []int{client.MaxMessage, client.MaxMessage, 1}; !slices.Equal(sizes, want) {
		t.Errorf("sizes %v, want %v", sizes, want)
	}
}

func TestLostMessagesAreReported(t *testing.T) {
	for name, c := range map[string]struct {
		last, reason string
		lost         int
	}{
		"counted by the daemon": {`{"event":"end","reason":"link-lost","unacknowledged":1,"acknowledged":2}`, client.EndLinkLost, 1},
		"still in the socket":   {`{"event":"end","reason":"peer-closed","unacknowledged":0,"acknowledged":2}`, client.EndPeerClosed, 1},
		"malformed end":         {`{"event":`, client.EndDaemonLost, 2},
		"socket cut":            {``, client.EndDaemonLost, 2},
	} {
		t.Run(name, func(t *testing.T) {
			conn := open(t, func(s script) {
				if s.next() == "1" && s.next() == appFlush {
					s.event(`{"event":"flushed"}`)
				}
				s.next()
				s.next()
				s.send("last words")
				if c.last != "" {
					s.event(c.last)
				}
			})
			must(t, conn.WriteMessage([]byte("1")))
			must(t, conn.Flush(t.Context()))
			must(t, conn.WriteMessage([]byte("2")))
			must(t, conn.WriteMessage([]byte("3")))
			wantEnd(t, conn.Flush(t.Context()), c.reason, c.lost)
			data, err := io.ReadAll(conn)
			if string(data) != "last words" {
				t.Errorf("read %q", data)
			}
			wantEnd(t, err, c.reason, c.lost)
			wantEnd(t, conn.Close(), c.reason, c.lost)
		})
	}
}

func TestLostLinkIsNoEOF(t *testing.T) {
	conn := open(t, func(s script) { s.event(`{"event":"end","reason":"link-lost","unacknowledged":0,"acknowledged":0}`) })
	_, err := conn.ReadMessage()
	wantEnd(t, err, client.EndLinkLost, 0)
	must(t, conn.Close())
}

func TestEndLeavesMessagesToRead(t *testing.T) {
	conn := open(t, func(s script) {
		if s.next() == appEnd {
			s.send("crossed")
			s.event(`{"event":"end","reason":"closed","unacknowledged":0,"acknowledged":0}`)
		}
	})
	conn.End()
	if _, err := conn.Write([]byte("x")); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Write after End: %v", err)
	}
	if data, err := io.ReadAll(conn); string(data) != "crossed" || err != nil {
		t.Errorf("read %q, %v", data, err)
	}
}

func TestSilentDaemonHoldsNothingUp(t *testing.T) {
	conn := open(t, func(script) { <-t.Context().Done() })
	must(t, conn.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
	n, err := conn.Write(make([]byte, 8<<20))
	if !errors.Is(err, os.ErrDeadlineExceeded) || n > 256<<10 {
		t.Fatalf("Write = %d, %v", n, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if err := conn.Flush(ctx); n > 0 && !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Flush: %v", err)
	}
	if err := conn.Shutdown(ctx); n > 0 {
		wantEnd(t, err, client.EndClosed, n/client.MaxMessage)
	}
}

func TestUnreadMessagesPushBack(t *testing.T) {
	const flood = 1 << 10
	sent := make(chan int, 1)
	open(t, func(s script) {
		n := 0
		for ; n < flood; n++ {
			cut := time.AfterFunc(300*time.Millisecond, func() { sent <- n })
			s.send(strings.Repeat("x", client.MaxMessage))
			if !cut.Stop() {
				return
			}
		}
		sent <- n
	})
	if n := <-sent; n*client.MaxMessage > 1<<20 {
		t.Errorf("the client took %d messages that nobody read", n)
	}
}

func TestEndIsFoundBehindAStalePing(t *testing.T) {
	const messages = 9 // one more than the client holds unread
	gone := make(chan struct{})
	conn := open(t, func(s script) {
		for range messages {
			s.send(strings.Repeat("x", client.MaxMessage))
		}
		ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
		defer cancel()
		_ = s.Ping(ctx)
		s.event(`{"event":"end","reason":"app-stalled","unacknowledged":0,"acknowledged":0}`)
		_ = s.CloseNow()
		close(gone)
	})
	<-gone
	// A writer learns the reason without reading its way to it.
	var err error
	for err == nil {
		err = conn.WriteMessage([]byte("anyone?"))
	}
	wantEnd(t, err, client.EndAppStalled, 1)
	if data, _ := io.ReadAll(conn); len(data) != messages*client.MaxMessage {
		t.Errorf("read %d octets", len(data))
	}
}

func TestAMessageThatTheDaemonCutShortIsAbsent(t *testing.T) {
	// "whole", and then "unlock door" and " 7 only" as two fragments, the second with a long length.
	const whole = "\x82\x05whole"
	cut := "\x02\x0bunlock door" + "\x89\x00" + "\x80\x7e\x07\xd0" + fmt.Sprintf("%-2000s", " 7 only")
	for _, sent := range []int{1, 2, 8, 13, 14, 15, 16, 17, 19, 26, 19 + 512, len(cut) - 1} {
		conn, err := serve(t, func(w http.ResponseWriter, r *http.Request) {
			var socket net.Conn
			scripted(func(s script) {
				s.event(openEvent)
				_, _ = io.WriteString(socket, whole+cut[:sent])
				_ = socket.(*net.UnixConn).CloseWrite()
				s.next()
			})(tapped{w, &socket}, r)
		}).Dial(t.Context(), "door", nil)
		must(t, err)
		got, err := io.ReadAll(conn)
		if string(got) != "whole" || !errors.Is(err, client.ErrNoDaemon) || conn.EndReason() != client.EndDaemonLost {
			t.Errorf("after %d octets: got %.20q and %v", sent, got, err)
		}
		must(t, conn.Close())
	}
}

// tapped shows the socket under a WebSocket.
type tapped struct {
	http.ResponseWriter
	socket *net.Conn
}

func (w tapped) Hijack() (conn net.Conn, buffers *bufio.ReadWriter, err error) {
	*w.socket, buffers, err = http.NewResponseController(w.ResponseWriter).Hijack()
	return *w.socket, buffers, err
}

func TestARevokedPeerIsNoEOF(t *testing.T) {
	conn := open(t, func(s script) { s.event(`{"event":"end","reason":"revoked","unacknowledged":0,"acknowledged":0}`) })
	_, err := conn.ReadMessage()
	wantEnd(t, err, client.EndRevoked, 0)
}
