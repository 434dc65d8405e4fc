package members

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A clock is what a wall clock shows, in seconds after midnight.
type clock int

const (
	hour clock = 60 * 60
	noon       = 12 * hour
	day        = 24 * hour
)

func clockOf(h, m, s int) clock { return clock((h*60+m)*60 + s) }

func (c clock) String() string {
	if c > day {
		c -= day
	}
	if c%60 != 0 {
		return fmt.Sprintf("%02d:%02d:%02d", c/hour, c/60%60, c%60)
	}
	return fmt.Sprintf("%02d:%02d", c/hour, c/60%60)
}

// A span includes its start and not its end, which is above day if it passes midnight.
type span struct{ start, end clock }

// Hours are the times of day at which a row counts.
type Hours []span

// String gives the hours as in "08:00-12:00, 22:00-02:00".
func (h Hours) String() string {
	var parts []string
	for _, s := range h {
		parts = append(parts, s.start.String()+"-"+s.end.String())
	}
	return strings.Join(parts, ", ")
}

// MarshalText is String, for JSON.
func (h Hours) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

var (
	timeOfDay = regexp.MustCompile(`^(\d\d?)(?:[:.h]?([0-5]\d)(?::([0-5]\d))?)? ?(?:([ap])\.? ?(?:m\.?)?|h|hrs|uhr)?$`)
	inWords   = strings.NewReplacer("12 noon", "12pm", "12 midnight", "12am", "noon", "12pm", "midday", "12pm", "midnight", "12am", "from ", "")

	errHours   = errors.New("is not hours: write a start and an end, as in 08:00-18:00")
	errHalfDay = errors.New("could be read two ways: use the 24-hour clock, with two digits for each hour, as in 09:00-17:00, or write am and pm at both ends")
)

func parseHours(text string) (hours Hours, err error) {
	if slices.Contains(always, text) || slices.Contains([]string{"all day", "any time", "anytime", "24h", "24 hours"}, text) {
		return nil, nil
	}
	for _, item := range and.Split(dash.ReplaceAllString(inWords.Replace(text), "-"), -1) {
		s, err := parseSpan(item)
		if err != nil {
			return nil, err
		}
		hours = append(hours, s)
	}
	return hours, nil
}

func parseSpan(text string) (span, error) {
	from, to, _ := strings.Cut(text, "-")
	start, ok1 := parseTime(from)
	end, ok2 := parseTime(to)
	switch {
	case !ok1 || !ok2 || start.clock == day:
		return span{}, errHours
	case start.open && end.marked: // the shorter reading: 1-5pm starts at 13:00, and 9-5pm at 09:00
		if other := (start.clock + noon) % day; (end.clock-other+day-1)%day < (end.clock-start.clock+day-1)%day {
			start.clock = other
		}
	case end.open && (start.marked || start.clock < noon+hour && end.clock < start.clock): // 9-5 must not become a night shift
		return span{}, errHalfDay
	case start.open && end.open && start.clock < 8*hour && end.clock < noon: // nor 1-5 or 6-9 an early one
		return span{}, errHalfDay
	}
	switch {
	case start.clock == end.clock:
		return span{}, errors.New("ends as it starts, which could be never or always: write 00:00-24:00 for the whole day")
	case end.clock < start.clock:
		end.clock += day
	}
	return span{start.clock, end.clock}, nil
}

type writtenTime struct {
	clock
	marked bool // it has am or pm
	open   bool // it has neither, but could be of the 12-hour clock
}

func parseTime(text string) (t writtenTime, ok bool) {
	match := timeOfDay.FindStringSubmatch(text)
	if match == nil {
		return t, false
	}
	h := number(match[1])
	if t.marked = match[4] != ""; t.marked {
		if h < 1 || h > 12 {
			return t, false
		}
		if h %= 12; match[4] == "p" {
			h += 12
		}
	}
	t.open = !t.marked && h <= 12 && text[0] != '0'
	t.clock = clockOf(h, number(match[2]), number(match[3]))
	return t, t.clock <= day
}

// number returns 0 for anything but digits.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
