package bench

import (
	"context"
	"crypto/aes"
	"crypto/rand"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/sec"
)

// A timedRing notes when its keys were last asked for.
type timedRing struct {
	keys  sec.KeyRing
	asked time.Time
}

func (r *timedRing) Keys(context.Context) ([]sec.NamedKey, error) {
	r.asked = time.Now()
	return r.keys, nil
}

// ring times a psk Sender from when it asks for its ring until it sends VFY_REQ.
func (b *bench) ring(ctx context.Context) error {
	for _, size := range []int{1_000, 10_000, 100_000} {
		ring := &timedRing{keys: make(sec.KeyRing, size)}
		for i := range ring.keys {
			ring.keys[i] = sec.NamedKey{Name: fmt.Sprint("badge-", i), Key: make([]byte, aes.BlockSize)}
			rand.Read(ring.keys[i].Key)
		}
		sender := &sec.Config{Suites: []sec.Suite{sec.PSK}, PeerKeys: ring}
		recipient := &sec.Config{Suites: sender.Suites, PSK: ring.keys[size/2].Key}

		var search, bare samples
		for range b.scaled(2_000_000 / size) {
			var found time.Time
			if err := handshake(ctx, sender, recipient, func() { found = time.Now() }); err != nil {
				return err
			}
			start := time.Now()
			if err := bareSearch(size); err != nil {
				return err
			}
			search, bare = append(search, found.Sub(ring.asked)), append(bare, time.Since(start))
		}
		b.add(figure(fmt.Sprintf("%d keys, median", size), float64(search.median())/float64(size), "ns").
			against("its primitives", float64(bare.median())/float64(size)).atMost(1.2))
	}
	return nil
}

// bareSearch is 3 AES key schedules and 15 blocks for each key, on all cores.
func bareSearch(keys int) error {
	var cores errgroup.Group
	n := runtime.GOMAXPROCS(0)
	for range n {
		cores.Go(func() error {
			block := make([]byte, aes.BlockSize, 128) // a cache line of its own
			for range 3 * keys / n {
				cipher, err := aes.NewCipher(block)
				if err != nil {
					return err
				}
				for range 5 {
					cipher.Encrypt(block, block)
				}
			}
			return nil
		})
	}
	return cores.Wait()
}
