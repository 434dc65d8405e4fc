//go:build interop

// Package wireshark runs the Lua dissector in real tshark.
package wireshark

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/trace"
	"example.com/nfcsec/test/rig"
)

// A packet holds each occurrence of the fields that were asked for.
type packet map[string][]string

type packets []packet

// dissect runs tshark, and fails the test on an error in the Lua. Options start with a dash.
func dissect(t *testing.T, file string, fieldsAndOptions ...string) packets {
	t.Helper()
	args := []string{"-n", "-X", "lua_script:" + filepath.Join(rig.Root(t), "wireshark", "nfcsec.lua"), "-r", file, "-T", "json"}
	for _, f := range append(fieldsAndOptions, "_ws.expert.message", "nfctrace.layer") {
		if !strings.HasPrefix(f, "-") {
			args = append(args, "-e")
		}
		args = append(args, f)
	}
	cmd := exec.Command("tshark", args...)
	cmd.Env = append(cmd.Environ(), "HOME="+t.TempDir(), "WIRESHARK_CONFIG_DIR="+t.TempDir()) // no plugin of the user's
	var all []struct {
		Source struct{ Layers packet } `json:"_source"`
	}
	if err := json.Unmarshal([]byte(rig.Output(t, cmd)), &all); err != nil {
		t.Fatal(err)
	}
	var result packets
	for i, p := range all {
		layers := p.Source.Layers
		if len(layers["nfctrace.layer"]) == 0 || strings.Contains(strings.Join(layers["_ws.expert.message"], " "), "Lua") {
			t.Fatalf("the dissector failed on frame %d: %v", i+1, layers)
		}
		result = append(result, layers)
	}
	return result
}

// values returns each occurrence of a field, in order.
func (ps packets) values(field string) (all []string) {
	for _, p := range ps {
		all = append(all, p[field]...)
	}
	return all
}

func (ps packets) want(t *testing.T, field string, want ...string) {
	t.Helper()
	if got := ps.values(field); !slices.Equal(got, want) {
		t.Errorf("%s:\n got %.60q\nwant %.60q", field, got, want)
	}
}

// record writes a trace as the daemon would.
func record(t *testing.T, frames []drivers.Frame) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "made.pcapng")
	w, err := trace.Create(path, "made")
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range frames {
		w.Observe(f)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return path
}
