package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/cmd/internal/cli"
)

func TestListingAnEmptyRingWarns(t *testing.T) {
	ring := filepath.Join(t.TempDir(), "badges.keys")
	if err := os.WriteFile(ring, []byte("name,key\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var out, notes strings.Builder
	cmd := pskCommand()
	cmd.SetOut(&out)
	cmd.SetErr(&notes)
	if status := cli.Run(t.Context(), cmd, []string{"list", "--json", "--ring", ring}); status != 0 || out.String() != "[]\n" || !strings.Contains(notes.String(), "admits nobody") {
		t.Errorf("got %d, %q and %q", status, &out, &notes)
	}
}
