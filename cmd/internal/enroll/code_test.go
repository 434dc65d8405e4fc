package enroll

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

// The manual's example was worked out with Python's hashlib.
func TestTheManualsExample(t *testing.T) {
	page := string(must(os.ReadFile(filepath.Join(rig.Root(t), "docs/reference/enrolment.md"))))
	code := checked("7K3M9QW2XT5B8DHZ4R")
	if want := "`" + code.Text() + "` yields `" + hex.EncodeToString(code.key()) + "`"; !strings.Contains(page, want) {
		t.Errorf("the manual does not say %s", want)
	}
}

func TestEveryPlaceOfACodeTakesEveryCharacter(t *testing.T) {
	seen := map[[2]int]bool{}
	for range 2000 {
		for place, char := range NewCode().chars[:randomChars] {
			seen[[2]int{place, strings.IndexRune(alphabet, char)}] = true
		}
	}
	if len(seen) != 18*32 {
		t.Errorf("%d pairs of place and character, want those of 90 bits", len(seen))
	}
}
