//go:build interop

package promises

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

// The parts of a help text, as cobra lays it out.
var (
	commandList = regexp.MustCompile(`(?m)^Available Commands:\n((?:  .*\n)+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (-\w, |    )(--[\w-]+)( \S+)?  +(.*)$`)
	// A default that is a value, and not a description in words.
	defaultValue = regexp.MustCompile(`\(default ("[^"]*"|\[[^]]*]|\d\S*|true)\)$`)
)

type flag struct {
	short, value string
	takesValue   bool
}

// help returns the subcommands and the flags of a command.
func (v version) help(t *testing.T, words []string) (commands []string, flags map[string]flag) {
	t.Helper()
	text := rig.Output(t, v.command("", words[0], append(slices.Clone(words[1:]), "--help")...))
	if list := commandList.FindStringSubmatch(text); list != nil {
		for line := range strings.Lines(list[1]) {
			commands = append(commands, strings.Fields(line)[0])
		}
	}
	flags = map[string]flag{}
	for _, m := range flagLine.FindAllStringSubmatch(text, -1) {
		flags[m[2]] = flag{strings.Trim(m[1], ", "), defaultValue.FindString(m[4]), m[3] != ""}
	}
	if flags["--help"].short != "-h" {
		t.Fatalf("cannot read the flags in this help:\n%s", text)
	}
	return commands, flags
}

func TestCommandsAndFlags(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		for pending := [][]string{{"nfcsec"}, {"nfcsecd"}, {"nfcsec-ttp"}}; len(pending) > 0; pending = pending[1:] {
			words := pending[0]
			oldCommands, oldFlags := released.help(t, words)
			commands, flags := ours.help(t, words)
			for _, name := range oldCommands {
				if slices.Contains(commands, name) {
					pending = append(pending, append(slices.Clone(words), name))
				} else {
					t.Errorf("%s has lost the command %s", words, name)
				}
			}
			for name, old := range oldFlags {
				now, ok := flags[name]
				switch {
				case !ok:
					t.Errorf("%s has lost the flag %s", words, name)
				case now.takesValue != old.takesValue, old.short != "" && now.short != old.short, old.value != "" && now.value != old.value:
					t.Errorf("%s %s was %+v, and is %+v", words, name, old, now)
				}
			}
		}
	})
}
