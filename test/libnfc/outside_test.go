//go:build libnfc

package libnfc_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/llcp"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

// onlyDevice returns an environment in which libnfc's tools see chip, and look for no other reader.
func onlyDevice(chip *pn532.Chip) []string {
	return append(os.Environ(), "LIBNFC_DEVICE="+chip.Connstring(), "LIBNFC_AUTO_SCAN=false", "LIBNFC_INTRUSIVE_SCAN=false")
}

func TestNfcListSeesTheModelAndACardOnIt(t *testing.T) {
	t.Parallel()
	field := rig.FreeUDP(t)
	chip := startChip(t, field)
	presentCard(t, field)
	var out string
	// It polls once, which the card can miss on a busy machine.
	rig.Eventually(t, "a listing with a card", func() bool {
		cmd := exec.Command("nfc-list")
		cmd.Env = onlyDevice(chip)
		out = strings.Join(strings.Fields(rig.Output(t, cmd)), " ")
		return strings.Contains(out, "ISO14443A")
	})
	for _, want := range []string{"opened", "ATQA (SENS_RES): 00 44", "UID (NFCID1): 04 11 22 33 44 55 66", "SAK (SEL_RES): 20"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in: %s", want, out)
		}
	}
}

func startNfcpy(t *testing.T, chip *pn532.Chip, role string, rate drivers.Rate) *rig.Process {
	t.Helper()
	python := os.Getenv("NFCSEC_PYTHON")
	if python == "" {
		t.Fatal("NFCSEC_PYTHON must name a Python that has nfcpy: run make test-libnfc")
	}
	return rig.Start(t, exec.Command(python, "-B", "nfcpy_llcp.py", chip.Path(), role, fmt.Sprint(uint16(rate))))
}

// No code of ours but the model takes part.
func TestNfcpysDriverRunsLLCPOverTheModel(t *testing.T) {
	t.Parallel()
	for _, rate := range allRates {
		t.Run(rate.String(), func(t *testing.T) {
			t.Parallel()
			field := rig.FreeUDP(t)
			initiator, target := startChip(t, field), startChip(t, field)
			startNfcpy(t, target, "target", rate).Until("listening", func() bool { return target.Commands()[pn532.TgInitAsTarget] > 0 })
			startNfcpy(t, initiator, "initiator", rate).WaitFor("echoed 1380")
			if target.Sent()[rate.String()] < 1380/254 {
				t.Errorf("the target's frames went at %v", target.Sent())
			}
		})
	}
}

func TestDriverRunsLLCPWithNfcpysDriver(t *testing.T) {
	t.Parallel()
	const service = "urn:nfc:sn:echo"
	params := llcp.Config{Listen: []string{service}, LinkTimeout: 2500 * time.Millisecond}
	for _, rate := range allRates {
		config := dep.Config{Rate: rate, General: params.GeneralBytes(), LinkTimeout: 5 * time.Second}
		start := func(t *testing.T, link *dep.Link) *llcp.Link {
			upper, err := llcp.Start(exchanger{link}, link.Role(), link.PeerGeneral(), params)
			check(t, err)
			t.Cleanup(func() { upper.Close() })
			return upper
		}
		t.Run("initiator/"+rate.String(), func(t *testing.T) {
			t.Parallel()
			ctx, field := patient(t), rig.FreeUDP(t)
			radio := openRadio(t, startChip(t, field), drivers.Initiator)
			var link *dep.Link
			startNfcpy(t, startChip(t, field), "target", rate).Until("a link", func() bool {
				contact, err := radio.Poll(ctx, drivers.Rate106)
				if err == nil {
					link, err = dep.Activate(ctx, radio, contact, config)
				}
				if fault, ok := errors.AsType[*drivers.Fault](err); ok {
					t.Fatal(fault)
				}
				return err == nil
			})
			conn, err := start(t, link).Dial(ctx, service)
			check(t, err)
			message := bytes.Repeat([]byte("echo"), 250)
			check(t, conn.Send(ctx, message))
			got, err := conn.Receive(ctx)
			check(t, errors.Join(err, same(got, message)))
		})
		t.Run("target/"+rate.String(), func(t *testing.T) {
			t.Parallel()
			ctx, field := patient(t), rig.FreeUDP(t)
			radio := openRadio(t, startChip(t, field), drivers.Target)
			peer := startNfcpy(t, startChip(t, field), "initiator", rate)
			contact, first, err := radio.Listen(ctx, rig.Patience)
			check(t, err)
			link, err := dep.Accept(ctx, radio, contact, first, config)
			check(t, err)
			conn, err := start(t, link).Accept(ctx, service)
			check(t, err)
			for range 4 {
				message, err := conn.Receive(ctx)
				check(t, err)
				check(t, conn.Send(ctx, message))
			}
			peer.WaitFor("echoed 1380")
		})
	}
}

type exchanger struct{ *dep.Link }

func (x exchanger) Receive(ctx context.Context) ([]byte, error) {
	pdu, _, err := x.Link.Receive(ctx)
	return pdu, err
}
