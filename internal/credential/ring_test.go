package credential

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"example.com/nfcsec/sec"
)

const (
	hex1 = "00a1b2c3d4e5f60718293a4b5c6d7e8f"
	hex2 = "f0e1d2c3b4a5968778695a4b3c2d1e0f"
)

var key1, key2 = unhex(hex1), unhex(hex2)

func unhex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

// expand fills in keys: $1 and $2 bare, $U in upper case, $: with colons, $_ with spaces.
var expand = strings.NewReplacer("$1", hex1, "$2", hex2, "$U", strings.ToUpper(hex1),
	"$:", strings.ReplaceAll(fmt.Sprintf("% X", key1), " ", ":"), "$_", fmt.Sprintf("% x", key1)).Replace

func utf16(s string) string {
	out, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
	return out
}

func save[T string | []byte](t testing.TB, data T) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(data), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantError(t *testing.T, err error, want ...string) {
	t.Helper()
	for _, part := range want {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want one with %q", err, part)
		}
	}
	if message := strings.ToLower(fmt.Sprint(err)); strings.Contains(message, hex1[4:12]) || strings.Contains(message, hex2[4:12]) {
		t.Errorf("the error shows a key: %v", err)
	}
}

// sameRings all hold badge-1 with key 1, and Zoë Ed with key 2.
var sameRings = map[string]string{
	"clean":            "badge-1 $1\nZoë Ed $2\n",
	"no last newline":  "badge-1 $1\nZoë Ed $2",
	"BOM and CRLF":     "\ufeffbadge-1 $1\r\nZoë Ed $2\r\n",
	"blanks and tabs":  "\n\tbadge-1\t\t$1 \t\n \n  Zoë Ed   $2\n\n",
	"comments":         "# ring\nbadge-1 $1 # was $2\n  #old $1\nZoë Ed $2# a,$1\n",
	"upper case":       "badge-1 $U\nZoë Ed 0X$2\n",
	"colons and 0x":    "badge-1 $:\nZoë Ed 0x$2\n",
	"decomposed":       "badge-1 $1\nZoe\u0308\u00a0Ed\u00a0$2\n",
	"assignments":      "badge-1=$1\nZoë Ed: $2\n",
	"quoted":           "\"badge-1\" $_\n\"Zoë Ed\" \"$2\"\n",
	"plain header":     "Name Key\nbadge-1 $1\nZoë Ed $2\n",
	"commas":           "badge-1,$_\nZoë Ed, $2,,\n,,\n",
	"sep line":         "sep=;\nbadge-1;$1\nZoë Ed;$2\n",
	"header":           "name,key\nbadge-1,$1 # a, b\nZoë Ed,$2\n",
	"semicolons":       "Nom;Clé\r\n\"badge-1\";\"$:\"\r\n;\r\n \"Zoë Ed\" ; '$2\r\n",
	"title":            "Front door,,\n,,\n,Badge name,PSK (hex)\n,badge-1,$1\n,Zoë Ed,$2\n",
	"more columns":     "ID\tKEY\tNotes\tNAME\n1\t$1\t\"two\nlines \"\"x\"\"\"\tbadge-1\n2\t$2\t\tZoë Ed\n",
	"added to a table": "name,key\nbadge-1,$1\nZoë Ed $2\n",
}

