package daemon

import (
	"encoding/json"
	"os"
	"slices"
	"testing"

	"example.com/nfcsec/internal/tomlfile"
	"example.com/nfcsec/sec"
)

// The phone's library is held to the same table, so a pattern means one thing at both ends.
func TestPatternsMeanWhatTheyDoOnAPhone(t *testing.T) {
	data, err := os.ReadFile("../android/library/src/test/resources/patterns.json")
	must(t, err)
	var table []struct {
		Patterns, Yes, No []string
		Malformed         bool
	}
	must(t, json.Unmarshal(data, &table))
	for _, c := range table {
		list, err := json.Marshal(c.Patterns)
		must(t, err)
		file, err := tomlfile.Parse("d.toml", "allow_peers = "+string(list))
		must(t, err)
		patterns := parsePeerPatterns(file.Root)
		if (file.Err() != nil) != c.Malformed {
			t.Errorf("%+q gives the error %v", c.Patterns, file.Err())
		}
		for _, name := range slices.Concat(c.Yes, c.No) {
			if got := patterns.allow(sec.Peer{Name: name}); got != slices.Contains(c.Yes, name) {
				t.Errorf("%+q gives %v for %+q", c.Patterns, got, name)
			}
		}
	}
}
