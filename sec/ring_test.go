package sec

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

// ringOf returns n keys, each of a size that size picks.
func ringOf(n int, size func(i int) int) KeyRing {
	random, ring := rand.NewChaCha8([32]byte{}), make(KeyRing, n)
	for i := range ring {
		ring[i] = NamedKey{strconv.Itoa(i), make([]byte, size(i))}
		_, _ = random.Read(ring[i].Key)
	}
	return ring
}

func shortKeys(int) int { return MinPSK }

func TestRingNamesThePeer(t *testing.T) {
	ring := ringOf(3*ringBatch+1, func(i int) int { return MinPSK + i%(MaxPSK-MinPSK+1) })
	for _, size := range []int{1, 2, ringBatch, ringBatch + 1, len(ring)} {
		for _, i := range []int{0, 1, 16, 48, ringBatch - 1, ringBatch, len(ring) - 1} {
			a, b := tap(&Config{Suites: []Suite{PSK}, PeerKeys: ring[:size]}, &Config{Suites: []Suite{PSK}, PSK: ring[i].Key})
			if i >= size {
				if r := wantRefusal(t, a.err, UnknownKey); r.Peer != (Peer{}) {
					t.Errorf("an unknown key was taken for %+v", r.Peer)
				}
			} else if wantSessions(t, a, b); a.session.Peer.Name != ring[i].Name {
				t.Errorf("key %d of %d was taken for %s", i, size, a.session.Peer.Name)
			}
		}
	}
}

// A KeyFinder's keys are known only at the tap, so Check cannot have seen these faults.
func TestRingFaults(t *testing.T) {
	ring := ringOf(2*ringBatch, shortKeys)
	key := ring[0].Key
	for name, c := range map[string]struct {
		keys []NamedKey
		err  error
		own  []byte
		want Reason
	}{
		"the finder fails":                       {nil, errors.New("database down"), nil, LocalError},
		"a repeat at the far end is still found": {append(slices.Clone(ring), NamedKey{"again", key}), nil, nil, LocalError},
		"our own key is nobody's":                {ring, nil, key, Untrusted},
		"unfit keys do no harm":                  {[]NamedKey{{"empty", nil}, {"long", make([]byte, 999)}}, nil, nil, UnknownKey},
	} {
		t.Run(name, func(t *testing.T) {
			finder := finderFunc(func(context.Context) ([]NamedKey, error) { return c.keys, c.err })
			a, _ := tap(&Config{Suites: []Suite{PSK}, PSK: c.own, PeerKeys: finder}, &Config{Suites: []Suite{PSK}, PSK: key})
			wantRefusal(t, a.err, c.want)
		})
	}
}

func TestRingRefusesAnEmptyKeyThatFits(t *testing.T) {
	peer := &script{titleS: []byte("A"), titleR: []byte("B")}
	h := newHandshake(peer, &Config{PeerKeys: KeyRing{{"blank", nil}}}, Sender, PSK, SCH)
	h.na, h.nb = make([]byte, pskNonceSize), make([]byte, pskNonceSize)
	_, _, err := h.findKey(t.Context(), must(newAuthData(h, nil)).seal(ActRes, make([]byte, zseedSize)))
	wantRefusal(t, err, LocalError)
}

// A peer that holds the key must still repeat the nonces and IDs (ECMA-411 10.3 step 4, 10.4 step 7).
func TestAuthDataContentIsChecked(t *testing.T) {
	h := newHandshake(nil, nil, Sender, PSK, SCH)
	h.na, h.nb, h.idS, h.idR = make([]byte, pskNonceSize), make([]byte, pskNonceSize), []byte("S"), []byte("R")
	auth := must(newAuthData(h, make([]byte, MinPSK)))
	for _, msg := range []Message{ActRes, VfyReq} {
		iv, aad, prefix := auth.inputs(msg)
		for i := range len(prefix) + 1 {
			plain := slices.Concat(prefix, make([]byte, zseedSize))
			plain[i] ^= 1
			if _, ok := auth.open(msg, auth.aead.Seal(nil, iv, plain, aad)); ok != (i == len(prefix)) {
				t.Errorf("%v with octet %d changed: got %v", msg, i, ok)
			}
		}
	}
}

func TestTrialAllocatesOnlyKeySchedules(t *testing.T) {
	h := &handshake{na: make([]byte, pskNonceSize), nb: make([]byte, pskNonceSize)}
	trial, key := h.newTrial(h.na), make([]byte, MaxPSK)
	if n := testing.AllocsPerRun(100, func() { trial.fits(key) }); n > 3 {
		t.Errorf("got %v allocations", n)
	}
}
