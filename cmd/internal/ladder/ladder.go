// Package ladder turns a trace's frames into the messages of NFC-DEP, LLCP, ISO-DEP,
// the apdu carrier and NFC-SEC, and draws them.
//
// It has its own parsers, because it watches from outside, must show what the
// stack would reject, and must carry on after a gap.
package ladder

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/trace"
)

// The layers of a Row. Those of layerTrace are about the trace, not the air.
const (
	layerDEP    = "dep"
	layerLLCP   = "llcp"
	layerISODEP = "isodep"
	layerAPDU   = "apdu"
	layerNFCSEC = "nfcsec"
	layerTrace  = "trace"
)

// A Row is one message, or a run of idle ones. All its text is printable.
type Row struct {
	Tap    int    `json:"tap"`
	Reader string `json:"reader"`
	// Role is that of the end that made the trace.
	Role string `json:"role,omitempty"`
	// Time is that of the message's last frame. At counts from the tap's first
	// frame, and Took from the row before, both in milliseconds.
	Time time.Time `json:"time"`
	At   float64   `json:"at_ms"`
	Took float64   `json:"took_ms"`
	// Frames counts the frames since the row before, acknowledgements included.
	Frames int `json:"frames"`

	From    string `json:"from,omitempty"` // initiator or target
	Layer   string `json:"layer"`
	Message string `json:"message"`
	Service string `json:"service,omitempty"`
	Octets  int    `json:"octets,omitempty"`
	Detail  string `json:"detail,omitempty"`
}

// Options says what to show.
type Options struct {
	// All gives a row to each PDU that would be folded into a record or an idle run.
	All bool
}

// A side is one end of a link, and indexes what is kept for each.
type side uint8

const (
	initiator side = iota
	target
)

func senderOf(f drivers.Frame) side {
	if trace.FromTarget(f) {
		return target
	}
	return initiator
}

func (s side) other() side    { return 1 - s }
func (s side) String() string { return [...]string{"initiator", "target"}[s] }

// maxSilence is longer than any LLCP link timeout. It parts taps whose
// activation the trace does not show.
const maxSilence = 3 * time.Second

// Decode reads a trace and passes each row to emit, in order. If the trace is cut
// or damaged, it returns that error after all the rows before the place.
func Decode(in io.Reader, opts Options, emit func(Row) error) error {
	d := &decoder{opts: opts, emit: emit, taps: map[int]*tap{}, newest: map[string]int{}}
	r := trace.NewReader(in)
	for d.err == nil {
		rec, err := r.Next()
		if err == nil {
			d.record(rec)
			continue
		}
		for _, source := range slices.Sorted(maps.Keys(d.taps)) {
			d.taps[source].finish()
		}
		if d.err != nil || errors.Is(err, io.EOF) {
			break
		}
		return err
	}
	return d.err
}

type decoder struct {
	opts   Options
	emit   func(Row) error
	err    error          // from emit
	taps   map[int]*tap   // the latest of each source
	newest map[string]int // the latest source of each reader
	count  int
}

func (d *decoder) record(rec trace.Record) {
	t := d.taps[rec.Source]
	if old := d.newest[rec.Reader]; t == nil && d.taps[old] != nil {
		d.taps[old].finish() // the daemon has restarted
	}
	d.newest[rec.Reader] = rec.Source

	fresh := t == nil || rec.Frame != nil && t.endsBefore(*rec.Frame, rec.Time)
	if t != nil && rec.Dropped > 0 {
		t.gap(rec.Dropped)
	}
	if fresh {
		next := d.newTap(rec)
		if t != nil {
			t.finish()
		} else if rec.Dropped > 0 {
			next.gap(rec.Dropped)
		}
		t, d.taps[rec.Source] = next, next
	}
	if rec.Comment != "" {
		t.note("comment", rec.Comment)
	}
	if f := rec.Frame; f != nil {
		from := senderOf(*f)
		t.now, t.role, t.layer = rec.Time, f.Role, f.Layer
		t.frames++
		switch f.Layer {
		case drivers.LayerDEP:
			t.depFrame(from, *f)
		case drivers.LayerLLCP:
			t.llcpFrame(from, f.Data)
		case drivers.LayerISODEP:
			t.isodepFrame(from, f.Data)
		case drivers.LayerAPDU:
			t.apduFrame(from, f.Data)
		default:
			t.note("unknown", fmt.Sprintf("a frame of layer %d", f.Layer))
		}
	}
}

// A tap is what is known of one activation.
type tap struct {
	*decoder
	number int
	reader string
	role   drivers.Mode
	layer  drivers.Layer // of the last frame

	start, now time.Time
	shown      time.Time // of the last row
	frames     int       // since the last row or idle message
	idle       idleRun

	dep    depState
	llcp   llcpState
	isodep isodepState
	apdu   apduState
}

