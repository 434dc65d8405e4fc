// Package manual writes a program's manual page and shell completions from its
// commands and flags. A program built with the tag "manual" does that and
// nothing else, so the shipped ones carry none of it.
package manual

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"example.com/nfcsec/internal/version"
)

// A Page holds what a manual page says beyond the program's help.
type Page struct {
	Section     int
	Environment []Entry
	Files       []Entry
}

// An Entry is a term and its meaning.
type Entry struct{ Term, Meaning string }

// Main writes root's files into the folder that the process's argument names, and exits.
func Main(root *cobra.Command, page Page) {
	if len(os.Args) != 2 {
		log.Fatalf("usage: go run -tags manual ./cmd/%s FOLDER", root.Name())
	}
	if err := write(os.Args[1], root, page); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}

func write(dir string, root *cobra.Command, page Page) error {
	root.Version = version.String()
	root.InitDefaultVersionFlag()
	base := filepath.Join(dir, root.Name())
	return errors.Join(
		os.MkdirAll(dir, 0o755),
		os.WriteFile(fmt.Sprint(base, ".", page.Section), []byte(page.render(root)), 0o644),
		root.GenBashCompletionFileV2(base+".bash", true),
		root.GenZshCompletionFile(base+".zsh"),
		root.GenFishCompletionFile(base+".fish", true),
	)
}

func (p Page) render(root *cobra.Command) string {
	var r roff
	r.request("nr", "HY", "0") // names and paths must not be hyphenated
	r.request("TH", strings.ToUpper(root.Name()), fmt.Sprint(p.Section), "", "nfcsec "+root.Version, "nfcsec manual")
	r.request("nh")
	r.request("ad", "l")
	r.request("SH", "NAME")
	r.text(root.Name() + " - " + root.Short)
	r.request("SH", "SYNOPSIS")
	if root.HasAvailableSubCommands() {
		r.request("B", root.Name()+" COMMAND [flags]")
	} else {
		r.request("B", root.UseLine())
	}
	r.request("SH", "DESCRIPTION")
	r.description(root)
	r.section("OPTIONS", options(root))
	if root.HasAvailableSubCommands() {
		r.request("SH", "COMMANDS")
		r.commands(root)
	}
	r.section("EXIT STATUS", []Entry{{"0", "Done."}, {"1", "Failed."}, {"2", "Wrong usage or configuration."}})
	r.section("ENVIRONMENT", p.Environment)
	r.section("FILES", p.Files)

	var others []string
	for _, other := range []string{"nfcsec(1)", "nfcsecd.toml(5)", "nfcsecd(8)", "nfcsec-ttp(8)"} {
		if !strings.HasPrefix(other, root.Name()+"(") {
			others = append(others, other)
		}
	}
	r.request("SH", "SEE ALSO")
	r.text(strings.Join(others, ", "))
	return r.String()
}
