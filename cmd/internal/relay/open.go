// Package relay joins channels to standard streams and to commands, for nfcsec open and serve.
package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"example.com/nfcsec/client"
)

const (
	// chunkSize is the longest message cut from a stream. At 106 kbit/s it is on the air
	// for 0.4 s, so a peer that lingers for a second does not take it for silence.
	chunkSize = 4096
	// farewell bounds the wait for a channel's end once the program has been told to stop.
	farewell = 2 * time.Second
)

// ErrInterrupted is the error of work that a signal cut short.
var ErrInterrupted = errors.New("interrupted")

// A Dialer waits for a peer.
type Dialer func(context.Context) (*client.Conn, error)

// Open joins one channel to in and out. Once all input is acknowledged it waits for the peer to
// end the channel, or to send nothing for linger. It returns nil only if the channel ended in
// order and all input arrived. A read of in or a write of out may still be blocked when it returns.
func Open(ctx context.Context, dial Dialer, in io.Reader, out io.Writer, linger time.Duration) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Reading before the tap lets the first message take the first turn.
	input := readChunks(ctx, in)
	conn, err := dial(ctx)
	if err != nil {
		return err
	}

	var lingering atomic.Bool
	sent, received := make(chan error, 1), make(chan error, 1)
	go func() {
		complete, err := send(conn, input)
		if !complete {
			conn.End()
		} else if conn.Flush(ctx) == nil { // Close reports a failure
			lingering.Store(true)
			_ = conn.SetReadDeadline(time.Now().Add(linger))
		}
		sent <- err
	}()
	go func() { received <- receive(conn, out, linger, &lingering) }()

	select {
	case err = <-received:
	case <-ctx.Done():
		err = ErrInterrupted
	}
	closeErr := shutdown(ctx, conn)
	if errors.As(err, new(*client.EndError)) {
		return err
	}
	if err != nil || closeErr != nil {
		return errors.Join(err, closeErr)
	}
	return <-sent
}

// A chunk is a piece of the input, or the failure to read one.
type chunk struct {
	data []byte
	err  error
}

// readChunks reads in until its end, which closes the result, or until ctx ends.
func readChunks(ctx context.Context, in io.Reader) <-chan chunk {
	chunks := make(chan chunk, 1)
	offer := func(c chunk) bool {
		select {
		case chunks <- c:
			return true
		case <-ctx.Done():
			return false
		}
	}
	go func() {
		for {
			data := make([]byte, chunkSize)
			n, err := in.Read(data)
			if n > 0 && !offer(chunk{data: data[:n]}) {
				return
			}
			if errors.Is(err, io.EOF) {
				close(chunks)
				return
			}
			if err != nil {
				offer(chunk{err: fmt.Errorf("reading the input: %w", err)})
				return
			}
		}
	}()
	return chunks
}

// send writes input to conn, and reports whether it came to the input's end.
func send(conn *client.Conn, input <-chan chunk) (complete bool, err error) {
	for {
		var next chunk
		var more bool
		select {
		case next, more = <-input:
		case <-conn.Done():
			select {
			case next, more = <-input:
			default:
				return false, nil // nothing waits to be sent, as at a terminal
			}
		}
		if !more || next.err != nil {
			return !more, next.err
		}
		if conn.WriteMessage(next.data) != nil {
			<-conn.Done()
			return false, fmt.Errorf("the channel ended (%s) before all input was sent", conn.EndReason())
		}
	}
}

// receive copies conn to out until the channel ends, and ends it when lingering meets silence.
func receive(conn *client.Conn, out io.Writer, linger time.Duration, lingering *atomic.Bool) error {
	for {
		message, err := conn.ReadMessage()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			lingering.Store(false)
			conn.End()
			_ = conn.SetReadDeadline(time.Time{})
			continue
		case err != nil:
			if t, ok := out.(*terminal); ok {
				t.flush()
			}
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		}
		if _, err := out.Write(message); err != nil {
			return fmt.Errorf("writing the output: %w", err)
		}
		if lingering.Load() { // a slow reader of out is not a silent peer
			_ = conn.SetReadDeadline(time.Now().Add(linger))
		}
	}
}

// shutdown closes conn, in a hurry if ctx has ended or does so meanwhile.
func shutdown(ctx context.Context, conn *client.Conn) error {
	limit, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(farewell, cancel) })()
	return conn.Shutdown(limit)
}
