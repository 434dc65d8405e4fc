package members

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// meaning is what a file says, wherever it says it.
func meaning(f *File) string {
	var out strings.Builder
	for _, row := range f.Rows {
		row.Line = 0
		data, _ := json.Marshal(row)
		fmt.Fprintln(&out, string(data))
	}
	return out.String() + fmt.Sprint(f.Faults)
}

func TestHowAFileIsSavedChangesNothing(t *testing.T) {
	clean := sample(t)
	want := `{"line":0,"badge":"badge-1","name":"Ann Cole","status":"active"}
{"line":0,"badge":"badge-2","name":"Zoë Müller","doors":["front","workshop"],"days":"Mon-Fri","hours":"08:00-18:00","from":"2026-01-01","until":"2026-12-31","status":"active"}
{"line":0,"badge":"badge-2","name":"Zoë Müller","doors":["front"],"days":"Sat","hours":"22:00-02:00","status":"active"}
{"line":0,"badge":"badge-3","name":"Kim Lee","status":"suspended"}
[]`
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	head, rows, _ := strings.Cut(clean, "\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(swap(", ", ", ", ",", "\t", "\n", "\r\n"))
	legacy, _ := charmap.Windows1252.NewEncoder().String(swap("Mon-Fri", "Mon–Fri"))
	for name, text := range map[string]string{
		"clean":               clean,
		"Excel's UTF-8":       "\ufeff" + swap("\n", "\r\n"),
		"Excel's Unicode":     utf16,
		"Excel's CSV":         legacy,
		"semicolons":          "sep=;\n" + swap(`"front, workshop"`, "front, workshop", ",", ";"),
		"Markdown":            swap(`"front, workshop"`, "front, workshop", "status\n", "status\n---|---|---\n", ",", " | "),
		"a title":             "Badge\nThe \"new, list\nBadge list, by name,,,,,,\n\n" + clean,
		"empty rows":          swap("\n", "\n,,,,,,,\n \n"),
		"empty columns":       "," + strings.TrimSuffix(swap("\n", ",,\n,"), ","),
		"letter case":         strings.ToUpper(head) + "\n" + strings.NewReplacer("front", "Front", "active", "ACTIVE", "Sat", "SAT").Replace(rows),
		"spaces":              swap(", ", ",\u00a0", ",", " , "),
		"decomposed accents":  swap("ë", "e\u0308"),
		"no last line end":    strings.TrimSuffix(clean, "\n"),
		"short rows":          swap("Cole,,,,,,", "Cole", "02:00,,,", "02:00"),
		"a line break inside": swap(", ", "\n"),
		"joined files":        swap("badge-3", head+"\nbadge-3"),
		"a stray octet":       swap("ë", "\xeb"),
		"pasted from a chat":  "```csv\n" + clean + "```\n",
		"a comment":           swap("badge-3", "# ask Kim, or Ann\nbadge-3"),
		"an end of day":       swap("12-31", "12-31 23:59:59"),
	} {
		if got := meaning(mustParse(t, text)); got != want {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestAFaultShutsOutItsBadgeAlone(t *testing.T) {
	for row, hint := range map[string]string{
		"b,,,Mnday,,,,":                `days: "Mnday" is not days`,
		"b,,,,9-5,,,":                  "two ways",
		"b,,,,,,03/04/2026,":           "as 2026-04-03 or as 2026-03-04",
		"b,,,,,2026-02-01,2026-01-01,": "is before from",
		`b,,",",,,,,`:                  "names no door",
		"b,Cole, Ann,,,,,,suspended":   "double quotes",
		"b;Ann;;;;;;suspended":         "same separator",
		"b,Ann,,,,2026-12-31,":         "wrong heading",
		"b,suspended":                  "wrong heading",
		`b,"Ann,,,,,,`:                 "never closed",
		`"b,Ann,,,,,,`:                 "never closed",
		"b\u200b,Ann,,,,,,suspended":   "invisible",
		",b,Ann,,,,,,suspended":        "double quotes",
	} {
		f := mustParse(t, "badge,name,doors,days,hours,from,until,status\nb,,,,,,,\n"+row+"\nother,,,,,,,\nlast,,\"front\",,,,,\n")
		if len(f.Faults) != 1 || f.Faults[0].Line != 3 || !strings.Contains(f.Faults[0].Message, hint) {
			t.Errorf("%s: the faults are %+v, want %q", row, f.Faults, hint)
		}
		for badge, want := range map[string]string{"b": Faulty, "other": "allowed", "last": "allowed"} {
			if got := f.Decide(badge, "front", time.Now()); got.Reason != want || got.Granted != (badge != "b") {
				t.Errorf("%s: %s got %+v", row, badge, got)
			}
		}
	}
}

// Google Sheets ends its file with no line break, which cannot be told from a cut before "lost".
func TestAnEmptyLastCellHasARemedyInTheSpreadsheet(t *testing.T) {
	if f := mustParse(t, "badge,name,status\r\nb,Ann,"); len(f.Faults) != 1 || !strings.Contains(f.Faults[0].Message, "fill in its status") {
		t.Errorf("the faults are %+v", f.Faults)
	}
	for _, text := range []string{"badge,name,status\r\nb,Ann,active", "badge,status,name\r\nb,,"} {
		if got := mustParse(t, text).Decide("b", "front", time.Now()); !got.Granted {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

func TestARowAboveTheHeaderStillShutsOut(t *testing.T) {
	if got := mustParse(t, "ann,lost\nbadge,status\nann,\n").Decide("ann", "front", time.Now()); got.Granted || got.Line != 1 {
		t.Errorf("got %+v", got)
	}
}

// Wherever a last row is cut, once its badge can be made out, that badge gains nothing.
func TestACutLiftsNoLimit(t *testing.T) {
	start := moment(t, "2026-01-05 00:30:00")
	for _, text := range []string{
		"badge,name,doors,days,hours,from,until,status\nb,,,,,,,\nb,Zoë,,,,,,suspended\n",
		"badge,name,doors,days,hours,from,until\nb,Ann,\"back, front\",Mon-Fri,08:00-18:00,2026-01-06,2026-01-15\n",
		"badge,from\nb,2026-01-15\n",
		"badge,days\nb,Weekends\n",
		"badge,from\nb,15 Jan 2026\n",
		"badge,hours\nb,08:00-18:00\n",
		"badge,hours\nb,9-11pm\n",
		"badge,hours\nb,9:00-11:00 pm\n",
		"badge,status,notes\nb,lost,\"on\nthe bus\"\n",
	} {
		whole := mustParse(t, text)
		for end := strings.LastIndex(text, "\nb,") + 2; end < len(text); end++ {
			cut := mustParse(t, text[:end])
			for at := start; at.Before(start.AddDate(0, 0, 14)); at = at.Add(time.Hour) {
				if cut.Decide("b", "front", at).Granted && !whole.Decide("b", "front", at).Granted {
					t.Errorf("%q lets b in at %v", text[:end], at)
					break
				}
			}
		}
	}
}

func TestAFileThatCannotBeRead(t *testing.T) {
	for text, hint := range map[string]string{
		"":                           "no header",
		"badge-ann,Ann\nbadge-2,Zoë": "no header",
		"PK\x03\x04\xff\x00":         "workbook",
		"name,status\n":              `no column is called "badge"`,
		"Badge ID,name\n":            `"Badge ID" is nearly "badge"`,
		"Members\nbadge,unti1\n":     `line 2: the column "unti1" is nearly "until"`,
		"badge,door\n":               `nearly "doors"`,
		"badge,form\n":               `nearly "from"`,
		"badge,Stauts\n":             `nearly "status"`,
		"badge,valid_until\n":        `nearly "until"`,
		"badge,hours,hours2\n":       `nearly "hours"`,
		"badge,da\u200bys\n":         `nearly "days"`,
		"badge,days,Days\n":          "two columns",
		"badge,name\nbadge,status\n": "line 2: a second header",
		"badge" + strings.Repeat("\n", maxLines+1): "limit of 100000 lines",
	} {
		if _, err := parse([]byte(text)); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%.40q: got %v, want %q", text, err, hint)
		}
	}
}

func TestWarnings(t *testing.T) {
	for text, hint := range map[string]string{
		"badge,lost\nb,yes\n":        `"lost", is ignored`,
		"badge,last name\nb,Cole\n":  `"last name", is ignored`,
		"badge,\nb,lost\n":           `column 2, "", is ignored`,
		"badge,status\nb,\nB,lost\n": "letter case counts",
		"badge,name\nb,Zo\xeb\n":     "Windows-1252",
		"badge\nb":                   "may be cut short",
		"a,Ann\nbadge,name\nb,Bob\n": "above the header",
		"badge,name\n":               "nobody gets in",

		"badge,name,doors\na,Bob,\nb,Cole, Ann,\n":        "the row has 4 cells",
		"badge,name\na,Ann,\nb,Bob,\n":                    "the row has 3 cells", // and only once
		"badge,doors\na,front\nb,Front and back\nc,R&D\n": `"front and back" is taken for one door`,
		"badge,status\na,\na/b,lost\nc/d,\n":              `"a/b" is taken for one badge`,
	} {
		if f := mustParse(t, text); len(f.Faults) > 0 || len(f.Warnings) != 1 || !strings.Contains(f.Warnings[0].Message, hint) {
			t.Errorf("%q: got %+v and %+v, want the warning %q", text, f.Faults, f.Warnings, hint)
		}
	}
}

// Whatever stands before a row that suspends a badge, the badge stays out.
func FuzzNothingHidesASuspension(f *testing.F) {
	f.Add(`b,"Ann,,,,,,`, `c,Zoë,front",,,,,`)
	f.Add(`c,"Zoë,,,,,,`, `d,Kim",,,,,,`)
	f.Add("c,,front,Mon-Fri,8-6pm,1 Jan 26,31/12/2026,", "# a comment")
	f.Fuzz(func(t *testing.T, before, after string) {
		file, err := parse([]byte("badge,name,doors,days,hours,from,until,status\nb,,,,,,,\n" + before + "\nb,,,,,,,lost\n" + after))
		if err == nil && file.Decide("b", "front", time.Now()).Granted {
			t.Errorf("b gets in: %s", meaning(file))
		}
	})
}

// BenchmarkParse is what a tap waits for if it comes within a second of a change to 10,000 members.
func BenchmarkParse(b *testing.B) {
	data := []byte("badge,name,doors,days,hours,from,until,status\n")
	for i := range 10_000 {
		data = fmt.Appendf(data, "badge-%d,Member %d,\"front, workshop\",Mon-Fri,08:00-18:00,2026-01-01,2026-12-31,active\n", i, i)
	}
	for b.Loop() {
		if f, err := parse(data); err != nil || len(f.Rows) != 10_000 {
			b.Fatal(err)
		}
	}
}
