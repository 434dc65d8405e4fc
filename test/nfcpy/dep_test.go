//go:build interop

package nfcpy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
)

// depSizes lie on both sides of a full frame at each LR, and far beyond.
var depSizes = []int{1, 59, 60, 61, 62, 125, 126, 189, 190, 251, 252, 502, 503, 5000}

// A depCase is one link. Its exported fields are the script's options.
type depCase struct {
	Port    string `json:"port"`
	Found   string `json:"found"`
	Rate    string `json:"rate"`
	LR      int    `json:"lr"`
	DID     uint8  `json:"did"`
	NAD     uint8  `json:"nad"`
	RTOX    bool   `json:"rtox"`
	Release bool   `json:"release"`
	Sizes   []int  `json:"sizes"`

	found, rate drivers.Rate
	maxFrame    int  // ours
	lossy       bool // some of our frames are lost
}

func (c depCase) String() string {
	return fmt.Sprintf("%v-%v,LR=%d,max=%d,DID=%d,NAD=%d,RTOX=%v,lossy=%v", c.found, c.rate, c.LR, c.maxFrame, c.DID, c.NAD, c.RTOX, c.lossy)
}

// depCases has each discovery rate with and without PSL, each pair of frame sizes,
// RTOX and loss.
func depCases() (cases []depCase) {
	rates := []drivers.Rate{drivers.Rate106, drivers.Rate212, drivers.Rate424}
	for i, found := range rates {
		for _, rate := range rates[i:] {
			cases = append(cases, depCase{found: found, rate: rate, LR: 3, maxFrame: 254, Release: found == rate})
		}
	}
	for lr := range 4 {
		for _, size := range []int{64, 128, 192, 254} {
			cases = append(cases, depCase{found: drivers.Rate106, rate: rates[lr%3], LR: lr, maxFrame: size})
		}
	}
	return append(cases,
		depCase{found: drivers.Rate106, rate: drivers.Rate424, LR: 3, maxFrame: 254, RTOX: true},
		depCase{found: drivers.Rate106, rate: drivers.Rate424, LR: 3, maxFrame: 254, lossy: true})
}

// begin tells the script of the link, and returns our radio and configuration for it.
func (c depCase) begin(t *testing.T, s *script, mode drivers.Mode) (drivers.Radio, dep.Config) {
	s.t = t
	c.Port, c.Found, c.Rate, c.Sizes = freePort(t), c.found.String(), c.rate.String(), depSizes
	r, err := udp.Open("127.0.0.1:"+c.Port, mode)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close() })
	if err := json.NewEncoder(s.Stdin).Encode(c); err != nil {
		t.Fatal(err)
	}
	// nfcpy gives up after two unanswered ATNs, so the waiting time is a long one.
	cfg := dep.Config{Rate: c.rate, MaxFrame: c.maxFrame, WT: 12, General: []byte("nfcsec"), Secure: true, LinkTimeout: 20 * time.Second}
	if !c.lossy {
		return r, cfg
	}
	lossy := &depLossyRadio{Radio: r}
	t.Cleanup(func() {
		if lossy.frames < 10 {
			t.Error("no frame was lost")
		}
	})
	return lossy, cfg
}

// end checks what each side made of the link.
func (c depCase) end(t *testing.T, s *script, l *dep.Link) {
	t.Helper()
	if string(l.PeerGeneral()) != "nfcpy" || l.PeerSecure() {
		t.Errorf("nfcpy's general bytes were %q, and NFC-SEC %v", l.PeerGeneral(), l.PeerSecure())
	}
	want := fmt.Sprintf(`{"general": "nfcsec", "rate": "%v", "messages": %d}`, c.rate, len(depSizes))
	if got := s.Line(); got != want {
		t.Errorf("nfcpy reported %s, want %s", got, want)
	}
}

// A depLossyRadio spoils three frames, all after activation, which nfcpy cannot recover.
type depLossyRadio struct {
	*udp.Radio
	frames int
}

func (r *depLossyRadio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	if r.frames++; r.frames == 10 {
		return nil, drivers.ErrTimeout
	}
	response, err := r.Radio.Exchange(ctx, request, timeout)
	switch r.frames {
	case 20:
		return nil, drivers.ErrTimeout
	case 30:
		return nil, drivers.ErrDamaged
	}
	return response, err
}

