// Package bench measures the stack, for nfcsec bench. It runs the real programs over a
// simulated field that takes real air time, and sets each figure beside a baseline that
// it measures or calculates in the same run. docs/design/performance.md has the method.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A part is a group of figures that are measured together.
type part struct {
	name, title string
	measure     func(*bench, context.Context) error
}

var parts = []part{
	{"tap", "A tap at 424 kbit/s, from the first poll answered until both apps have open", (*bench).taps},
	{"phone", "A tap on the apdu carrier at 106 kbit/s, timed in the same way", (*bench).phones},
	{"poll", "From a peer entering the field to its first poll", (*bench).firstPoll},
	{"edge", "A cert tap at the edge of the field", (*bench).edge},
	{"goodput", "Goodput one way at 424 kbit/s, in messages of 32 KiB", (*bench).goodput},
	{"host", "App to app and encrypted, with no air time", (*bench).host},
	{"cpu", "CPU time of a cert handshake, both ends, with certificates not seen before", (*bench).handshakeCPU},
	{"ring", "Finding a key in a ring, for each key, on all cores", (*bench).ring},
	{"crl", "A cert tap with a long CRL at both ends", (*bench).longCRL},
	{"ttp", "Requests to nfcsec-ttp, from callers on the same cores", (*bench).ttp},
	{"readers", "A cert tap with many readers in one daemon", (*bench).manyReaders},
	{"idle", "A daemon at rest, the busier end", (*bench).idle},
}

// Parts returns the names that [Options.Only] takes.
func Parts() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// Options choose what is measured.
type Options struct {
	// Only names the parts to run. Empty means all.
	Only []string
	// Quick takes few samples, which gives rough figures.
	Quick bool
	// Python is an interpreter that has nfcpy. If it is empty, python3 is tried,
	// and failing that the figures that need nfcpy have no baseline.
	Python string
	// Progress, if set, is given each section as soon as it is measured.
	Progress func(Section) error
}

// Check says what is wrong with o.
func (o Options) Check() error {
	for _, name := range o.Only {
		if !slices.Contains(Parts(), name) {
			return fmt.Errorf("there is no part %q; choose from %s", name, strings.Join(Parts(), ", "))
		}
	}
	return nil
}

// partTime bounds each part. The longest needs under two minutes.
const partTime = 10 * time.Minute

// A bench is one run.
type bench struct {
	Options
	*site
	section Section // the one being measured
}

// Run measures, and returns the report. However it ends, it stops what it started
// and removes what it wrote.
func Run(ctx context.Context, o Options) (report Report, err error) {
	s, err := newSite(ctx)
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, s.remove()) }()

	b := &bench{Options: o, site: s}
	report = Report{Machine: ThisMachine(), Quick: o.Quick}
	for _, p := range parts {
		if len(o.Only) > 0 && !slices.Contains(o.Only, p.name) {
			continue
		}
		if err := b.run(ctx, p); err != nil {
			return report, fmt.Errorf("measuring %q: %w", p.name, err)
		}
		report.Sections = append(report.Sections, b.section)
		if o.Progress != nil {
			if err := o.Progress(b.section); err != nil {
				return report, err
			}
		}
	}
	return report, nil
}

func (b *bench) run(ctx context.Context, p part) error {
	ctx, cancel := context.WithTimeoutCause(ctx, partTime, fmt.Errorf("it made no end within %v", partTime))
	defer cancel()
	b.section = Section{Name: p.name, Title: p.title}
	err := p.measure(b, ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (b *bench) add(f Figure) { b.section.Figures = append(b.section.Figures, f) }

func (b *bench) notef(format string, args ...any) {
	b.section.Notes = append(b.section.Notes, fmt.Sprintf(format, args...))
}

// scaled returns how many samples to take, of a full run's n.
func (b *bench) scaled(n int) int {
	if b.Quick {
		return max(2, n/40)
	}
	return n
}
