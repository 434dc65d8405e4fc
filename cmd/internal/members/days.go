package members

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Days is a set of the days of the week, with a bit for each [time.Weekday].
type Days uint8

const (
	weekend  = Days(1<<time.Saturday | 1<<time.Sunday)
	everyDay = Days(1<<7 - 1)
)

var (
	// dash matches what people write between the ends of a range.
	dash = regexp.MustCompile(` ?(?:[\p{Pd}−~]+|\.\.+|…) ?| (?:to|till|until|through|thru) `)
	// and matches what they write between the items of a list.
	and = regexp.MustCompile(` ?[,;|/&+] ?(?:and )?| and `)

	always  = []string{"all", "any", "always", "*", "24/7"}
	errDays = errors.New("is not days of the week: write them as in Mon-Fri or Sat, Sun")
)

func parseDays(text string) (days Days, err error) {
	if slices.Contains(always, text) || slices.Contains([]string{"daily", "every day", "everyday", "all days", "any day", "all week"}, text) {
		return 0, nil
	}
	for item := range strings.FieldsSeq(and.ReplaceAllString(dash.ReplaceAllString(text, "-"), " ")) {
		switch strings.TrimSuffix(item, "s") {
		case "weekday", "m-f":
			days |= everyDay &^ weekend
			continue
		case "weekend":
			days |= weekend
			continue
		}
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, last := weekdayOf(from), weekdayOf(to)
		if first < 0 || last < 0 {
			return 0, errDays
		}
		for days |= 1 << first; first != last; days |= 1 << first {
			first = (first + 1) % 7
		}
	}
	if days == 0 {
		return 0, errDays
	}
	return days, nil
}

// weekdayOf reads a day's name, its plural or at least its first two letters. It returns -1 for anything else.
func weekdayOf(word string) time.Weekday {
	word = strings.TrimSuffix(strings.TrimSuffix(word, "."), "s")
	return time.Weekday(slices.IndexFunc([]string{"sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"},
		func(name string) bool { return len(word) >= 2 && strings.HasPrefix(name, word) }))
}

func (d Days) has(day time.Weekday) bool { return d&(1<<(day%7)) != 0 }

// String gives the days from Monday on, as in "Mon-Wed, Sat".
func (d Days) String() string {
	var runs []string
	for day := time.Monday; day <= 7; day++ {
		if !d.has(day) {
			continue
		}
		first := day
		for day < 7 && d.has(day+1) {
			day++
		}
		run := (first % 7).String()[:3]
		if day > first {
			run += "-" + (day % 7).String()[:3]
		}
		runs = append(runs, run)
	}
	return strings.Join(runs, ", ")
}

// MarshalText is String, for JSON.
func (d Days) MarshalText() ([]byte, error) { return []byte(d.String()), nil }
