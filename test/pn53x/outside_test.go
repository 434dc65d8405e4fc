//go:build libnfc || interop

package pn53x_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/llcp"
	"example.com/nfcsec/test/pn532"
	"example.com/nfcsec/test/rig"
)

func startNfcpy(t testing.TB, chip *pn532.Chip, role string, rate drivers.Rate, more ...string) *rig.Process {
	t.Helper()
	python := os.Getenv("NFCSEC_PYTHON")
	if python == "" {
		t.Fatal("NFCSEC_PYTHON must name a Python that has nfcpy: run make test-pn532")
	}
	return rig.Start(t, exec.Command(python, append([]string{"-B", "nfcpy_llcp.py", chip.Path(), role, fmt.Sprint(uint16(rate))}, more...)...))
}

func TestDriverRunsLLCPWithNfcpysDriver(t *testing.T) {
	eachDriver(t, func(t *testing.T, h host) {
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
				radio := h.openRadio(t, h.startChip(t, field), drivers.Initiator)
				var link *dep.Link
				startNfcpy(t, serial.startChip(t, field), "target", rate).Until("a link", func() bool {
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
				radio := h.openRadio(t, h.startChip(t, field), drivers.Target)
				peer := startNfcpy(t, serial.startChip(t, field), "initiator", rate)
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
	})
}

type exchanger struct{ *dep.Link }

func (x exchanger) Receive(ctx context.Context) ([]byte, error) {
	pdu, _, err := x.Link.Receive(ctx)
	return pdu, err
}

// serial starts the chips that nfcpy drives.
var serial = host{bus: pn532.Serial}
