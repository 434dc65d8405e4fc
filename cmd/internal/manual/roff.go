package manual

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// roff builds a page in the macros of man(7).
type roff struct{ strings.Builder }

// escape keeps text as it is, so that an example can be pasted into a shell.
func escape(s string) string {
	var b strings.Builder
	for _, c := range s {
		switch name, special := glyphs[c]; {
		case special:
			b.WriteString(name)
		case c > '~':
			fmt.Fprintf(&b, `\[u%04X]`, c)
		default:
			b.WriteRune(c)
		}
	}
	return b.String()
}

var glyphs = map[rune]string{'\\': `\e`, '-': `\-`, '"': `\(dq`, '\'': `\(aq`, '`': `\(ga`, '^': `\(ha`, '~': `\(ti`}

func (r *roff) request(name string, args ...string) {
	r.WriteString("." + name)
	for _, arg := range args {
		if arg = escape(arg); arg == "" || strings.Contains(arg, " ") {
			arg = `"` + arg + `"`
		}
		r.WriteString(" " + arg)
	}
	r.WriteString("\n")
}

func (r *roff) text(s string) {
	for line := range strings.SplitSeq(s, "\n") {
		if strings.HasPrefix(line, ".") {
			r.WriteString(`\&`)
		}
		r.WriteString(escape(line) + "\n")
	}
}

// paragraphs fills prose, and keeps the lines of a paragraph that has indented ones.
func (r *roff) paragraphs(s string) {
	for paragraph := range strings.SplitSeq(strings.Trim(s, "\n"), "\n\n") {
		if paragraph == "" {
			continue
		}
		r.request("PP")
		if strings.Contains("\n"+paragraph, "\n ") {
			r.request("EX")
			r.text(paragraph)
			r.request("EE")
		} else {
			r.text(paragraph)
		}
	}
}

func (r *roff) entries(entries []Entry) {
	for _, e := range entries {
		r.request("TP")
		r.request("B", e.Term)
		r.text(e.Meaning)
	}
}

func (r *roff) section(title string, entries []Entry) {
	if len(entries) > 0 {
		r.request("SH", title)
		r.entries(entries)
	}
}

func (r *roff) description(cmd *cobra.Command) {
	r.paragraphs(cmp.Or(cmd.Long, cmd.Short+"."))
	r.paragraphs(cmd.Example)
}

func (r *roff) commands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.IsAvailableCommand() {
			r.request("SS", cmd.UseLine())
			r.description(cmd)
			r.entries(options(cmd))
			r.commands(cmd)
		}
	}
}

func options(cmd *cobra.Command) (entries []Entry) {
	cmd.NonInheritedFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		value, meaning := pflag.UnquoteUsage(f)
		term := strings.TrimSpace("--" + f.Name + " " + strings.ToUpper(value))
		if f.Shorthand != "" {
			term = "-" + f.Shorthand + ", " + term
		}
		if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, f.DefValue) {
			meaning += " (default " + f.DefValue + ")"
		}
		entries = append(entries, Entry{term, meaning})
	})
	return entries
}
