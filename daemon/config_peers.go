package daemon

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/tomlfile"
	"example.com/nfcsec/internal/typed"
	"example.com/nfcsec/sec"
)

// peerPatterns are the shell patterns of allow_peers. Nil admits any peer, and
// an empty list none.
type peerPatterns []peerPattern

// A peerPattern admits the names that it matches or, if it starts with "!", shuts them out.
type peerPattern struct {
	text     string
	excludes bool
	// The pattern for path.Match: as it was written, as typed.Name tidies it, and as its skeleton.
	exact, tidy, bare string
}

func (p peerPattern) String() string { return p.text }

// slash stands in for "/", at which path.Match would stop a "*". No text has a use for it.
const slash = "\uffff"

// escapeOrClass finds each escape and each class.
var escapeOrClass = regexp.MustCompile(`(?s)\\.|\[(\\.|[^\\\]])*\]`)

func parsePeerPatterns(t *tomlfile.Table) peerPatterns {
	texts := t.List("allow_peers")
	if texts == nil {
		return nil
	}
	patterns := peerPatterns{}
	for _, text := range texts {
		p := newPeerPattern(text)
		if _, err := path.Match(p.exact, ""); err != nil {
			t.Fail("allow_peers", typed.Quote(text)+` is not a pattern: close each [, and write a literal one as '\['`)
		}
		patterns = append(patterns, p)
	}
	patterns.warn(t)
	return patterns
}

func newPeerPattern(text string) peerPattern {
	p := peerPattern{text: text, excludes: strings.HasPrefix(skeleton(text), "!")}
	if p.excludes {
		text = text[strings.IndexFunc(text, func(r rune) bool { return strings.HasPrefix(skeleton(string(r)), "!") }):]
		text = string([]rune(text)[1:])
	}
	p.exact, p.tidy, p.bare = glob(norm.NFC.String(text)), glob(typed.Name(text)), glob(skeleton(text))
	return p
}

// glob turns a shell's pattern into path.Match's. The shell negates a class with
// "!", which path.Match would take for a member, and so admit whom it should exclude.
func glob(pattern string) string {
	pattern = escapeOrClass.ReplaceAllStringFunc(pattern, func(s string) string {
		if strings.HasPrefix(s, "[!") {
			return "[^" + s[2:]
		}
		return s
	})
	return strings.ReplaceAll(pattern, "/", slash)
}

func matches(glob, name string) bool {
	matched, _ := path.Match(glob, strings.ReplaceAll(name, "/", slash))
	return matched
}

// skeleton is what a reader sees of a name: nothing invisible, one kind of
// dash and of apostrophe, and plain letters for wide ones and ligatures.
func skeleton(name string) string {
	return typed.Name(strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
		case invisible(r):
			return -1
		case unicode.Is(unicode.Dash, r):
			return '-'
		case r == '‘' || r == '’':
			return '\''
		}
		return r
	}, norm.NFKC.String(name)))
}

