package isodep_test

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/isodep"
)

// sequence returns a fuzzer's input: a run of frames, each after its length. An empty one is silence.
func sequence(frames string) (b []byte) {
	for frame := range strings.SplitSeq(frames, ";") {
		b = append(append(b, byte(len(unhex(frame)))), unhex(frame)...)
	}
	return b
}

// fuzzPeer plays the input, and then is silent. each sees what is sent.
func fuzzPeer(input []byte, each func(sent []byte)) *puppet {
	return &puppet{peer: func(sent []byte) []byte {
		if each(sent); len(input) == 0 {
			return nil
		}
		frame := input[1:min(1+int(input[0]), len(input))]
		if input = input[1+len(frame):]; len(frame) == 0 {
			return nil
		}
		return frame
	}}
}

func isLinkError(err error) bool {
	return errors.Is(err, drivers.ErrLost) || errors.Is(err, drivers.ErrProtocol) || errors.Is(err, drivers.ErrTimeout)
}

// Whatever a card sends, each APDU ends in time, within its bound or with a link error.
func FuzzReader(f *testing.F) {
	f.Add(uint8(8), sequence("0578807002; f203; 12aa; ; 03bb; a3; 02cc; b2"))
	f.Add(uint8(0), sequence("; 0200; a2; ; a2; a3; 0a00; 029000; 13; 12; c2"))
	f.Add(uint8(3), sequence("05 7f 80 ee 02; f23b; ; 02"))
	f.Fuzz(func(t *testing.T, size uint8, input []byte) {
		synctest.Test(t, func(t *testing.T) {
			radio := fuzzPeer(input, func(sent []byte) {
				if len(sent) == 0 || len(sent) > 254 {
					t.Fatalf("sent %x", sent)
				}
			})
			r, err := isodep.Activate(t.Context(), radio, isodep.Config{FrameSize: frameSizes[int(size)%len(frameSizes)], MaxAPDU: 500})
			if err == nil {
				for response := []byte(nil); err == nil; {
					start := time.Now()
					if response, err = r.Transmit(t.Context(), append(response, make([]byte, 30)...)); len(response) > 500 || time.Since(start) > 3*time.Second {
						t.Fatalf("%d octets after %v", len(response), time.Since(start))
					}
				}
				if err := r.Watch(t.Context()); !errors.Is(err, drivers.ErrLost) || r.Close() != nil {
					t.Errorf("Watch: %v", err)
				}
			}
			if !isLinkError(err) || !radio.released {
				t.Errorf("ended with %v, released %v", err, radio.released)
			}
		})
	})
}

// Whatever a reader sends, the card ends with a link error, and keeps to the reader's frame size.
func FuzzCard(f *testing.F) {
	f.Add(byte(0x80), sequence("e080; d01100; b2; 02ee; b2; f202; 13aa; 02bb; a2; c2"))
	f.Add(byte(0x03), sequence("0a03"+octets(40)+"; ab03; bb03; aa03; ; ab03; ca03"))
	f.Fuzz(func(t *testing.T, rats byte, input []byte) {
		synctest.Test(t, func(t *testing.T) {
			radio := fuzzPeer(input, func(sent []byte) {
				if len(sent)+2 > frameSizes[min(rats>>4, 8)] {
					t.Fatalf("sent %d octets after RATS %02x", len(sent), rats)
				}
			})
			card, err := isodep.Accept(t.Context(), radio, []byte{0xe0, rats}, isodep.Config{MaxAPDU: 500})
			if err == nil {
				err = errors.Join(echo(t, card), card.Close())
			}
			if !isLinkError(err) || !radio.released {
				t.Errorf("ended with %v, released %v", err, radio.released)
			}
		})
	})
}
