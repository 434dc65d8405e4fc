//go:build interop

package manual

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

func TestTheREADMEsDoor(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(filepath.Join(rig.Root(t), "README.md"))
	check(t, err)
	_, section, _ := strings.Cut(string(text), "\n## A door of your own\n")
	section, _, _ = strings.Cut(section, "\n## ")
	page := new(Page)
	if page.Steps, err = steps(section); err != nil || len(page.Steps) == 0 {
		t.Fatalf("the section has no commands: %v", err)
	}
	newTerminal(t, page).follow(page)
}
