package main

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"example.com/nfcsec/cmd/internal/cli"
)

func TestDecode(t *testing.T) {
	const path = "../../cmd/internal/ladder/testdata/taps.pcapng"
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args, stdin    string
		status         int
		stdout, stderr string
	}{
		{path, "", 0, `claims to be "badge-1"`, ""},
		{path + " --json", "", 0, `"from":"target","layer":"nfcsec","message":"VFY_RES","service":"door","octets":13}`, ""},
		{path + " --all", "", 0, "N(S) 0", ""},
		{"-", string(file[:3001]), 0, "VFY_RES", "ends in the middle"},
		{"-", string(file) + strings.Repeat("\x00", 20), 1, "TMN", "damaged at octet"},
		{"-", "", 0, "", "no frames"},
		{"decode.go", "", 1, "", "decode.go: it is not a trace"},
		{"absent", "", 1, "", "no such file"},
		{".", "", 1, "", "is a directory"},
		{"", "", 2, "", "--help"},
	} {
		var stdout, stderr bytes.Buffer
		root := rootCommand()
		root.SetIn(strings.NewReader(c.stdin))
		root.SetOut(&stdout)
		root.SetErr(&stderr)
		status := cli.Run(t.Context(), root, strings.Fields("decode "+c.args))
		if status != c.status || !strings.Contains(stdout.String(), c.stdout) || !strings.Contains(stderr.String(), c.stderr) {
			t.Errorf("decode %s: status %d\n%.300s\n%s", c.args, status, &stdout, &stderr)
		}
		for line := range strings.Lines(stdout.String()) {
			if strings.Contains(c.args, "--json") && !json.Valid([]byte(line)) {
				t.Errorf("not JSON: %s", line)
			}
		}
	}
}
