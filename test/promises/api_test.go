//go:build interop

package promises

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

const module = "example.com/nfcsec"

// noPromise matches the folders whose Go API may change.
var noPromise = regexp.MustCompile(`^` + module + `/(cmd|examples|test)(/|$)|/internal(/|$)`)

func TestGoAPI(t *testing.T) {
	apidiff := os.Getenv("NFCSEC_APIDIFF")
	if apidiff == "" {
		t.Fatal("NFCSEC_APIDIFF does not name apidiff: run `make test-promises`")
	}
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		// The client's types are aliases of these, which apidiff would compare by name alone.
		packages := []string{module + "/internal/api"}
		for name := range strings.FieldsSeq(rig.Output(t, command(released.source, "go", "list", "./..."))) {
			if !noPromise.MatchString(name) {
				packages = append(packages, name)
			}
		}
		if len(packages) == 1 {
			t.Fatal("the release has no public package")
		}
		compare := func(name, goflags string) {
			t.Run(strings.TrimSpace(strings.TrimPrefix(name, module+"/")+" "+goflags), func(t *testing.T) {
				t.Parallel()
				before, after := filepath.Join(t.TempDir(), "before"), filepath.Join(t.TempDir(), "after")
				compile(t, released.source, "env", "GOFLAGS=-trimpath "+goflags, apidiff, "-w", before, name)
				compile(t, ours.source, "env", "GOFLAGS="+goflags, apidiff, "-w", after, name)
				if broken := rig.Output(t, command("", apidiff, "-incompatible", "-allow-internal", before, after)); broken != "" {
					t.Errorf("these changes break programs that use the release:\n%s", broken)
				}
			})
		}
		for _, name := range packages {
			compare(name, "")
		}
		compare(module+"/drivers/libnfc", "-tags=libnfc")
	})
}
