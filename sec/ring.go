package sec

import (
	"context"
	"crypto/subtle"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/nfcsec/sec/internal/mac"
)

// ringBatch is the number of keys that a core takes at a time: enough to be worth a
// goroutine, and few enough that a search stops soon after its context does.
const ringBatch = 256

// check finds keys that are unfit or would make a peer's name ambiguous.
func (r KeyRing) check(own []byte) error {
	names := make(map[string]string, len(r))
	for _, key := range r {
		if err := checkPSKSize(key.Key); err != nil {
			return fmt.Errorf("peer %q: %w", key.Name, err)
		}
		if subtle.ConstantTimeCompare(key.Key, own) == 1 {
			return fmt.Errorf("peer %q has this end's own key: give each device a key of its own", key.Name)
		}
		if other, taken := names[string(key.Key)]; taken {
			return fmt.Errorf("peers %q and %q have the same key: give each device a key of its own", other, key.Name)
		}
		names[string(key.Key)] = key.Name
	}
	return nil
}

// findKey returns the key under which AuthEncDataR starts with NB. The caller still
// has to check the rest. If there is none, it gets another key to do the same work with.
func (h *handshake) findKey(ctx context.Context, sealed []byte) (key NamedKey, found bool, err error) {
	ring, err := h.cfg.PeerKeys.Keys(ctx)
	if err != nil {
		return key, false, blame(ctx, LocalError, fmt.Errorf("reading the key ring: %w", err))
	}
	if len(ring) == 0 {
		return key, false, nil
	}

	// Every key is tried, and hits are added up under a mask, so that the time taken
	// says nothing of whose key it is.
	var next, hits, indexSum atomic.Int64
	search := func() {
		trial := h.newTrial(sealed)
		for ctx.Err() == nil {
			start := int(next.Add(ringBatch)) - ringBatch
			if start >= len(ring) {
				return
			}
			var n, sum int
			for i := start; i < min(start+ringBatch, len(ring)); i++ {
				hit := trial.fits(ring[i].Key)
				n, sum = n+hit, sum+subtle.ConstantTimeSelect(hit, i, 0)
			}
			hits.Add(int64(n))
			indexSum.Add(int64(sum))
		}
	}
	var others sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), (len(ring)+ringBatch-1)/ringBatch) - 1 {
		others.Go(search)
	}
	search()
	others.Wait()

	if ctx.Err() != nil {
		return key, false, ctx.Err()
	}
	if hits.Load() > 1 {
		return key, false, refuse(LocalError, "the peer's key is in the ring %d times", hits.Load())
	}
	key, found = ring[indexSum.Load()], hits.Load() == 1
	if err := checkPSKSize(key.Key); err != nil && found {
		return key, false, refuse(LocalError, "peer %q: %w", key.Name, err)
	}
	return key, found, nil
}

// A trial does as little of newAuthData and open as tells a key apart: for one of 16
// octets, 3 key schedules and 15 blocks. It allocates nothing but those schedules.
type trial struct {
	seeded, prf mac.MAC
	mkaInput    []byte
	keiaInput   []byte // starts with room for MKA
	nonces      []byte
	keystream   mac.Block // what would turn NB into the first block of AuthEncDataR
	counter     mac.Block
}

func (h *handshake) newTrial(sealed []byte) *trial {
	seed := h.seed()
	t := &trial{
		mkaInput:  slices.Concat(seed[:], h.idS, h.idR, []byte{authKDFLabels.mk}),
		keiaInput: slices.Concat(make([]byte, mac.Size), seed[:], h.idS, h.idR, []byte{authKDFLabels.ke}),
		nonces:    slices.Concat(h.na, h.nb),
	}
	t.seeded.ResetCMAC(seed)
	subtle.XORBytes(t.keystream[:], sealed, h.nb)
	return t
}

// fits returns 1 if psak is the key, and 0 if not, in constant time.
func (t *trial) fits(psak []byte) int {
	t.prf.ResetCMAC(t.seeded.Sum(psak))
	mka := t.prf.Sum(t.mkaInput)
	copy(t.keiaInput, mka[:])
	keia := t.prf.Sum(t.keiaInput)

	t.prf.ResetCMAC(mka)
	t.counter = ivBlock(&t.prf, keia[:], t.nonces[:pskNonceSize], t.nonces[pskNonceSize:])
	copy(t.counter[gcmNonceSize:], "\x00\x00\x00\x02") // GCM's counter for the first block of data
	mac.AES(&keia).Encrypt(t.counter[:], t.counter[:])
	return subtle.ConstantTimeCompare(t.counter[:], t.keystream[:])
}
