package isodep_test

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/isodep"
)

// A recording is a tap between nfcpy, as the reader, and a card written in Python.
type recording struct {
	Name          string
	APDUs, Frames []string
}

// recordings runs test on each, from RATS on, and ended with S(DESELECT).
func recordings(t *testing.T, test func(t *testing.T, apdus [][]byte, frames []string)) {
	text, err := os.ReadFile("testdata/taps.json")
	if err != nil {
		t.Fatal(err)
	}
	var all []recording
	if err := json.Unmarshal(text, &all); err != nil || len(all) != 2 {
		t.Fatalf("%d recordings, %v", len(all), err)
	}
	for _, r := range all {
		var apdus [][]byte
		for _, line := range r.APDUs {
			apdus = append(apdus, unhex(line[1:]))
		}
		frames := append(r.Frames[slices.Index(r.Frames, "> e080"):], "> c2", "< c2")
		t.Run(r.Name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, apdus, frames) }) })
	}
}

func TestReaderReproducesTheRecordings(t *testing.T) {
	recordings(t, func(t *testing.T, apdus [][]byte, frames []string) {
		r, err := isodep.Activate(t.Context(), script(t, ">", frames...), isodep.Config{})
		if err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		for pair := range slices.Chunk(apdus, 2) {
			if got, err := r.Transmit(t.Context(), pair[0]); err != nil || !bytes.Equal(got, pair[1]) {
				t.Fatalf("got %x, %v; want %x", got, err, pair[1])
			}
		}
		if err := watch(t.Context(), r, 150*time.Millisecond); err != nil {
			t.Fatal(err)
		}
	})
}

func TestCardReproducesTheRecordings(t *testing.T) {
	recordings(t, func(t *testing.T, apdus [][]byte, frames []string) {
		cfg, slow := isodep.Config{FWI: 7}, slices.Contains(frames, "< f203")
		if slow {
			cfg.FrameSize = 64
		}
		tp := tap{card: cfg, apdus: apdus}
		if slow {
			tp.extend = 100 * time.Millisecond
		}
		if err := tp.serve(t.Context(), script(t, "<", frames[1:]...), unhex(frames[0][1:])); err != nil {
			t.Fatal(err)
		}
	})
}
