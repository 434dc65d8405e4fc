//go:build interop

package examples

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

func TestOSDP(t *testing.T) {
	t.Parallel()
	const key, otherKey = "00112233445566778899aabbccddeeff", "ff112233445566778899aabbccddee00"
	pair, dir, example := rig.StartPair(t, rig.Setup{Repeat: true}), t.TempDir(), filepath.Join(rig.Root(t), "examples/osdp")
	cmd := exec.Command(python(t), "panel.py", dir+"/bus")
	orders, err := cmd.StdinPipe()
	must(t, err)
	panel := rig.Start(t, cmd)
	panel.WaitFor("wired")
	order := func(order string) {
		fmt.Fprintln(orders, order)
		panel.WaitFor("done " + order)
	}
	start := func(cards string) *rig.Process {
		return rig.Start(t, app(pair.Door, python(t), example+"/reader.py", dir+"/bus", "--address", "5", "--baud", "115200",
			"--key", testpki.WriteFile(t, dir+"/key", []byte(key+"\n")), "--cards", cards))
	}
	tap := func() string { return rig.Output(t, pair.Badge.Nfcsec("open", "door", "--linger", "1m")) }
	want := func(text string) {
		t.Helper()
		if got := tap(); got != text {
			t.Fatalf("the badge was told %q, want %q", got, text)
		}
	}

	bad := start(testpki.WriteFile(t, dir+"/bad.csv", []byte("badge,facility,number\nbadge-1,18,65536\n")))
	if bad.Wait() != 1 || !strings.Contains(bad.Log(), "line 2: a facility is 0 to 255, and a number 0 to 65535") {
		t.Errorf("a number that does not fit gave: %s", bad.Log())
	}
	start(example + "/cards.csv")
	pair.Door.WaitApps(1)
	for _, stranger := range []string{"plain", otherKey} {
		order(stranger)
		pair.Door.WaitApps(1)
		want("The panel does not answer")
	}

	// On a busy machine the reader can miss OSDP's time limits, and the panel then starts again.
	reads := 0
	read := func() {
		t.Helper()
		panel.Until("a badge being read", func() bool { return tap() == "Badge read" })
		reads++
		// Facility 18 and number 12345, between their parity bits.
		const card = "card " + "0" + "00010010" + "0011000000111001" + "1" + " encrypted\n"
		panel.Until("the card", func() bool { return strings.Count(panel.Stdout(), card) >= reads })
	}
	order(key)
	panel.WaitFor("secure")
	read()
	order("pause")
	want("The panel does not answer")
	order("resume")
	read()
	swapBadge(pair, pair.CA.Leaf("badge-9"))
	want("This badge has no card number")
	order("rekey")
	panel.WaitFor("Keyset Failed")
	if got := strings.Count(panel.Stdout(), "card "); got != reads {
		t.Errorf("%d badges were read, but the panel got:\n%s", reads, panel.Stdout())
	}
}
