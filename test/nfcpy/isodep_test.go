//go:build interop

package nfcpy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
	"example.com/nfcsec/isodep"
)

// apduSizes lie on both sides of a full frame of several sizes, and far beyond.
var apduSizes = []int{1, 13, 14, 61, 62, 252, 253, 254, 506, 507, 2000}

// A lossyCard loses the first block that has each of some PCBs, coming or going.
type lossyCard struct {
	*udp.Radio
	in, out []byte
}

func loses(pcbs *[]byte, block []byte) bool {
	n := len(*pcbs)
	*pcbs = slices.DeleteFunc(*pcbs, func(pcb byte) bool { return pcb == block[0] })
	return len(*pcbs) < n
}

func (r *lossyCard) Receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	block, err := r.Radio.Receive(ctx, timeout)
	if err == nil && loses(&r.in, block) {
		return nil, drivers.ErrDamaged
	}
	return block, err
}

func (r *lossyCard) Respond(ctx context.Context, block []byte) error {
	if loses(&r.out, block) {
		return nil
	}
	return r.Radio.Respond(ctx, block)
}

func TestNfcpyReadsOurCard(t *testing.T) {
	s := startPython(t, "isodep_reader.py")
	for name, c := range map[string]struct {
		frameSize  int
		slow, lose bool
	}{
		"frames of 16": {frameSize: 16}, "frames of 64": {frameSize: 64}, "frames of 256": {},
		"WTX": {slow: true}, "lost blocks": {lose: true},
	} {
		t.Run(name, func(t *testing.T) {
			s.t = t
			port, sizes := freePort(t), apduSizes
			field, err := udp.Open("127.0.0.1:"+port, drivers.Target)
			if err != nil {
				t.Fatal(err)
			}
			defer field.Close()
			// nfcpy cannot pass over a late block, so the waiting time is a long one.
			radio, cfg := &lossyCard{Radio: field}, isodep.Config{FrameSize: c.frameSize, FWI: 14, LinkTimeout: 20 * time.Second}
			if c.lose { // the command's first block, and both of the response's; FWI 11 is the longest at which nfcpy asks again
				radio.in, radio.out, cfg.FWI, sizes = []byte{0x12}, []byte{0x13, 0x02}, 11, []int{300}
			}
			if err := json.NewEncoder(s.Stdin).Encode(map[string]any{"port": port, "sizes": sizes}); err != nil {
				t.Fatal(err)
			}
			var got []int
			for len(got) == 0 { // nfcpy starts again if the ATS is late
				if got, err = reverse(t.Context(), radio, cfg, c.slow); !errors.Is(err, drivers.ErrLost) {
					t.Fatal(err)
				}
			}
			if !slices.Equal(got, sizes) || len(radio.in)+len(radio.out) > 0 {
				t.Errorf("the card got commands of %v octets, then %v; never lost: %x %x", got, err, radio.in, radio.out)
			}
			if got, want := s.Line(), fmt.Sprintf(`{"type": "Type4Tag", "apdus": %d}`, len(sizes)); got != want {
				t.Errorf("nfcpy reported %s, want %s", got, want)
			}
		})
	}
	s.t = t
	s.Wait()
}

// reverse serves one activation, and returns the sizes of its commands and why it ended.
func reverse(ctx context.Context, radio *lossyCard, cfg isodep.Config, slow bool) (sizes []int, err error) {
	first, err := radio.ListenAsCard(ctx, cfg.LinkTimeout)
	if err != nil {
		return nil, err
	}
	card, err := isodep.Accept(ctx, radio, first, cfg)
	if err != nil {
		return nil, err
	}
	defer card.Close()
	for {
		command, err := card.Receive(ctx)
		if err == nil && slow {
			_, err = card.Extend(ctx, time.Second)
		}
		if err != nil {
			return sizes, err
		}
		sizes = append(sizes, len(command))
		slices.Reverse(command)
		if err := card.Send(ctx, command); err != nil {
			return sizes, err
		}
	}
}