func (r *depLossyRadio) Respond(ctx context.Context, response []byte) error {
	if r.frames++; r.frames == 10 || r.frames == 30 {
		return nil
	}
	return r.Radio.Respond(ctx, response)
}

func depReversed(data []byte) []byte {
	data = bytes.Clone(data)
	slices.Reverse(data)
	return data
}

func TestDEPInitiator(t *testing.T) {
	s := startPython(t, "dep_peer.py", "target")
	// nfcpy's target gets DID wrong in ATR_RES and takes no NAD, so neither is tried.
	for _, c := range depCases() {
		if !t.Run(c.String(), func(t *testing.T) { depInitiator(t, s, c) }) {
			return // the script is out of step
		}
	}
	s.t = t
	s.Wait()
}

func depInitiator(t *testing.T, s *script, c depCase) {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	radio, cfg := c.begin(t, s, drivers.Initiator)
	s.Line()

	// nfcpy cannot take ATR_REQ twice, so on a busy machine the first must be waited for.
	radio = depPatientRadio{radio}
	contact, err := radio.Poll(ctx, c.found)
	for errors.Is(err, drivers.ErrTimeout) {
		time.Sleep(5 * time.Millisecond)
		contact, err = radio.Poll(ctx, c.found)
	}
	if err != nil {
		t.Fatal(err)
	}
	l, err := dep.Activate(ctx, radio, contact, cfg)
	if err != nil {
		t.Fatal(err)
	}
	if err := l.SendProtected(ctx, []byte{1}); !errors.Is(err, dep.ErrNotSecure) {
		t.Fatalf("a protected PDU for nfcpy: %v", err)
	}
	source := rand.NewChaCha8([32]byte{})
	for _, size := range depSizes {
		data := make([]byte, size)
		_, _ = source.Read(data)
		if err := l.Send(ctx, data); err != nil {
			t.Fatalf("%d octets: %v", size, err)
		}
		if got, _, err := l.Receive(ctx); err != nil || !bytes.Equal(got, depReversed(data)) {
			t.Fatalf("%d octets: a wrong answer of %d: %v", size, len(got), err)
		}
	}
	if err := l.Close(ctx); err != nil {
		t.Fatal(err)
	}
	c.end(t, s, l)
}

// A depPatientRadio waits longer for each answer than it is asked to.
type depPatientRadio struct{ drivers.Radio }

func (r depPatientRadio) Exchange(ctx context.Context, request []byte, timeout time.Duration) ([]byte, error) {
	return r.Radio.Exchange(ctx, request, timeout+5*time.Second)
}

func TestDEPTarget(t *testing.T) {
	s := startPython(t, "dep_peer.py", "initiator")
	for _, c := range append(depCases(),
		depCase{found: drivers.Rate106, rate: drivers.Rate424, LR: 3, maxFrame: 254, DID: 7, Release: true},
		depCase{found: drivers.Rate212, rate: drivers.Rate212, LR: 0, maxFrame: 128, NAD: 0x21},
		depCase{found: drivers.Rate106, rate: drivers.Rate212, LR: 2, maxFrame: 64, DID: 14, NAD: 0x12},
	) {
		if !t.Run(c.String(), func(t *testing.T) { depTarget(t, s, c) }) {
			return // the script is out of step
		}
	}
	s.t = t
	s.Wait()
}

func depTarget(t *testing.T, s *script, c depCase) {
	ctx := t.Context()
	radio, cfg := c.begin(t, s, drivers.Target)
	contact, first, err := radio.Listen(ctx, 30*time.Second)
	if err != nil || contact.Rate != c.found {
		t.Fatalf("found at %v: %v", contact.Rate, err)
	}
	l, err := dep.Accept(ctx, radio, contact, first, cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close(ctx)
	for _, size := range depSizes {
		data, _, err := l.Receive(ctx)
		if err != nil || len(data) != size {
			t.Fatalf("got %d of %d octets: %v", len(data), size, err)
		}
		if c.RTOX {
			if _, err := l.Extend(ctx, 2*time.Second); err != nil {
				t.Fatal(err)
			}
		}
		if err := l.Send(ctx, depReversed(data)); err != nil {
			t.Fatal(err)
		}
	}
	if _, _, err := l.Receive(ctx); !errors.Is(err, drivers.ErrLost) || errors.Is(err, dep.ErrReleased) != c.Release {
		t.Errorf("the link ended with %v", err)
	}
	c.end(t, s, l)
}
