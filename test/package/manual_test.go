//go:build systemd

package packaging

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

// manual returns a page as man shows it, which must be without a warning.
func manual(t *testing.T, root, name string) string {
	t.Helper()
	text := run(t, root, "env", "MANPATH="+root+"/usr/share/man", "MANWIDTH=120", "man", "--warnings=w", name)
	if strings.Contains(text, "troff:") {
		t.Errorf("man warns of %s:\n%.1000s", name, text)
	}
	return text
}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	root := unpack(t)
	for _, program := range programs {
		page := manual(t, root, program)
		var walk func(words []string)
		walk = func(words []string) {
			help := run(t, root, slices.Concat([]string{root + "/usr/bin/" + program}, words, []string{"--help"})...)
			flags := slices.DeleteFunc(matches(t, `(?m)^ +(?:-\w, )?(--[\w-]+)`, help), func(f string) bool { return f == "--help" })
			contains(t, program+"'s page", page, append(flags, strings.Join(append([]string{program}, words...), " "))...)
			if _, list, ok := strings.Cut(help, "Available Commands:\n"); ok {
				list, _, _ = strings.Cut(list, "\n\n")
				for _, command := range matches(t, `(?m)^  (\S+)`, list) {
					if command != "help" && command != "completion" {
						walk(append(slices.Clone(words), command))
					}
				}
			}
		}
		walk(nil)
	}
	contains(t, "nfcsec's page", manual(t, root, "nfcsec"), "nfcsec ca revoke badge-1 --reason keyCompromise")
}

func TestManualHasEveryKey(t *testing.T) {
	sources, _ := filepath.Glob(filepath.Join(rig.Root(t), "daemon/*.go"))
	var code strings.Builder
	for _, source := range sources {
		if !strings.HasSuffix(source, "_test.go") {
			code.WriteString(read(t, source))
		}
	}
	keys := matches(t, `(?:\b(?:t|top)\.\w+\(|\((?:t|top), )"([a-z_]+)"`, code.String())
	contains(t, "systemd/package/nfcsecd.toml.5", manual(t, unpack(t), "nfcsecd.toml"), keys...)
}

func TestManualIsInstalledWithItsIndex(t *testing.T) {
	dir := filepath.Join(unpack(t), "usr/share/doc/nfcsec")
	index := read(t, filepath.Join(dir, "README.md"))
	for _, page := range matches(t, `\]\(docs/([^)#]+)`, read(t, filepath.Join(rig.Root(t), "README.md"))) {
		contains(t, "the installed index", index, "]("+page)
		if read(t, filepath.Join(dir, page)) == "" {
			t.Errorf("%s is empty", page)
		}
	}
}

func TestCompletions(t *testing.T) {
	root := unpack(t)
	// This does what bash does on a Tab after the words.
	const tab = `
		source /usr/share/bash-completion/bash_completion
		source "usr/share/bash-completion/completions/$1"
		COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)) COMP_LINE="$*"
		COMP_POINT=${#COMP_LINE}
		"__start_$1" 2>/dev/null
		echo "${COMPREPLY[@]}"`
	for words, want := range map[string]string{"nfcsec ca rev": "revoke", "nfcsecd --che": "--check", "nfcsec-ttp --cer": "--certificate"} {
		command := append([]string{"env", "PATH=" + root + "/usr/bin:/bin", "bash", "-c", tab, "bash"}, strings.Fields(words)...)
		if got := strings.TrimSpace(run(t, root, command...)); got != want {
			t.Errorf("%q completes to %q, not %q", words, got, want)
		}
	}
	for _, program := range programs {
		contains(t, "zsh's file", read(t, root, "usr/share/zsh/vendor-completions/_"+program), "#compdef "+program+"\n")
		contains(t, "fish's file", read(t, root, "usr/share/fish/vendor_completions.d", program+".fish"), "complete -c "+program+" ")
	}
}
