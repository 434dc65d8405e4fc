// Package manual tests the manual: that the guide's commands work as written, and that no link is dead.
//
// Each page of docs/guide is run with no entry here. Its fenced blocks mean this:
//
//	```sh            commands that must succeed
//	```sh fails      the same, but the last line must fail
//	```text          lines that the block before must print, in any order; … stands for any text
//	```LANG FILE     a file to save
//
// A page that says "continues from [Title](page.md)" is run after that page, in the same shell.
// A page that uses systemctl is run by test/systemd, and any other by `make test-manual`.
package manual

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A Page is one task of the guide.
type Page struct {
	Name    string // of its file
	Follows *Page  // the page that it continues from, if any
	Steps   []Step
}

// A Step is a block of commands for bash -e, and the lines that they print.
type Step struct {
	Script string
	Prints []string
}

var (
	fence     = regexp.MustCompile("(?ms)^```([^\n]*)\n(.*?)\n```$")
	continues = regexp.MustCompile(`continues\s+from\s+\[[^]]+\]\(([^)]+)\)`)
)

// Guide reads the pages in dir. Each comes after the one that it continues from.
func Guide(dir string) ([]*Page, error) {
	files, _ := filepath.Glob(filepath.Join(dir, "*.md"))
	if len(files) == 0 {
		return nil, fmt.Errorf("%s has no pages", dir)
	}
	var pages []*Page
	var read func(name string, depth int) (*Page, error)
	read = func(name string, depth int) (*Page, error) {
		if i := slices.IndexFunc(pages, func(p *Page) bool { return p.Name == name }); i >= 0 {
			return pages[i], nil
		}
		if depth > len(files) {
			return nil, fmt.Errorf("%s continues from itself", name)
		}
		text, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		page := &Page{Name: name}
		if page.Steps, err = steps(string(text)); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		if link := continues.FindSubmatch(text); link != nil {
			if page.Follows, err = read(string(link[1]), depth+1); err != nil {
				return nil, err
			}
		}
		pages = append(pages, page)
		return page, nil
	}
	for _, file := range files {
		if _, err := read(filepath.Base(file), 0); err != nil {
			return nil, err
		}
	}
	return pages, nil
}

func steps(text string) (steps []Step, err error) {
	blocks := fence.FindAllStringSubmatch(text, -1)
	if len(blocks) == 0 || 2*len(blocks) != strings.Count(text, "```") {
		return nil, fmt.Errorf("it has no block, or one that is indented or not closed")
	}
	for _, block := range blocks {
		info, body := block[1], block[2]
		switch _, file, named := strings.Cut(info, " "); {
		case info == "sh":
			steps = append(steps, Step{Script: body})
		case info == "sh fails":
			last := strings.LastIndex(body, "\n") + 1
			steps = append(steps, Step{Script: body[:last] + "if " + body[last:] + "\nthen echo 'that should have failed'; exit 1; fi"})
		case info == "text" && len(steps) > 0:
			step := &steps[len(steps)-1]
			step.Prints = append(step.Prints, strings.Split(body, "\n")...)
		case named:
			steps = append(steps, Step{Script: "cat >" + file + " <<'END_OF_FILE'\n" + body + "\nEND_OF_FILE"})
		default:
			return nil, fmt.Errorf("nothing would test the block marked %q", info)
		}
	}
	return steps, nil
}

// Uses reports whether the page's own commands hold the text.
func (p *Page) Uses(text string) bool {
	return slices.ContainsFunc(p.Steps, func(s Step) bool { return strings.Contains(s.Script, text) })
}

// NeedsSystemd reports whether the page must run on a machine with the package installed.
func (p *Page) NeedsSystemd() bool {
	return p.Uses("systemctl") || p.Follows != nil && p.Follows.NeedsSystemd()
}

// Missing returns the lines that the step should have printed and output lacks.
// A line of the output counts only once.
func (s Step) Missing(output string) (missing []string) {
	lines := strings.Split(output, "\n")
	for _, want := range s.Prints {
		pattern := regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*"))
		if i := slices.IndexFunc(lines, pattern.MatchString); i >= 0 {
			lines = slices.Delete(lines, i, i+1)
		} else {
			missing = append(missing, want)
		}
	}
	return missing
}