type idleRun struct {
	counts map[string]int
	layer  string
	frames int
	end    time.Time
}

func (d *decoder) newTap(rec trace.Record) *tap {
	d.count++
	return &tap{
		decoder: d, number: d.count, reader: printable.Text(rec.Reader),
		start: rec.Time, now: rec.Time, shown: rec.Time,
		idle: idleRun{counts: map[string]int{}}, dep: newDEPState(), llcp: newLLCPState(),
		isodep: newISODEPState(), apdu: apduState{lines: map[byte]*session{}},
	}
}

// endsBefore reports whether f belongs to the next tap.
func (t *tap) endsBefore(f drivers.Frame, at time.Time) bool {
	switch {
	case t.role == 0:
		return false
	case f.Layer == drivers.LayerDEP:
		return t.dep.startsAnew(f.Data)
	case f.Layer == drivers.LayerISODEP:
		return isRATS(senderOf(f), f.Data) && (!t.isodep.activating || at.Sub(t.now) > retrySilence)
	case f.Layer == drivers.LayerAPDU:
		return t.layer != f.Layer || t.apdu.startsAnew(senderOf(f), f.Data, at.Sub(t.now))
	}
	return f.Role != t.role || at.Sub(t.now) > maxSilence || t.llcp.startsAnew(f.Data)
}

// gap notes missing frames. What was being reassembled cannot be trusted.
func (t *tap) gap(frames uint64) {
	t.note("gap", fmt.Sprint("frames not recorded: ", frames))
	t.dep.lose()
	t.llcp.lose()
	t.isodep = newISODEPState()
	t.apdu.lose()
}

// finish shows what the tap left unfinished.
func (t *tap) finish() {
	t.flushIdle()
	for _, c := range slices.Clone(t.llcp.conns) {
		t.disconnect(c)
	}
	for _, from := range [...]side{initiator, target} {
		t.abandon(from, layerDEP, &t.dep.chain[from])
		t.abandon(from, layerAPDU, &t.apdu.pending[from])
		t.abandon(from, layerISODEP, &t.isodep.chain[from])
	}
}

// abandon shows and forgets a chain that will not be finished, if there is one.
func (t *tap) abandon(from side, layer string, chain *[]byte) {
	if len(*chain) > 0 {
		t.message(from, Row{Layer: layer, Message: "unfinished", Octets: len(*chain), Detail: "the chain has no end"})
	}
	*chain = nil
}

func (t *tap) note(message, detail string) {
	t.show(Row{Layer: layerTrace, Message: message, Detail: detail})
}

// message shows a message that the current frame has completed.
func (t *tap) message(from side, row Row) {
	row.From = from.String()
	t.show(row)
}

// filler is for a PDU that says nothing by itself. Inside a record it counts
// towards that; elsewhere it joins the idle run under the given name.
func (t *tap) filler(from side, name string, row Row) {
	switch {
	case t.opts.All:
		t.message(from, row)
	case !t.llcp.midRecord():
		run := &t.idle
		if len(run.counts) == 0 || row.Layer == layerNFCSEC {
			run.layer = row.Layer
		}
		run.counts[name]++
		run.frames, run.end, t.frames = run.frames+t.frames, t.now, 0
	}
}

func (t *tap) flushIdle() {
	run := &t.idle
	if len(run.counts) == 0 {
		return
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(run.counts)) {
		parts = append(parts, fmt.Sprint(run.counts[name], " ", name))
	}
	t.output(Row{Layer: run.layer, Message: "idle", Detail: strings.Join(parts, ", "), Frames: run.frames, Time: run.end})
	clear(run.counts)
	run.frames = 0
}

func (t *tap) show(row Row) {
	t.flushIdle()
	row.Frames, row.Time, t.frames = t.frames, t.now, 0
	t.output(row)
}

// output is the one way out for a row, so no text from a peer can miss the escaping.
func (t *tap) output(row Row) {
	row.Tap, row.Reader = t.number, t.reader
	if t.role != 0 {
		row.Role = t.role.String()
	}
	row.At, row.Took, t.shown = millis(row.Time.Sub(t.start)), millis(row.Time.Sub(t.shown)), row.Time
	row.Service, row.Detail = printable.Text(row.Service), printable.Text(row.Detail)
	if t.err == nil {
		t.err = t.emit(row)
	}
}

func millis(d time.Duration) float64 { return float64(d.Round(time.Microsecond).Microseconds()) / 1000 }

// join lists the parts that are not empty.
func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ", ")
}
