//go:build soak

package soak

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
)

var taps = flag.Int("taps", 100_000, "how many taps TestTaps makes")

const (
	// The run stops this many times to measure. The first stop is the baseline.
	stops = 10
	// What a daemon may hold beyond it. A leak of one small object a tap passes the heap's in a full run.
	heapSlack     = 1 << 20
	residentSlack = 8 << 20
	// The baseline may have caught a reader between two links.
	goroutineSlack = 8
	// A daemon keeps a record of its newest taps for their verdicts. A short run's baseline comes before it has them all.
	records, recordSize = 8192, 160
)

// TestTaps has a door and a badge tap on twelve fields at once, one for each suite
// and carrier. Each tap is a new link.
func TestTaps(t *testing.T) {
	site := rig.NewSite(t)
	var services []string
	var doorConfig, badgeConfig string
	modes := [2]string{"initiator", "target"}
	for i, suite := range []string{"cert", "psk", "ecdh256", "ecdh192"} {
		for j, carrier := range []string{"llcp", "dep", "apdu"} {
			name, device := suite+"-"+carrier, "udp:"+rig.FreeUDP(t)
			offer := fmt.Sprintf("services = [%q]\n", name)
			doorMode := (i + j) % 2
			if carrier == "apdu" {
				doorMode = 0 // the reader is always the sender
			}
			doorConfig += rig.Reader(name, device, modes[doorMode], carrier, true) + offer + site.Service(name, "sender", suite, "door-1")
			badgeConfig += rig.Reader(name, device, modes[1-doorMode], carrier, true) + offer + site.Service(name, "recipient", suite, "badge-1")
			services = append(services, name)
		}
	}
	door, badge := startDaemon(t, "door", doorConfig), startDaemon(t, "badge", badgeConfig)

	began, baseline := time.Now(), map[*daemon]usage{}
	var made, failed atomic.Int64
	for stop := 1; stop <= stops && !t.Failed(); stop++ {
		var left atomic.Int64
		left.Store(int64(*taps*stop/stops) - made.Load())
		var fields sync.WaitGroup
		for _, service := range services {
			fields.Go(func() {
				for n := left.Add(-1); n >= 0 && !t.Failed(); n = left.Add(-1) {
					made.Add(1)
					if err := tap(t.Context(), door, badge, service, n%8 == 0); err != nil {
						// A machine that stalls for a second loses a link.
						if t.Logf("%s: %v", service, err); failed.Add(1) > int64(*taps/1000) {
							t.Error("more than one tap in a thousand failed")
						}
					}
				}
			})
		}
		fields.Wait()

		for _, d := range []*daemon{door, badge} {
			if stop == 1 {
				baseline[d] = d.settled()
			}
			d.wantFlat(baseline[d], made.Load())
		}
	}
	t.Logf("%d taps in %v, of which %d failed", made.Load(), time.Since(began).Round(time.Second), failed.Load())
}

// tap makes a channel on which a message goes there and back, or shares a secret.
func tap(ctx context.Context, door, badge *daemon, service string, secret bool) error {
	ctx, cancel := context.WithTimeout(ctx, rig.Patience)
	defer cancel()
	message := make([]byte, 300)
	rand.Read(message)
	var got [2][]byte
	var errs [2]error
	var ends sync.WaitGroup
	for i, d := range []*daemon{door, badge} {
		ends.Go(func() {
			switch {
			case secret:
				got[i], errs[i] = share(ctx, d.client, service)
			case d == door:
				got[i], errs[i] = ask(ctx, d.client, service, message)
			default:
				got[i], errs[i] = answer(ctx, d.client, service)
			}
			if errs[i] != nil {
				cancel()
			}
		})
	}
	ends.Wait()
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	if !bytes.Equal(got[0], got[1]) || !secret && !bytes.Equal(got[0], message) {
		door.t.Errorf("%s: the door got %x and the badge %x", service, got[0], got[1])
	}
	return nil
}

func share(ctx context.Context, c *client.Client, service string) ([]byte, error) {
	secret, err := c.Secret(ctx, service, nil)
	if err != nil {
		return nil, err
	}
	return secret.Key, nil
}

func ask(ctx context.Context, c *client.Client, service string, message []byte) ([]byte, error) {
	conn, err := c.Dial(ctx, service, nil)
	if err != nil {
		return nil, err
	}
	err = conn.WriteMessage(message)
	echo, readErr := conn.ReadMessage()
	return echo, errors.Join(err, readErr, conn.Close())
}

func answer(ctx context.Context, c *client.Client, service string) ([]byte, error) {
	conn, err := c.Dial(ctx, service, nil)
	if err != nil {
		return nil, err
	}
	message, err := conn.ReadMessage()
	if err == nil {
		err = conn.WriteMessage(message)
	}
	return message, errors.Join(err, conn.Close())
}

// settled returns a daemon's usage once no app waits and every reader has its next link.
func (d *daemon) settled() usage {
	d.WaitStatus("a peer on every reader", func(s api.Status) bool {
		return len(s.Channels) == 0 && !slices.ContainsFunc(s.Readers, func(r api.ReaderStatus) bool { return !r.PeerPresent })
	})
	return d.usage()
}

func (d *daemon) wantFlat(baseline usage, made int64) {
	now := d.settled()
	baseline.heap += recordSize * (min(int(made), records) - min(*taps/stops, records))
	d.t.Logf("%6d taps, %-5s: %v", made, d.name, now)
	if now.goroutines > baseline.goroutines+goroutineSlack || now.descriptors > baseline.descriptors ||
		now.heap > baseline.heap+heapSlack || now.resident > baseline.resident+residentSlack {
		d.t.Errorf("the %s has grown from %v", d.name, baseline)
	}
}
