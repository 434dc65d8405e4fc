package bench

import (
	"bytes"
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/client"
)

const echoSize = 32

func (b *bench) goodput(ctx context.Context) error {
	for _, carrier := range carriers {
		err := b.withPair(ctx, setup{suite: "cert", carrier: carrier}, func(p *pair) error {
			c, err := p.open(ctx, 0, 0)
			if err != nil {
				return err
			}
			defer c.abandonWith(ctx)()
			out, err := stream(c.door, c.badge, b.scaled(4))
			if err != nil {
				return err
			}
			back, err := stream(c.badge, c.door, b.scaled(4))
			b.add(figure("door to badge on "+carrier, out, "kB/s").against("the air's ceiling", ceiling()).atLeast(0.92))
			b.add(figure("badge to door on "+carrier, back, "kB/s").against("the air's ceiling", ceiling()).atLeast(0.92))
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// stream sends n of the largest messages, and returns the kB/s from the first write to the last read.
func stream(from, to *client.Conn, n int) (float64, error) {
	message, start := make([]byte, client.MaxMessage), time.Now()
	var apps errgroup.Group
	apps.Go(func() (err error) {
		for i := 0; i < n && err == nil; i++ {
			err = from.WriteMessage(message)
		}
		return err
	})
	apps.Go(func() (err error) {
		for i := 0; i < n && err == nil; i++ {
			err = expect(to, message)
		}
		return err
	})
	err := apps.Wait()
	return kilobytesPerSecond(n*len(message), time.Since(start)), err
}

func expect(conn *client.Conn, want []byte) error {
	got, err := conn.ReadMessage()
	if err == nil && !bytes.Equal(got, want) {
		return errors.New("a message arrived changed")
	}
	return err
}

// A contender is a link with no air time: one of ours, or nfcpy's.
type contender interface {
	// echo times one round trip of echoSize octets, n times in a row.
	echo(n int) (samples, error)
	// stream sends at least so many octets one way, and returns the kB/s.
	stream(octets int) (float64, error)
}

func (c *channel) echo(n int) (trips samples, err error) {
	message := make([]byte, echoSize)
	var echoing errgroup.Group
	echoing.Go(func() (err error) {
		for i := 0; i < n && err == nil; i++ {
			if err = expect(c.badge, message); err == nil {
				err = c.badge.WriteMessage(message)
			}
		}
		return err
	})
	for range n {
		start := time.Now()
		if err := c.door.WriteMessage(message); err != nil {
			return nil, err
		}
		if err := expect(c.door, message); err != nil {
			return nil, err
		}
		trips = append(trips, time.Since(start))
	}
	return trips, echoing.Wait()
}

func (c *channel) stream(octets int) (float64, error) {
	return stream(c.door, c.badge, octets/client.MaxMessage+1)
}

// A score is what a contender achieved.
type score struct {
	echo, idleEcho time.Duration
	goodput        float64
}

// host sets our links beside nfcpy's.
func (b *bench) host(ctx context.Context) error {
	var kinds []setup
	for _, carrier := range carriers {
		kinds = append(kinds, setup{suite: "cert", carrier: carrier, noAir: true})
	}
	return b.withPairs(ctx, kinds, func(pairs []*pair) error {
		var contenders []contender
		for _, p := range pairs {
			c, err := p.open(ctx, 0, 0)
			if err != nil {
				return err
			}
			defer c.abandonWith(ctx)()
			contenders = append(contenders, c)
		}
		peer, err := b.startNfcpy(ctx)
		if err != nil {
			return err
		}
		if peer != nil {
			defer peer.stop()
			contenders = append(contenders, peer)
		}
		scores, err := b.contest(ctx, contenders)
		if err == nil {
			b.addScores(scores)
		}
		return err
	})
}

func (b *bench) contest(ctx context.Context, contenders []contender) ([]score, error) {
	scores := make([]score, len(contenders))
	for i, c := range contenders {
		trips, err := c.echo(b.scaled(1000))
		if err != nil {
			return nil, err
		}
		scores[i].echo = trips.mean()

		// A trial shows how much makes a stream of two seconds.
		rate, err := c.stream(100_000)
		if err == nil {
			scores[i].goodput, err = c.stream(int(rate) * b.scaled(2000))
		}
		if err != nil {
			return nil, err
		}
	}

	// All are nearly always idle now, so they can run at once.
	var idling errgroup.Group
	for i, c := range contenders {
		idling.Go(func() error {
			var trips samples
			for range b.scaled(30) {
				if err := sleep(ctx, between(time.Second, 1100*time.Millisecond)()); err != nil {
					return err
				}
				trip, err := c.echo(1)
				if err != nil {
					return err
				}
				trips = append(trips, trip...)
			}
			scores[i].idleEcho = trips.mean()
			return nil
		})
	}
	return scores, idling.Wait()
}

// addScores takes a score for each carrier, and then nfcpy's if there is one.
func (b *bench) addScores(scores []score) {
	for i, carrier := range carriers {
		echo := figure("32-octet echo on "+carrier+", mean", millis(scores[i].echo), "ms")
		idle := figure("the same after a second's idle", millis(scores[i].idleEcho), "ms")
		goodput := figure("goodput on "+carrier, scores[i].goodput, "kB/s")
		if len(scores) > len(carriers) {
			theirs := scores[len(carriers)]
			echo = echo.against("nfcpy", millis(theirs.echo)).atMost(0.2)
			idle = idle.against("nfcpy", millis(theirs.idleEcho)).atMost(0.5)
			goodput = goodput.against("nfcpy", theirs.goodput).atLeast(10)
		}
		b.add(echo)
		b.add(idle)
		b.add(goodput)
	}
}
