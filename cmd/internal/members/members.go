// Package members reads the spreadsheet that says who may pass which door when, and decides by it.
// Whatever it cannot be sure of counts against the badge: no slip may lift a limit.
package members

import (
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"example.com/nfcsec/internal/typed"
)

// A File is a members file as it was read. It never changes.
type File struct {
	Rows []Row `json:"rows"`
	// Each of Faults is a row that cannot be read, and shuts out its badge.
	Faults []Problem `json:"faults"`
	// Warnings say where the file may not mean what it seems to.
	Warnings []Problem `json:"warnings"`

	rows   map[string][]int // indexes of Rows, by badge
	faulty map[string]int   // the line of a badge's first fault
}

// A Row lets a badge in, within limits. An empty one is no limit.
type Row struct {
	Line   int      `json:"line"`
	Badge  string   `json:"badge"`
	Name   string   `json:"name,omitempty"`
	Doors  []string `json:"doors,omitempty"` // in lower case
	Days   Days     `json:"days,omitzero"`
	Hours  Hours    `json:"hours,omitempty"`
	From   Date     `json:"from,omitzero"`
	Until  Date     `json:"until,omitzero"`
	Status string   `json:"status"` // in lower case, and never empty
}

const active = "active"

// A Problem is a fault or a warning.
type Problem struct {
	Line    int    `json:"line"`
	Badge   string `json:"badge,omitempty"`
	Message string `json:"message"`
}

// A Decision says whether a badge gets in.
type Decision struct {
	Granted bool   `json:"granted"`
	Reason  string `json:"reason"`
	// Name is the member's, if the file has it.
	Name string `json:"name,omitempty"`
	// Line is that of the row that decided, or that came closest.
	Line int `json:"line,omitempty"`
}

// Barred reports whether the reason is a status, which it then quotes.
func (d Decision) Barred() bool { return strings.HasPrefix(d.Reason, statusIs) }

// The reasons of a [Decision], beside those of a row's limits.
const (
	statusIs  = "the status is "
	NoFile    = "no members file"
	NotMember = "not a member"
	Faulty    = "a fault in the members file"
)

// An outcome is how far a tap gets through a row's limits.
type outcome int

const (
	wrongDoor outcome = iota
	ended
	notBegun
	wrongDay
	wrongHour
	allowed
)

var reasons = [...]string{"not this door", "membership has ended", "membership has not begun", "not on this day", "outside hours", "allowed"}

// Decide goes by the date and time that a wall clock shows at the given moment, in
// its own zone. A nil *File lets nobody in.
func (f *File) Decide(badge, door string, at time.Time) Decision {
	if f == nil {
		return Decision{Reason: NoFile}
	}
	// The name is not tidied further: "badge-1 " is another certificate than "badge-1".
	badge, door = norm.NFC.String(badge), fold(door)
	d, best, barred := Decision{Reason: NotMember}, outcome(-1), false
	for _, i := range f.rows[badge] {
		row := &f.Rows[i]
		if d.Name == "" {
			d.Name = row.Name
		}
		switch got := row.try(door, at); {
		case barred:
		case row.Status != active:
			d.Reason, d.Line, barred = statusIs+row.Status, row.Line, true
		case got > best:
			d.Reason, d.Line, best = reasons[got], row.Line, got
		}
	}
	if line := f.faulty[badge]; line != 0 {
		d.Reason, d.Line, barred = Faulty, line, true
	}
	d.Granted = best == allowed && !barred
	return d
}

func (r *Row) try(door string, at time.Time) outcome {
	if r.Doors != nil && !slices.Contains(r.Doors, door) {
		return wrongDoor
	}
	today, now := dateOf(at.Date()), clockOf(at.Clock())
	if r.Hours == nil {
		return r.tryDay(today)
	}
	best := min(r.tryDay(today), wrongHour)
	for _, span := range r.Hours {
		switch {
		case span.start <= now && now < span.end:
			best = max(best, r.tryDay(today))
		case now+day < span.end: // these hours belong to the day on which they started
			best = max(best, r.tryDay(today.previous()))
		}
	}
	return best
}

func (r *Row) tryDay(date Date) outcome {
	switch {
	case !r.Until.IsZero() && date.t.After(r.Until.t):
		return ended
	case date.t.Before(r.From.t):
		return notBegun
	case r.Days != 0 && !r.Days.has(date.t.Weekday()):
		return wrongDay
	}
	return allowed
}

// fold returns text as it is compared wherever letter case does not count.
func fold(text string) string { return strings.ToLower(strings.ToUpper(typed.Name(text))) }
