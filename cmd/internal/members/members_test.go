package members

import (
	"os"
	"strings"
	"testing"
	"time"
	_ "time/tzdata" // a small machine may have no zones
)

func sample(t testing.TB) string {
	t.Helper()
	data, err := os.ReadFile("testdata/members.csv")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func mustParse(t testing.TB, text string) *File {
	t.Helper()
	f, err := parse([]byte(text))
	if err != nil {
		t.Fatalf("%v, in:\n%s", err, text)
	}
	return f
}

func moment(t testing.TB, text string) time.Time {
	t.Helper()
	at, err := time.Parse(time.DateTime, text)
	if err != nil {
		t.Fatal(err)
	}
	return at
}

func TestDecide(t *testing.T) {
	f := mustParse(t, sample(t)+strings.Join([]string{
		"night,,,,22:00-02:00,2026-03-07,2026-03-08,",
		"late,,,Sun,20:00-00:00,,,",
		"both,,,,,,,active",
		"both,,elsewhere,,,,2020-01-01,Lost",
		"Zoe\u0308,,KÜCHE,,,,,", ""}, "\n"))
	for _, c := range []struct{ badge, door, at, want string }{
		{"badge-1", "any", "2026-03-08 03:00:00", "allowed"},
		{"Badge-1", "front", "2026-03-08 03:00:00", NotMember},
		{"badge-1 ", "front", "2026-03-08 03:00:00", NotMember},
		{"", "front", "2026-03-08 03:00:00", NotMember},
		{"badge-3", "front", "2026-03-06 12:00:00", "the status is suspended"},
		{"both", "front", "2026-03-06 12:00:00", "the status is lost"},
		{"Zoë", "küche", "2026-03-06 12:00:00", "allowed"},

		// 6 March 2026 is a Friday.
		{"badge-2", "Workshop", "2026-03-06 07:59:59", "outside hours"},
		{"badge-2", "Workshop", "2026-03-06 08:00:00", "allowed"},
		{"badge-2", "workshop", "2026-03-06 17:59:59", "allowed"},
		{"badge-2", "workshop", "2026-03-06 18:00:00", "outside hours"},
		{"badge-2", "work", "2026-03-06 12:00:00", "not this door"},
		{"badge-2", "workshop", "2026-03-07 12:00:00", "not on this day"},
		{"badge-2", "workshop", "2025-12-31 12:00:00", "membership has not begun"},
		{"badge-2", "workshop", "2026-01-01 12:00:00", "allowed"},
		{"badge-2", "workshop", "2026-12-31 17:00:00", "allowed"},
		{"badge-2", "workshop", "2027-01-01 12:00:00", "membership has ended"},

		// Hours that pass midnight belong to the day on which they start.
		{"badge-2", "front", "2026-03-07 01:00:00", "outside hours"},
		{"badge-2", "front", "2026-03-07 23:59:59", "allowed"},
		{"badge-2", "front", "2026-03-08 00:00:00", "allowed"},
		{"badge-2", "front", "2026-03-08 01:59:59", "allowed"},
		{"badge-2", "front", "2026-03-08 02:00:00", "not on this day"},
		{"badge-2", "front", "2026-03-08 23:00:00", "not on this day"},
		{"night", "front", "2026-03-07 01:00:00", "outside hours"},
		{"night", "front", "2026-03-09 01:00:00", "allowed"},
		{"night", "front", "2026-03-09 23:00:00", "membership has ended"},
		{"late", "front", "2026-03-08 23:59:59", "allowed"},
		{"late", "front", "2026-03-09 00:00:00", "not on this day"},
	} {
		if got := f.Decide(c.badge, c.door, moment(t, c.at)); got.Reason != c.want || got.Granted != (c.want == "allowed") {
			t.Errorf("%q at %s, %s: got %+v, want %q", c.badge, c.door, c.at, got, c.want)
		}
	}
	if got := (*File)(nil).Decide("badge-1", "front", time.Now()); got.Granted {
		t.Errorf("with no file: %+v", got)
	}
}

// A night shift follows the wall clock, so it is an hour shorter in spring and an hour longer in autumn.
func TestSummerTime(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		limits, saturday string
		first            string // in UTC
		open             time.Duration
	}{
		{"Sat,22:00-06:00", "2026-03-21", "21 21:00", 8 * time.Hour},
		{"Sat,22:00-06:00", "2026-03-28", "28 21:00", 7 * time.Hour},
		{"Sat,22:00-06:00", "2026-10-24", "24 20:00", 9 * time.Hour},
		{"Sat,22:00-02:30", "2026-03-28", "28 21:00", 4 * time.Hour}, // its end is skipped
		{"Sun,02:00-02:30", "2026-10-24", "25 00:00", time.Hour},     // it comes twice
		{"Sun,08:00-18:00", "2026-03-28", "29 06:00", 10 * time.Hour},
		{"Sun,08:00-18:00", "2026-10-24", "25 07:00", 10 * time.Hour},
		{"Sun,", "2026-03-28", "28 23:00", 23 * time.Hour},
		{"Sun,", "2026-10-24", "24 22:00", 25 * time.Hour},
	} {
		f, start := mustParse(t, "badge,days,hours\nb,"+c.limits+"\n"), moment(t, c.saturday+" 00:00:00")
		first, open := "", time.Duration(0)
		for at := start; at.Before(start.AddDate(0, 0, 3)); at = at.Add(time.Minute) {
			if f.Decide("b", "front", at.In(berlin)).Granted {
				if open += time.Minute; first == "" {
					first = at.Format("2 15:04")
				}
			}
		}
		if first != c.first || open != c.open {
			t.Errorf("%s from %s: open from %s for %v, want from %s for %v", c.limits, c.saturday, first, open, c.first, c.open)
		}
	}
}
