package bench

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/version"
)

// A Report is the outcome of a run.
type Report struct {
	Machine  Machine   `json:"machine"`
	Quick    bool      `json:"quick"`
	Sections []Section `json:"sections"`
}

// A Section holds the figures of one part.
type Section struct {
	Name    string   `json:"name"`
	Title   string   `json:"title"`
	Figures []Figure `json:"figures"`
	Notes   []string `json:"notes,omitempty"`
	// Breakdowns say where the time of each kind of tap goes.
	Breakdowns []Breakdown `json:"breakdowns,omitempty"`
}

// A Figure is one measurement. Its goal bounds Ratio or, if it has no baseline, Value.
type Figure struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Unit  string  `json:"unit"`

	Baseline      string  `json:"baseline,omitempty"`
	BaselineValue float64 `json:"baseline_value,omitempty"`
	Ratio         float64 `json:"ratio,omitempty"`

	AtMost  float64 `json:"at_most,omitempty"`
	AtLeast float64 `json:"at_least,omitempty"`
	Reached *bool   `json:"reached,omitempty"`
}

func figure(name string, value float64, unit string) Figure {
	return Figure{Name: name, Value: value, Unit: unit}
}

func (f Figure) against(baseline string, value float64) Figure {
	f.Baseline, f.BaselineValue, f.Ratio = baseline, value, f.Value/value
	return f
}

func (f Figure) atMost(goal float64) Figure {
	f.AtMost, f.Reached = goal, new(f.judged() <= goal)
	return f
}

func (f Figure) atLeast(goal float64) Figure {
	f.AtLeast, f.Reached = goal, new(f.judged() >= goal)
	return f
}

func (f Figure) judged() float64 {
	if f.Baseline != "" {
		return f.Ratio
	}
	return f.Value
}

// String returns the figure as a line of a table.
func (f Figure) String() string {
	var ratio, goal string
	if f.Baseline != "" {
		ratio = fmt.Sprintf("%5s x %s (%s)", number(f.Ratio), f.Baseline, number(f.BaselineValue))
	}
	if f.Reached != nil {
		if goal = fmt.Sprint("<= ", f.AtMost); f.AtLeast != 0 {
			goal = fmt.Sprint(">= ", f.AtLeast)
		}
		verdict := "reached"
		if !*f.Reached {
			verdict = "MISSED"
		}
		goal = fmt.Sprintf("%-8s%s", goal, verdict)
	}
	return strings.TrimRight(fmt.Sprintf("%-34s %6s %-6s %-30s %s", f.Name, number(f.Value), f.Unit, ratio, goal), " ")
}

// number gives at least three significant digits, and no exponent.
func number(v float64) string {
	decimals := 2 - math.Floor(math.Log10(max(v, 0.1)))
	return strconv.FormatFloat(v, 'f', max(0, int(decimals)), 64)
}

// String returns the section as text.
func (s Section) String() string {
	var text strings.Builder
	fmt.Fprintln(&text, s.Title)
	for _, f := range s.Figures {
		fmt.Fprintln(&text, " ", f)
	}
	for _, note := range s.Notes {
		fmt.Fprintln(&text, " ", printable.Text(note))
	}
	return text.String()
}

// A Machine says what a report was measured on.
type Machine struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	Kernel  string `json:"kernel"`
	CPU     string `json:"cpu"`
	Cores   int    `json:"cores"`
	// Load is the load average of the minute before the run.
	Load float64 `json:"load"`
}

// ThisMachine describes the machine as it is now. What it cannot learn is left out.
func ThisMachine() Machine {
	m := Machine{Version: version.String(), Go: runtime.Version(), CPU: runtime.GOARCH, Cores: runtime.GOMAXPROCS(0)}
	if model, err := procField("/proc/cpuinfo", "model name"); err == nil {
		m.CPU = model
	}
	var name unix.Utsname
	if unix.Uname(&name) == nil {
		m.Kernel = unix.ByteSliceToString(name.Release[:])
	}
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) == nil {
		m.Load = float64(info.Loads[0]) / (1 << unix.SI_LOAD_SHIFT)
	}
	return m
}

// String returns the machine in one line.
func (m Machine) String() string {
	return printable.Text(fmt.Sprintf("nfcsec %s, %s, Linux %s, %d cores of %s, load %.2f",
		m.Version, m.Go, m.Kernel, m.Cores, m.CPU, m.Load))
}

// procField returns the first value of a key in a file of "key: value" lines.
func procField(path, key string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, key)
}
