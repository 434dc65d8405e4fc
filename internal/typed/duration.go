package typed

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

const day = 24 * time.Hour

var units = map[time.Duration][]string{
	time.Nanosecond:  {"ns"},
	time.Microsecond: {"us", "\u00b5s", "\u03bcs"},
	time.Millisecond: {"ms", "msec", "msecs", "millisecond", "milliseconds"},
	time.Second:      {"s", "sec", "secs", "second", "seconds"},
	time.Minute:      {"m", "min", "mins", "minute", "minutes"},
	time.Hour:        {"h", "hr", "hrs", "hour", "hours"},
	day:              {"d", "day", "days"},
	7 * day:          {"w", "wk", "week", "weeks"},
}

// term is a number, its unit, and whatever joins it to the next.
var term = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?(\pL+)(?:,? and |, | )?`)

// These do not quote the text, which may be a misplaced secret.
var (
	errDuration = errors.New("want a length of time with its unit, such as 500ms, 1.5s, 5min, 2h or 30d")
	errCalendar = errors.New("months and years vary in length, and M could be months or minutes: write days, as in 30d, or minutes, as in 5min")
	errTooLong  = errors.New("the time is too long")
)

// ParseDuration reads a length of time that is not negative, such as "1.5s",
// "5 min", "1h30m" or "30 days". A day is 24 hours.
func ParseDuration(text string) (total time.Duration, err error) {
	text = strings.TrimPrefix(strings.Join(strings.Fields(text), " "), "+")
	if text == "0" {
		return 0, nil
	}
	for {
		match := term.FindStringSubmatch(text)
		if match == nil {
			return 0, errDuration
		}
		part, err := parseTerm(match[1], match[2])
		if err != nil {
			return 0, err
		}
		if total += part; total < 0 {
			return 0, errTooLong
		}
		if text = text[len(match[0]):]; text == "" {
			return total, nil
		}
	}
}

func parseTerm(number, word string) (time.Duration, error) {
	lower := strings.ToLower(word)
	if word == "M" || slices.Contains([]string{"mo", "month", "y", "yr", "year"}, strings.TrimSuffix(lower, "s")) {
		return 0, errCalendar
	}
	for unit, words := range units {
		if !slices.Contains(words, lower) {
			continue
		}
		symbol, times := words[0], time.Duration(1)
		if unit > time.Hour { // time.ParseDuration knows no longer unit
			symbol, times = "h", unit/time.Hour
		}
		part, err := time.ParseDuration(number + symbol)
		if err != nil || part > math.MaxInt64/times {
			return 0, errTooLong
		}
		return part * times, nil
	}
	return 0, errDuration
}

// A Duration is a pflag.Value that [ParseDuration] sets. Its default is what the variable holds:
//
//	flags.Var((*typed.Duration)(&timeout), "timeout", "how long to wait")
type Duration time.Duration

// Type names the value in a command's help.
func (*Duration) Type() string { return "duration" }

// String gives zero as "0", which pflag takes for no default.
func (d *Duration) String() string {
	if *d == 0 {
		return "0"
	}
	return time.Duration(*d).String()
}

// Set reads the flag's argument.
func (d *Duration) Set(text string) error {
	parsed, err := ParseDuration(text)
	if err == nil {
		*d = Duration(parsed)
	}
	return err
}
