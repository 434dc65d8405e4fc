package bench_test

import (
	"encoding/json"
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/cmd/internal/bench"
	"example.com/nfcsec/test/rig"
)

// command has no Python to find, and must leave its folder as empty as it was.
func command(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	dir := rig.Dir(t)
	t.Cleanup(func() {
		if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
			t.Errorf("left behind: %v, %v", left, err)
		}
	})
	cmd := rig.Command(t, "nfcsec", append([]string{"bench"}, args...)...)
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir}
	return cmd
}

func report(t *testing.T, args ...string) (r bench.Report) {
	t.Helper()
	out := rig.Output(t, command(t, append(args, "--quick", "--json")...))
	if err := json.Unmarshal([]byte(out), &r); err != nil {
		t.Fatalf("%v in:\n%s", err, out)
	}
	return r
}

func TestEveryPartReports(t *testing.T) {
	chart := filepath.Join(rig.Dir(t), "tap.svg")
	r := report(t, "--chart", chart)

	var names []string
	for _, s := range r.Sections {
		names = append(names, s.Name)
		if !slices.ContainsFunc(s.Figures, func(f bench.Figure) bool { return f.Value > 0 }) {
			t.Errorf("nothing was measured:\n%v", s)
		}
	}
	if !slices.Equal(names, bench.Parts()) {
		t.Fatalf("the report has %v", names)
	}
	if notes := r.Sections[slices.Index(names, "host")].Notes; len(notes) != 1 || !strings.Contains(notes[0], "pip install nfcpy") {
		t.Errorf("with no nfcpy, the notes are %q", notes)
	}

	// However busy the machine, nothing is faster than the air.
	for _, f := range r.Sections[slices.Index(names, "goodput")].Figures {
		if f.Ratio <= 0 || f.Ratio >= 1 {
			t.Errorf("above the ceiling: %v", f)
		}
	}
	taps := r.Sections[slices.Index(names, "tap")].Breakdowns
	for _, d := range taps {
		if d.OtherFrames < -0.001 {
			t.Errorf("the bound counts frames that were not sent: %+v", d)
		}
	}

	text, err := os.ReadFile(chart)
	var svg struct {
		Labels []string `xml:"text"`
	}
	if err != nil || xml.Unmarshal(text, &svg) != nil || len(taps) == 0 || !slices.Contains(svg.Labels, taps[0].Name) {
		t.Errorf("the chart is wrong (%v):\n%s", err, text)
	}
}

func TestWrongUsage(t *testing.T) {
	for want, args := range map[string][]string{
		"choose from tap": {"--only", "taps"},
		"add tap":         {"--only", "ring", "--chart", "tap.svg"},
	} {
		p := rig.Start(t, command(t, args...))
		if status := p.Wait(); status != 2 || !strings.Contains(p.Log(), want) {
			t.Errorf("%v: status %d after:\n%s", args, status, p.Log())
		}
	}
}

func TestInterruptionCleansUp(t *testing.T) {
	cmd := command(t, "--only", "goodput")
	p := rig.Start(t, cmd)
	rig.Eventually(t, "both daemons", func() bool {
		sockets, _ := filepath.Glob(filepath.Join(cmd.Dir, "*", "*.sock"))
		return len(sockets) >= 2
	})
	p.Signal(syscall.SIGINT)
	if status := p.Wait(); status != 1 || !strings.Contains(p.Log(), "interrupt") {
		t.Errorf("status %d after:\n%s", status, p.Log())
	}
}
