package members

import (
	"fmt"
	"strings"
	"testing"
)

// testCells checks that each spelling gives the value under which it is listed or, after "!", an error with that text.
func testCells[T fmt.Stringer](t *testing.T, parse func(string) (T, error), cases map[string][]string) {
	for want, spellings := range cases {
		for _, text := range spellings {
			got, err := parse(fold(text))
			if hint, bad := strings.CutPrefix(want, "!"); bad && (err == nil || !strings.Contains(err.Error(), hint)) || !bad && (err != nil || got.String() != want) {
				t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
			}
		}
	}
}

func TestDays(t *testing.T) {
	testCells(t, parseDays, map[string][]string{
		"":                  {"daily", "Every day", "ALL"},
		"Mon-Fri":           {"MON - FRI", "Monday to Friday", "Mo–Fr", "mon.-fri.", "Mon..Fri", "weekdays", "M-F", "Mon,Tues,Weds,Thurs,Fri", "Mondays through Fridays"},
		"Sat-Sun":           {"Weekends", "Sat & Sun", "sa/su", "Sun Sat", "Saturday, and Sunday"},
		"Mon, Fri-Sun":      {"Fri-Mon", "weekend; Fri; Mon"},
		"Tue":               {"Tue-Tue", "Tuesdays", "Tue,"},
		"Mon-Sun":           {"Sun-Sat"},
		"!days of the week": {"-", ",", "T", "s", "1-5", "Mon-", "Mon-Wed-Fri", "Mnday", "not Sun", "except Sat", "none", "month", "Mon 08:00"},
	})
}

func TestHours(t *testing.T) {
	testCells(t, parseHours, map[string][]string{
		"": {"24/7", "All day"},
		"08:00-18:00": {"8-18", "8:00 – 18:00", "08.00-18.00", "0800-1800", "8h-18h", "8h00 to 18h00", "08:00:00-18:00:00", "8am-6pm",
			"8:00 AM - 6:00\u202fPM", "8 a.m. until 6 p.m.", "8-6pm", "from 8 to 18", "8-18 Uhr", "8am-18:00"},
		"13:00-17:00":              {"1-5pm"},
		"12:00-24:00":              {"noon-midnight", "12pm-12am", "12:00-00:00"},
		"00:00-24:00":              {"0-24"},
		"22:00-02:00":              {"22-2", "10pm-2am", "10-2am"},
		"06:00-09:00":              {"06:00-9:00", "6-9am"},
		"09:00-11:00":              {"9-11"},
		"07:00-12:00":              {"7-12"},
		"09:00-05:00":              {"09:00-05:00"},
		"08:00-12:00, 13:00-17:30": {"8-12, 13-17:30", "8-12 and 1pm-5:30pm", "08:00-12:00;13:00-17:30"},
		"!two ways":                {"9-5", "9:00-5:30", "12:30-1", "9am-5", "09:00-5:00", "1-5", "6:30-9:30", "8-12, 1-5"},
		"!never or always":         {"08:00-08:00", "0-0"},
		"!is not hours":            {"8", "8-", "-18", "-", "8-25", "24-2", "8:60-9", "8.5-17", "13pm-2", "Aug-18", "0.33", "8-12-14", "8-12,", "closed"},
	})
}

func TestDates(t *testing.T) {
	testCells(t, parseDate, map[string][]string{
		"2026-12-31": {"2026/12/31", "2026.12.31", "20261231", "31/12/2026", "12/31/2026", "12/31/26", "31.12.2026", "31. 12. 26", "31-12-2026",
			"31 Dec 2026", "31-Dec-26", "December 31, 2026", "Dec. 31st 2026", "31st of December 2026", "Thursday, December 31, 2026", "Thu 31 Dec 2026",
			"2026-12-31 00:00:00", "2026-12-31T00:00", "12/31/2026 12:00:00 AM", "2026–12–31"},
		"2026-03-04":     {"2026-3-4", "04.03.2026", "4 March 2026", "Mar 4, 26", "2026 Mar 4"},
		"2026-01-01":     {"1/1/2026"},
		"!count of days": {"46387"},
		"!two ways":      {"03/04/2026", "3-4-2026", "31/12/26", "1/2/03"},
		"!is not a date": {"2026-02-30", "2026-13-01", "2026-12", "31/12", "0001-01-01", "never", "-", "2026-12-31 12:00", "Mon 31 Dec 2026", "12.31.2026", "31/12/202", "Ju 4 2026"},
	})
}