func invisible(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

func (p peerPatterns) allow(peer sec.Peer) bool {
	return p == nil || p.admit(peer.Name) && !p.exclude(peer.Name)
}

// admit reports whether any pattern but an exclusion matches a name.
func (p peerPatterns) admit(name string) bool {
	exact := norm.NFC.String(name)
	tidy, err := credential.CleanName(name)
	if err != nil {
		tidy = exact
	}
	return !strings.Contains(name, slash) && slices.ContainsFunc(p, func(p peerPattern) bool {
		return !p.excludes && (matches(p.exact, exact) || matches(p.tidy, tidy))
	})
}

// exclude reports whether an exclusion matches a name, or one that looks the same.
func (p peerPatterns) exclude(name string) bool {
	exact, tidy, bare := norm.NFC.String(name), typed.Name(name), skeleton(name)
	return slices.ContainsFunc(p, func(p peerPattern) bool {
		return p.excludes && (matches(p.exact, exact) || matches(p.tidy, tidy) || matches(p.bare, bare))
	})
}

func (p peerPatterns) exclusions() (n int) {
	for _, pattern := range p {
		if pattern.excludes {
			n++
		}
	}
	return n
}

// patternSlips are what people write in the belief that it means more than it
// does. A backslash before the telling character shows that it is meant.
var patternSlips = []struct {
	look   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`\{.*(,|\.\.).*\}`), `has braces, which stand for themselves: list each name, as in ["a-1", "a-2"]`},
	{regexp.MustCompile(`^\^|\$$|\.[*+]|[\])][+{]|\(.*\|.*\)|\(\?|\\[dws]|^/.*/$|^(re|regexp?):`),
		`looks like a regular expression, and is read as a shell pattern: only *, ? and [a-z] stand for other characters`},
	{regexp.MustCompile(`\[[^\]]*(\[:|,|\.\.)|\[[!^]?(\d+-\d\d+|\d\d+-\d+)\]`), `has a class, which matches one character and no number or word: write [1-9] and [1-9][0-9] for 1 to 99`},
	{regexp.MustCompile(`[,;|\n]|\S\s+!|\*\S*\s+\S*-\S*\*|\d\s+\S+-\d`), `is one pattern, not several: give each its own quotes, as in ["a", "b"]. If it is one name, put \ before its comma or space, in 'single quotes'`},
	{regexp.MustCompile(`\d\.\.+\S*\d`), `is one name, not a range: list each name, or write [1-9] for one digit`},
	{regexp.MustCompile(`(?i)\.(txt|csv|tsv|list|lst|keys|toml|json|ya?ml|xlsx?|conf|crt|pem|psk)$|^(\.{0,2}/|~/|@|file:|credential:)`),
		`is read as a peer's name, and no file is opened: list the names here`},
	{regexp.MustCompile(`(?i)^(CN|DNS|URI|email) ?[=:]`), `has a label, which is no part of a peer's name: write the name alone`},
	{regexp.MustCompile(`^["'“‘]|["”]$`), `has quotation marks inside its quotes, which count as part of the name: remove them`},
	{regexp.MustCompile(`(?i)^([-~]|not |except |!)`), `does not shut a peer out: for that, write one ! and then the name`},
	{regexp.MustCompile(`%|\$[{A-Z]`), `has a % or a variable, which stands for itself: only *, ? and [a-z] stand for other characters`},
	{regexp.MustCompile(`(?i)^(all|any|anyone|everyone|none)$`), `is read as the name of one peer: list the names of those who may enter`},
}

// meant finds each escape, but for those that only a regular expression has.
var meant = regexp.MustCompile(`(?s)\\[^dws]`)

// warn notes each pattern that may not mean what it seems to. None is a fault, since a peer may have any name.
func (p peerPatterns) warn(t *tomlfile.Table) {
	if len(p) > 0 && p.exclusions() == len(p) {
		t.Warn("allow_peers", "patterns that start with ! only shut peers out, so every peer is refused: add the names of those who may enter")
	}
	for _, pattern := range p {
		if advice := p.slip(pattern); advice != "" {
			t.Warn("allow_peers", typed.Quote(pattern.text)+" "+advice)
		}
	}
}

func (p peerPatterns) slip(pattern peerPattern) string {
	text := meant.ReplaceAllString(strings.TrimSpace(strings.ReplaceAll(pattern.exact, slash, "/")), "_")
	for _, slip := range patternSlips {
		if slip.look.MatchString(text) {
			return slip.advice
		}
	}
	literal := !strings.ContainsAny(pattern.bare, `*?[\`)
	switch name := strings.ReplaceAll(pattern.bare, slash, "/"); {
	case !pattern.excludes && strings.ContainsFunc(text, oddCharacter):
		return "holds an invisible character or a typographic dash, which the peer's name must hold too: type it again"
	case pattern.excludes && literal && p.exclusions() < len(p) && !p.admit(name) && !p.admit(strings.ReplaceAll(pattern.tidy, slash, "/")):
		return "shuts out a name that no other pattern admits: check its spelling and letter case"
	}
	return ""
}

// oddCharacter leaves out the two joiners, which are part of Persian and Indic spelling.
func oddCharacter(r rune) bool {
	return invisible(r) && !unicode.IsSpace(r) && r != '\u200c' && r != '\u200d' || r != '-' && unicode.Is(unicode.Dash, r)
}
