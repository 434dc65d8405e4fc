package members

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A Date is a day of the calendar, in no time zone. The zero value is none.
type Date struct{ t time.Time }

func dateOf(year int, month time.Month, day int) Date {
	return Date{time.Date(year, month, day, 0, 0, 0, 0, time.UTC)}
}

func (d Date) previous() Date { return Date{d.t.AddDate(0, 0, -1)} }

// IsZero reports whether there is no date.
func (d Date) IsZero() bool { return d.t.IsZero() }

// String gives the date as in "2026-12-31", or "".
func (d Date) String() string {
	if d.IsZero() {
		return ""
	}
	return d.t.Format(time.DateOnly)
}

// MarshalText is String, for JSON.
func (d Date) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

var (
	// A spreadsheet or a database adds these times to a date. Any other would be a limit that is not kept.
	startOfDay = regexp.MustCompile(`(?:,? |t)(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am)$`)
	endOfDay   = regexp.MustCompile(`(?:,? |t)23:59(?::59)?$`)

	ordinal   = regexp.MustCompile(`(\d)(?:st|nd|rd|th)\b(?: of)?`)
	dateParts = regexp.MustCompile(`^(?:(\pL+)\.?,? )??(\d+|\pL+)([-/., \p{Pd}]+)(\d+|\pL+)[-/., \p{Pd}]+(\d+)\.?$`)
	compact   = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)$`)

	errDate = errors.New("is not a date: write year, month and day, as in 2026-12-31")
)

// parseDate tries each order in which people write a date, and wants exactly one result.
func parseDate(text string) (Date, error) {
	if t, err := time.Parse(time.DateOnly, text); err == nil && t.Year() >= minYear {
		return Date{t}, nil
	}
	text = ordinal.ReplaceAllString(startOfDay.ReplaceAllString(text, ""), "$1")
	match := dateParts.FindStringSubmatch(compact.ReplaceAllString(text, "$1-$2-$3"))
	if match == nil && len(text) == 5 && number(text) != 0 {
		return Date{}, errors.New("is a spreadsheet's count of days, and not all count from the same day: format the column as dates, as in 2026-12-31")
	} else if match == nil {
		return Date{}, errDate
	}
	weekday, a, b, c := match[1], match[2], match[4], match[5]
	orders := [][3]string{{c, b, a}, {c, a, b}, {a, b, c}} // each as year, month and day
	switch {
	case len(a) == 4 && number(a) != 0, number(a) == 0:
	case number(b) == 0, match[3][0] == '.': // 31-Dec-26 and 01.02.2026 start with the day wherever they are used
		orders = orders[:1]
	}
	var readings []Date
	for _, o := range orders {
		if d, ok := makeDate(o[0], o[1], o[2]); ok && !slices.Contains(readings, d) && (weekday == "" || weekdayOf(weekday) == d.t.Weekday()) {
			readings = append(readings, d)
		}
	}
	switch len(readings) {
	case 0:
		return Date{}, errDate
	case 1:
		return readings[0], nil
	}
	return Date{}, fmt.Errorf("could be read two ways, as %s or as %s: write the one that you mean like that", readings[0], readings[1])
}

func parseLastDate(text string) (Date, error) { return parseDate(endOfDay.ReplaceAllString(text, "")) }

const minYear = 1900

func makeDate(year, month, day string) (Date, bool) {
	y, m, d := number(year), time.Month(number(month)), number(day)
	for named := time.January; named <= time.December && len(month) >= 3; named++ {
		if strings.HasPrefix(strings.ToLower(named.String()), month) {
			m = named
		}
	}
	if t, err := time.Parse("06", year); err == nil {
		y = t.Year()
	}
	date := dateOf(y, m, d)
	return date, len(day) <= 2 && (len(month) <= 2 || number(month) == 0) && minYear <= y && y <= 9999 && date.t.Month() == m && date.t.Day() == d
}
