//go:build interop

package bench_test

import (
	"os"
	"testing"
)

func TestNfcpyIsTheBaseline(t *testing.T) {
	python := os.Getenv("NFCSEC_PYTHON")
	if python == "" {
		t.Fatal("NFCSEC_PYTHON is not set: run make test-interop-bench")
	}
	host := report(t, "--only", "host", "--python", python).Sections[0]
	for _, f := range host.Figures {
		if f.Baseline != "nfcpy" || f.Ratio <= 0 {
			t.Errorf("no baseline: %v", f)
		}
	}
	if len(host.Figures) == 0 || len(host.Notes) > 0 {
		t.Errorf("wrong section:\n%v", host)
	}
}
