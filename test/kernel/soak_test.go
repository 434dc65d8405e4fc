//go:build kernel && soak

package kernel_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/conformance"
)

const (
	buildTags = "kernel,soak"
	taps      = 200
	pn533Taps = 200
)

func TestSoakTapsInARow(t *testing.T) {
	conformance.RunTaps(t, conformance.Driver{Ends: ends, Taps: conformance.SoakTaps})
}

// The writer goes on until the reader's daemon ends the channel, past 4 MiB.
func TestSoakAppThatNeverReads(t *testing.T) {
	c := conformance.Start(t, facing(t, "initiator")).Open()
	message := func(i int) []byte { return noise(client.MaxMessage, byte(i)) }
	must(t, c.A.SetWriteDeadline(time.Now().Add(time.Hour)))
	written := 0
	for c.A.WriteMessage(message(written)) == nil {
		written++
	}
	end, ok := errors.AsType[*client.EndError](c.A.Close())
	if !ok || end.Reason != client.EndPeerClosed {
		t.Fatalf("the writer's channel ended with %v", end)
	}
	read := 0
	for got, err := readMessage(t, c.B); err == nil; got, err = readMessage(t, c.B) {
		if !bytes.Equal(got, message(read)) {
			t.Fatalf("message %d has changed", read)
		}
		read++
	}
	if c.B.EndReason() != client.EndAppStalled || read < 128 || read < written-end.Unacknowledged {
		t.Errorf("read %d of %d messages, %d unacknowledged, and the end %q", read, written, end.Unacknowledged, c.B.EndReason())
	}
}