func TestRingsAsPeopleSaveThem(t *testing.T) {
	want := sec.KeyRing{{Name: "badge-1", Key: key1}, {Name: "Zoë Ed", Key: key2}}
	for name, text := range sameRings {
		for _, data := range []string{expand(text), utf16(expand(text))} {
			if got, err := ringKeys(save(t, data)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
}

func TestRingNames(t *testing.T) {
	const uuid = "123e4567-e89b-12d3-a456-426614174000"
	for text, want := range map[string]string{
		"Lee, Ed $1":                "Lee, Ed",
		"\"Lee, \"\"Ed\"\"\",$1":    `Lee, "Ed"`,
		"Lee, Ed;$1":                "Lee, Ed",
		"badge 12 $1":               "badge 12",
		"badge#4 $1":                "badge#4",
		"name,key\nRoom #4,$1":      "Room #4",
		"key $1":                    "key",
		"name key $1":               "name key",
		uuid + " $1":                uuid,
		"id-" + hex2 + " $1":        "id-" + hex2,
		"04:A2:24:5A:1B:3C:80 $:":   "04:A2:24:5A:1B:3C:80",
		"name,key\n#off,$2\non,$1 ": "on",
	} {
		if got, err := ringKeys(save(t, expand(text))); err != nil || len(got) != 1 || got[0].Name != want || !bytes.Equal(got[0].Key, key1) {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestRowsThatStartWithAHash(t *testing.T) {
	const row, comment = "is read as a row", "is read as a comment"
	for _, c := range []struct{ text, names, warning string }{
		{"No,Name,Key\n#1,Ann,$1\n2,Bob,$2", "Ann Bob", "line 2: it starts with # and " + row},
		{"No;Name;Key\n2;Bob;$2\n#N/A;Ann;$1", "Bob Ann", row},
		{"No,Name,Key\n\"#1\",Ann,$1", "Ann", ""},
		{"Name,Key\n#1,$1\nBob,$2", "#1 Bob", row},
		{",Name,Key\n,#1,$1", "#1", row},
		{"#,Name,Key\n1,Ann,$1\n2,Bob,$2", "Ann Bob", ""},
		{"Doors\n#\tKey\tName\n# new\n#1\t$1\tAnn", "Ann", row},
		{"# No, Name, Key\n1,Ann,$1", "Ann", ""},

		// Whoever was shut out by a comment stays out.
		{"Name,Key\n#Ann,$1\nBob,$2", "Bob", "line 2: it starts with # and " + comment},
		{"Name,Key\n#1001,$1\n1002,$2", "1002", comment},
		{"Key,Name\n#$1,Ann\n$2,Bob", "Bob", comment},
		{"No,Name,Key\n#1,Ann,$1\n1,Ann,$2", "Ann", comment},
		{"No,Name,Key\n# 1,Ann,$1\n#2 left,in,May\n3,Bob,$2", "Bob", ""},
		{"#1 $1\nBob $2", "Bob", ""},
		{"# name,key\nAnn $1\nBob,$2", "Ann Bob", ""},
		{"#,Name,Key\nAnn,$1", "Ann", ""},
		{"#,Name,Key\n,Ann,$1\nBob,$2", "Ann Bob", ""},

		{"Name,Key,Status\nAnn,$1,lost", "Ann", `line 1: the column "Status" is ignored`},
		{"#,Name,Key\n", "", "holds no key"},
		{"", "", "holds no key"},
	} {
		file, err := ReadRing(save(t, expand(c.text)))
		if err != nil {
			t.Errorf("%q: %v", c.text, err)
			continue
		}
		var names []string
		for _, key := range file.Keys() {
			names = append(names, key.Name)
		}
		warnings := strings.Join(file.Warnings, "\n")
		if strings.Join(names, " ") != c.names || !strings.Contains(warnings, c.warning) || (warnings == "") != (c.warning == "") || strings.Contains(warnings, hex1) {
			t.Errorf("%q: got %q with %q, want %q with %q", c.text, names, warnings, c.names, c.warning)
		}
	}
}

func TestEmptyRings(t *testing.T) {
	for _, text := range []string{"", "\ufeff", "# nobody\n", "name;key\n"} {
		if got, err := ringKeys(save(t, text)); err != nil || got == nil || len(got) != 0 {
			t.Errorf("%q: got %#v, %v", text, got, err)
		}
	}
}

var badRings = map[string][]string{
	"Zoë $1\n\nZoe\u0308 $2":         {"line 3", "line 1", `name "Zoë"`},
	"# x\na $1\nb $:":                {"line 3", "line 2", "same key"},
	"a $1\n$2":                       {"line 2", "a name and then a key"},
	"a $1\nb":                        {"line 2", "a name and then a key"},
	"Our badges\na $1":               {"line 1", "start a title with #"},
	"wer;was\na;$1":                  {"line 1", "header"},
	"```\na $1\n```":                 {"line 1", "backticks"},
	"No,Key\n1,$1":                   {"line 1", `both a column "name"`},
	"a $1 $2":                        {"not just a name and then a key"},
	"$1 a":                           {"not just a name and then a key"},
	"$1 $2":                          {"not just a name and then a key"},
	"a $1 lost":                      {"not just a name and then a key"},
	"1,a,$1":                         {"add a header"},
	"a $_":                           {"spaces in the key"},
	"Room #4 $1":                     {"double quotes"},
	"a # lost,$1":                    {"no key before the comment"},
	"a $1f":                          {"odd number", "33"},
	"a " + hex1[2:]:                  {"30 hex digits", "32 to 128"},
	"a $1$1$1$100":                   {"130 hex digits"},
	"a $1zz":                         {"not hex"},
	"a $1\x1b[0m":                    {"invisible"},
	"a\u202e $1":                     {"U+202E"},
	"a,1.23457E+31":                  {"spreadsheet"},
	"Zo\xeb $1":                      {"line 1", "UTF-8"},
	"name,key\na,":                   {"line 2", "no key"},
	"name,key\n,$1":                  {"line 2", "name is missing"},
	"name,key\n$2,$1":                {"line 2", "looks like a key"},
	"name,key\n\"a,$1\nb,$2":         {"line 2", "never closed"},
	"key,name\n$1,Lee, Ann":          {"line 2", "3 cells"},
	"first name,last name,key\n":     {"line 1", "several columns"},
	strings.Repeat("n", 256) + " $1": {"longer than 255"},
}

func TestBadRings(t *testing.T) {
	for text, want := range badRings {
		t.Run(text, func(t *testing.T) {
			_, err := parseRing([]byte(expand(text)))
			wantError(t, err, want...)
		})
	}
	path := save(t, "a\n")
	_, err := ringKeys(path)
	wantError(t, err, path+": line 1: ")
}

func TestEditsKeepTheStyle(t *testing.T) {
	upper2 := strings.ToUpper(hex2)
	for _, c := range []struct{ before, name, added string }{
		{"", "b", "b $2\n"},
		{"# top\na $1 # note\n\n# end\n", "b c", "b c $2\n"},
		{"a\t0x$U\r\n", "b", "b\t0x" + upper2 + "\r\n"},
		{"a $:\n", "#b", `"#b" F0:E1:D2:C3:B4:A5:96:87:78:69:5A:4B:3C:2D:1E:0F` + "\n"},
		{"#,Name,Key\n#1,a,$1\n", "b", ",b,$2\n"},
		{"a, $1\n", "b, c", "\"b, c\", $2\n"},
		{"\ufeffKey;Floor;Name\r\n$1;\"1\r\n2\";a\r\n", `b"`, "$2;;\"b\"\"\"\r\n"},
	} {
		for _, encode := range []func(string) string{expand, func(s string) string { return utf16(strings.TrimPrefix(expand(s), "\ufeff")) }} {
			before, want := encode(c.before), encode(c.before+c.added)
			file, err := parseRing([]byte(before))
			if err != nil {
				t.Fatal(err)
			}
			got, err := file.With(sec.NamedKey{Name: c.name, Key: key2})
			if string(got) != want || err != nil {
				t.Fatalf("adding to %q: got %q, %v, want %q", before, got, err, want)
			}
			file, _ = parseRing(got)
			entry, _ := file.Find(c.name)
			if got, err := file.Without(entry); string(got) != before || err != nil {
				t.Errorf("removing from %q: got %q, %v", want, got, err)
			}
		}
	}
}

var sameKeys = []string{
	"$1", "$1\n", "\ufeff$U\r\n\r\n", "\t0x$1 ", "$:\n", "$_\n", "# badge-1\n\n$1 # ours\n", `"$1"`,
	"00a1b2c3 d4e5f607\n18293a4b 5c6d7e8f\n",
	"0x00, 0xa1, 0xb2, 0xc3, 0xd4, 0xe5, 0xf6, 0x07,\n0x18, 0x29, 0x3a, 0x4b, 0x5c, 0x6d, 0x7e, 0x8f\n",
}

func TestKeyFilesAsPeopleSaveThem(t *testing.T) {
	for _, text := range sameKeys {
		for _, data := range []string{expand(text), utf16(expand(text))} {
			if got, err := PSK(save(t, data)); err != nil || !bytes.Equal(got, key1) {
				t.Errorf("%q: got %x, %v", data, got, err)
			}
		}
	}
	wrapped := hex1 + hex2[:28] + "\n" + hex2[28:] + "\n" // as xxd -p writes 32 octets
	if got, err := PSK(save(t, wrapped)); err != nil || !bytes.Equal(got, unhex(hex1+hex2)) {
		t.Errorf("wrapped: got %x, %v", got, err)
	}
}

func TestBadKeyFiles(t *testing.T) {
	for text, want := range map[string]string{
		"":             "no key",
		"$1\n$2\n":     "more than one key",
		"$1 $2\n":      "more than one key",
		"badge $1\n":   "key ring",
		"ed $1\n":      "key ring",
		"$1f":          "odd number",
		"00a1":         "4 hex digits",
		"open sesame!": "not hex",
		string(key1):   "written in hex",
	} {
		_, err := PSK(save(t, expand(text)))
		wantError(t, err, want)
	}
}

func FuzzRing(f *testing.F) {
	for _, text := range sameRings {
		f.Add([]byte(expand(text)), "new")
		f.Add([]byte(utf16(expand(text))), `"a", #b`)
	}
	for text := range badRings {
		f.Add([]byte(expand(text)), "")
	}
	f.Fuzz(func(t *testing.T, data []byte, name string) {
		file, err := parseRing(data)
		if err != nil {
			return
		}
		for _, entry := range file.Entries {
			if clean, err := CleanName(entry.Name); clean != entry.Name || err != nil || len(entry.Key) < sec.MinPSK || len(entry.Key) > sec.MaxPSK {
				t.Fatalf("accepted %q", entry.NamedKey)
			}
		}
		// An edit may be refused, but one that is made changes nothing else.
		check := func(data []byte, err error, want []RingEntry) {
			if err != nil {
				return
			}
			edited, _ := parseRing(data)
			for i, entry := range edited.Entries {
				if !reflect.DeepEqual(entry.NamedKey, want[i].NamedKey) {
					t.Fatalf("entry %d became %q, want %q", i, entry.NamedKey, want[i].NamedKey)
				}
			}
		}
		if len(file.Entries) > 0 {
			data, err := file.Without(file.Entries[0])
			check(data, err, file.Entries[1:])
		}
		if name, err := CleanName(name); err == nil {
			key := sec.NamedKey{Name: name, Key: bytes.Repeat([]byte{0x5a}, 20)}
			data, err := file.With(key)
			check(data, err, append(file.Entries, RingEntry{NamedKey: key}))
		}
	})
}

func FuzzPSK(f *testing.F) {
	for _, text := range sameKeys {
		f.Add([]byte(expand(text)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		key, err := parsePSK(data)
		if wantError(t, err); err != nil {
			return
		}
		if again, err := parsePSK([]byte(hex.EncodeToString(key))); !bytes.Equal(again, key) || err != nil {
			t.Fatalf("accepted %x: %v", key, err)
		}
	})
}

func BenchmarkRing(b *testing.B) {
	var data []byte
	for i := range 10000 {
		data = fmt.Appendf(data, "badge-%d %032x\n", i, i)
	}
	for b.Loop() {
		if _, err := parseRing(data); err != nil {
			b.Fatal(err)
		}
	}
}

func ringKeys(path string) (sec.KeyRing, error) {
	file, err := ReadRing(path)
	if err != nil {
		return nil, err
	}
	return file.Keys(), nil
}
