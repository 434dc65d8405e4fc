package llcp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"testing"
	"testing/synctest"

	"example.com/nfcsec/drivers"
)

func TestStreamsArriveWholeBeforeEOF(t *testing.T) {
	for _, miu := range []int{128, 129, 1000, 2175} {
		for _, window := range []int{1, 2, 15} {
			for _, records := range []bool{false, true} {
				t.Run(fmt.Sprintf("miu %d window %d records %v", miu, window, records), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						cfg := Config{MIU: miu, Window: window, Records: records, Listen: []string{echo}}
						a, b := newPair(t, cfg, cfg).connect(t, echo)
						there, back := noise(1, 100_000), noise(2, 70_000)
						sent := async(func() (any, error) { return nil, b.Send(t.Context(), back) })
						arrived := async(func() ([]byte, error) { return read(t.Context(), b, math.MaxInt) })
						returned := async(func() ([]byte, error) { return read(t.Context(), a, len(back)) })
						check(a.Send(t.Context(), there))
						must(sent())
						if !bytes.Equal(must(returned()), back) {
							t.Error("the dialler read other data than was sent")
						}
						check(a.Close())
						if got, err := arrived(); !bytes.Equal(got, there) || !errors.Is(err, io.EOF) {
							t.Errorf("read %d of %d octets, then %v", len(got), len(there), err)
						}
					})
				})
			}
		}
	}
}

func TestClosingTheLinkDeliversWhatIsQueued(t *testing.T) {
	for _, closer := range []drivers.Mode{drivers.Initiator, drivers.Target} {
		synctest.Test(t, func(t *testing.T) {
			cfg := Config{MIU: 128, Listen: []string{echo}}
			p := newPair(t, cfg, cfg)
			from, to := p.connect(t, echo)
			link, other := p.initiator, p.target
			if closer == drivers.Target {
				from, to, link, other = to, from, other, link
			}
			data := noise(1, 32<<10)
			check(from.Send(t.Context(), data))
			check(link.Close())
			<-other.Done()
			got, err := read(t.Context(), to, math.MaxInt)
			if !bytes.Equal(got, data) || !errors.Is(err, errPeerLeft) {
				t.Errorf("%v closed: read %d of %d octets, then %v", closer, len(got), len(data), err)
			}
			if err := from.Send(t.Context(), data); !errors.Is(err, drivers.ErrLost) {
				t.Errorf("Send on a closed link: %v", err)
			}
		})
	}
}
