package daemon

import (
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/internal/tomlfile"
	"example.com/nfcsec/sec"
)

func patternsOf(t *testing.T, list string) (peerPatterns, string) {
	file, err := tomlfile.Parse("d.toml", "allow_peers = "+list)
	must(t, err)
	patterns := parsePeerPatterns(file.Root)
	must(t, file.Err())
	return patterns, strings.Join(file.Root.Warnings(), "\n")
}

func TestExclusionsAndSpellings(t *testing.T) {
	for _, c := range []struct {
		list    string
		yes, no []string
	}{
		{`["badge-*", "!badge-1"]`, []string{"badge-2", "badge-10"}, []string{"badge-1", "door-1", "!badge-1"}},
		{`["!badge-[1-3]", "badge-*", "badge-2"]`, []string{"badge-4"}, []string{"badge-1", "badge-2"}},
		{`["*", "![!b]*"]`, []string{"badge"}, []string{"door"}},
		{`["*", "!spiffe://site/*"]`, []string{"spiffe://other/a"}, []string{"spiffe://site/a/b"}},
		{`["!badge-1"]`, nil, []string{"badge-1", "badge-2", ""}},
		{`['\!a', 'b!']`, []string{"!a", "b!"}, []string{"a", "b"}},
		{`["*", '!\!a']`, []string{"a"}, []string{"!a"}},
		{`[" Ann\u00a0 Cole "]`, []string{"Ann Cole", "Ann  Cole"}, []string{"AnnCole", "Ann Cole\n2", "Ann\u200b Cole", "Ａnn Cole"}},
		{`["a??b"]`, []string{"a  b"}, []string{"a b"}},
	} {
		patterns, _ := patternsOf(t, c.list)
		for _, name := range slices.Concat(c.yes, c.no) {
			if got := patterns.allow(sec.Peer{Name: name}); got != slices.Contains(c.yes, name) {
				t.Errorf("%s gives %v for %q", c.list, got, name)
			}
		}
	}
}

func TestNoSpellingDodgesAnExclusion(t *testing.T) {
	spellings := []string{"Zoë Ed-1", "Zoe\u0308 Ed-1", " Zoë  Ed-1 ", "Zoë\u00a0Ed-1\t", "Zoë Ed\u20111", "Zoë Ed–1", "Ｚoë Ed-１", "Zoe\u200b\u0308 E\u00add-1\ufe0f"}
	for _, mark := range []string{"!", " !", "! ", "！", "\u200b!"} {
		for _, written := range spellings {
			patterns, _ := patternsOf(t, `["*", "`+mark+written+`"]`)
			for _, name := range spellings {
				if patterns.allow(sec.Peer{Name: name}) || !patterns.allow(sec.Peer{Name: "Zoe Ed-1"}) {
					t.Errorf("%+q lets %+q in, or shuts another out", mark+written, name)
				}
			}
		}
	}
}

func TestPatternsThatMayBeMisreadAreWarnedOf(t *testing.T) {
	for want, lists := range map[string][]string{
		"": {
			`[]`, `"*"`, `["badge-*", "!badge-1"]`, `["badge-[1-9]", "badge-[1-9][0-9]", "[0-9a-f]?", "[0-35-9]", "[!a-z]*"]`, `"*.hq.example"`,
			`["Ann Cole", "Zoë *", "Room 12", "O'Neil (guest)"]`, `'Lee\, Ann'`, `'\!a'`, `"spiffe://site/*"`, `"ann@example.org"`,
		},
		"not several":        {`"badge-1, badge-2"`, `"a;b"`, `"a|b"`, `"badge-1 badge-2"`, `"badge-* door-*"`, `"badge-* !badge-1"`, `["*", "!a,b"]`},
		"one character":      {`"badge-[1-200]"`, `"badge-[01-20]"`, `"b[10-9]"`, `"b[1,2]"`, `"b[[:digit:]]"`, `["*", "!badge-[5-12]"]`},
		"regular expression": {`"^badge"`, `"badge-.*"`, `'badge-\d'`, `"b[0-9]+"`, `"(a|b)"`, `"/badge/"`, `"a$"`},
		"braces":             {`"badge-{1,2}"`, `"badge-{1..9}"`},
		"not a range":        {`"badge-1..20"`},
		"no file is opened":  {`"members.txt"`, `"/etc/nfcsec/members"`, `"@members"`, `["*", "!lost.csv"]`},
		"has a label":        {`"CN=badge-1"`},
		"quotation marks":    {`'"badge-1"'`},
		"write one !":        {`["*", "-badge-1"]`, `["*", "not badge-1"]`, `["*", "!!badge-1"]`},
		"has a %":            {`"badge-%"`},
		"name of one peer":   {`"all"`},
		"typographic dash":   {`"badge–*"`, `"badge\u200b-1"`},
		"letter case":        {`["badge-*", "!Badge-1"]`, `["badge-*", "!bagde-1"]`},
		"every peer":         {`"!badge-1"`},
	} {
		for _, list := range lists {
			if _, got := patternsOf(t, list); !strings.Contains(got, want) || (got == "") != (want == "") {
				t.Errorf("%s: got %q, want %q", list, got, want)
			}
		}
	}
}
