//go:build libnfc || interop

package readers

import (
	"fmt"
	"path/filepath"
	"testing"

	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/test/conformance"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// With the tag libnfc the chips are that driver's, and otherwise our own's.
var tags = map[bool][]string{true: {"libnfc"}}[libnfc.Available]

func startChip(t *testing.T, field string, bus pn532.Bus) (chip *pn532.Chip, device string) {
	t.Helper()
	if libnfc.Available {
		bus = pn532.Serial
	}
	chip, err := pn532.Start(pn532.Options{Bus: bus, Path: filepath.Join(rig.Dir(t), bus.String()), Field: field})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(chip.Unplug)
	if libnfc.Available {
		return chip, "libnfc:" + chip.Connstring()
	}
	return chip, "pn532:" + chip.Path()
}

func TestPN532SelfTest(t *testing.T) {
	t.Parallel()
	field := rig.FreeUDP(t)
	chipA, a := startChip(t, field, pn532.SPI)
	chipB, b := startChip(t, field, pn532.I2C)
	const size = 8000
	out := wantExit(t, withoutDaemon(t, tags, "--self-test", "--json", "--timeout", "1m", "--size", fmt.Sprint(size), a, b), 0)
	o := decode[struct {
		OK     bool
		Rounds []struct{ Initiator string }
	}](t, out)
	if !o.OK || len(o.Rounds) != 4 || o.Rounds[0].Initiator != a || o.Rounds[3].Initiator != b {
		t.Errorf("%+v", o)
	}
	for _, chip := range []*pn532.Chip{chipA, chipB} {
		if commands := chip.Commands(); min(commands[pn532.InCommunicateThru], commands[pn532.TgResponseToInitiator]) < 4*size/254 {
			t.Errorf("a chip did not carry the messages in both roles: %v", commands)
		}
	}
}

func TestPN532SelfTestNamesTheReaderThatIsSilent(t *testing.T) {
	t.Parallel()
	field := rig.FreeUDP(t)
	chip, a := startChip(t, field, pn532.Serial)
	chip.Set(pn532.Silent)
	wantExit(t, withoutDaemon(t, tags, "--self-test", "--timeout", "1m", a, "udp:"+field), 1, "the initiator is down", "the target is down", "TX and RX")
}

func TestPN532InUseIsNotDisturbed(t *testing.T) {
	t.Parallel()
	field := rig.FreeUDP(t)
	chip, a := startChip(t, field, pn532.Serial)
	wantExit(t, withoutDaemon(t, tags, a), 0, "Nothing needs mending")
	if commands := chip.Commands(); len(commands) > 0 {
		t.Errorf("the doctor sent commands: %v", commands)
	}

	p := conformance.Start(t, conformance.Setup{
		Ends: conformance.Ends{A: a, B: "udp:" + field}, Tags: tags, A: "initiator", B: "target", Carrier: "llcp",
	})
	c := p.Open()
	opens := chip.Commands()[pn532.SAMConfiguration]
	wantExit(t, p.A.Nfcsec("doctor"), 0, `nfcsecd, as "a"`)
	wantExit(t, withoutDaemon(t, tags, a), 1, fmt.Sprintf(`held by "nfcsecd" (process %d)`, p.A.PID()))
	elsewhere := "udp:" + rig.FreeUDP(t)
	wantExit(t, p.A.Nfcsec("doctor", "--self-test", a, elsewhere), 1, `the running daemon's reader "a"`)
	wantExit(t, withoutDaemon(t, tags, "--self-test", a, elsewhere), 1, `held by "nfcsecd"`)
	c.Echo(1, 1000)
	c.Close()
	if n := chip.Commands()[pn532.SAMConfiguration]; n != opens {
		t.Errorf("the chip was set up %d more times", n-opens)
	}
}
