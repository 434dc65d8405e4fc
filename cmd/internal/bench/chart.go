package bench

import (
	"fmt"
	"html"
	"math"
	"time"
)

// A Breakdown says where the time of a median tap went, in milliseconds. The parts add up to the tap.
type Breakdown struct {
	Name string `json:"name"`
	// The frames that the protocol needs.
	Discovery  float64 `json:"discovery"`
	Activation float64 `json:"activation"`
	Connection float64 `json:"connection"`
	Handshake  float64 `json:"handshake"`
	// OtherFrames is the air time beyond that.
	OtherFrames float64 `json:"other_frames"`
	// The time for which the air was free, waiting for each end.
	Door  float64 `json:"door"`
	Badge float64 `json:"badge"`
	// Apps runs from the end of VFY_RES until both have open.
	Apps float64 `json:"apps"`
}

func breakDown(kind setup, least bound, t tap) Breakdown {
	var doorTime, badgeTime time.Duration
	for _, p := range t.passages[1:] {
		if p.sender == door {
			doorTime += p.waited
		} else {
			badgeTime += p.waited
		}
	}
	apps := t.opened.Sub(t.passages[len(t.passages)-1].end())
	return Breakdown{
		Name:      kind.String(),
		Discovery: millis(least.discovery), Activation: millis(least.activation),
		Connection: millis(least.connection), Handshake: millis(least.handshake),
		OtherFrames: millis(t.duration() - least.total() - doorTime - badgeTime - apps),
		Door:        millis(doorTime), Badge: millis(badgeTime), Apps: millis(apps),
	}
}

func (d Breakdown) parts() []float64 {
	return []float64{d.Discovery, d.Activation, d.Connection, d.Handshake, d.OtherFrames, d.Door, d.Badge, d.Apps}
}

func (d Breakdown) bound() float64 { return d.Discovery + d.Activation + d.Connection + d.Handshake }
func (d Breakdown) total() float64 { return d.bound() + d.OtherFrames + d.Door + d.Badge + d.Apps }

// legend follows [Breakdown.parts]: the bound in blues, and the rest in warm colours.
var legend = []struct{ label, colour string }{
	{"discovery", "#c6dbef"}, {"ATR and PSL", "#85b8dc"}, {"LLCP connect", "#4a8fc4"}, {"four handshake PDUs", "#1c5a96"},
	{"other frames", "#7a1f5c"}, {"waiting for the door", "#d1392b"}, {"waiting for the badge", "#f08a3c"}, {"up to the apps", "#f5c84c"},
}

// Chart draws where a tap's time goes, as SVG. It returns nil if no taps were measured.
func (r Report) Chart() []byte {
	var taps []Breakdown
	var longest float64
	for _, s := range r.Sections {
		for _, d := range s.Breakdowns {
			taps, longest = append(taps, d), max(longest, d.total())
		}
	}
	if taps == nil {
		return nil
	}

	const width, left, right, top, row, bar = 820, 170, 120, 104, 26, 18
	step := 10 * math.Ceil(longest/100)
	scale, bottom := (width-left-right)/longest, top+row*len(taps)
	var svg []byte
	add := func(format string, args ...any) { svg = fmt.Appendf(svg, format+"\n", args...) }
	text := func(x float64, y int, anchor, s string) {
		add(`<text x="%.1f" y="%d" text-anchor="%s">%s</text>`, x, y, anchor, html.EscapeString(s))
	}
	box := func(x float64, y int, w float64, h int, colour string) {
		add(`<rect x="%.1f" y="%d" width="%.1f" height="%d" fill="%s"/>`, x, y, w, h, colour)
	}

	add(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="sans-serif" font-size="12" fill="#222" role="img">`, width, bottom+30)
	add(`<title>Where a tap's time goes</title>`)
	box(0, 0, width, bottom+30, "#fff")
	add(`<text x="16" y="26" font-size="15" font-weight="bold">Where a median tap's time goes, at 424 kbit/s on the simulated field</text>`)
	text(left-10, 57, "end", "the air-time bound:")
	text(left-10, 79, "end", "beyond it:")
	for i, entry := range legend {
		x, y := float64(left+i%4*162), 46+i/4*22
		box(x, y, 13, 13, entry.colour)
		text(x+18, y+11, "start", entry.label)
	}
	for ms := 0.0; ms <= longest; ms += step {
		box(left+ms*scale, top-6, 1, bottom-top+6, "#ddd")
		text(left+ms*scale, bottom+16, "middle", fmt.Sprint(ms, " ms"))
	}
	for i, d := range taps {
		x, y := float64(left), top+row*i
		text(left-10, y+13, "end", d.Name)
		for j, ms := range d.parts() {
			if w := ms * scale; w >= 0.05 {
				box(x, y, w, bar, legend[j].colour)
				x += w
			}
		}
		text(x+6, y+13, "start", fmt.Sprintf("%.1f ms, %.2f×", d.total(), d.total()/d.bound()))
	}
	add(`</svg>`)
	return svg
}
