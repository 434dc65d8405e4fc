//go:build interop

package wireshark

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

// The door's message needs several I PDUs, and each of those a chain.
const doorMessage, badgeMessage = 5000, 7

// tap has two daemons open a channel and send a message each way, and returns their traces.
func tap(t *testing.T, carrier, suite string) (doorTrace, badgeTrace string) {
	site, device := rig.NewSite(t), "udp:"+rig.FreeUDP(t)
	start := func(reader, mode, role, name string) (*rig.Daemon, string) {
		path := filepath.Join(site.Dir, reader+".pcapng")
		return rig.StartDaemon(t, rig.Reader(reader, device, mode, carrier, false)+
			fmt.Sprintf("trace = %q\n", path)+site.Service("door", role, suite, name)), path
	}
	badge, badgeTrace := start("coil", "target", "recipient", "badge-1")
	door, doorTrace := start("front", "initiator", "sender", "door-1")

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var apps errgroup.Group
	for daemon, size := range map[*rig.Daemon]int{door: doorMessage, badge: badgeMessage} {
		apps.Go(func() error {
			c, err := client.New(daemon.Socket).Dial(ctx, "door", nil)
			if err != nil {
				return err
			}
			defer c.Close()
			defer context.AfterFunc(ctx, func() { c.Close() })()
			if err := c.WriteMessage(make([]byte, size)); err != nil {
				return err
			}
			if _, err := c.ReadMessage(); err != nil {
				return err
			}
			if daemon == door {
				return c.Shutdown(ctx)
			}
			_, err = io.Copy(io.Discard, c)
			return err
		})
	}
	if err := apps.Wait(); err != nil {
		t.Fatal(err)
	}
	door.Stop()
	badge.Stop()
	return doorTrace, badgeTrace
}

type ladderRow struct{ Layer, Message, Detail string }

// decode returns the NFC-SEC messages that nfcsec decode finds.
func decode(t *testing.T, file string) (rows []ladderRow) {
	t.Helper()
	for line := range strings.Lines(rig.Output(t, rig.Command(t, "nfcsec", "decode", "--json", "--all", file))) {
		var row ladderRow
		if err := json.Unmarshal([]byte(line), &row); err != nil {
			t.Fatal(err)
		}
		if row.Layer == "nfcsec" {
			rows = append(rows, row)
		}
	}
	return rows
}

func TestRealTaps(t *testing.T) {
	codes := map[string]string{"ACT_REQ": "0", "ACT_RES": "1", "VFY_REQ": "2", "VFY_RES": "3", "ENC": "4", "TMN": "6"}
	for _, carrier := range []string{"llcp", "dep", "apdu"} {
		for pid, suite := range []string{"ecdh192", "ecdh256", "cert", "psk"} {
			t.Run(carrier+" "+suite, func(t *testing.T) {
				t.Parallel()
				doorTrace, badgeTrace := tap(t, carrier, suite)
				fields := []string{"nfcsec.msg", "nfcsec.pid", "nfcsec.ciphertext", "nfcsec.service", "nfctrace.malformed", "x509sat.printableString", "nfcsec.mark"}
				seen := dissect(t, doorTrace, fields...)
				seen.want(t, "nfctrace.malformed")
				seen.want(t, "nfcsec.pid", fmt.Sprint(pid+1))

				messages := seen.values("nfcsec.msg")
				if got := strings.Join(slices.Compact(slices.Clone(messages)), ""); got != "012346" {
					t.Errorf("tshark saw the messages %v", messages)
				}
				var sizes []int
				for _, hex := range seen.values("nfcsec.ciphertext") {
					sizes = append(sizes, len(hex)/2)
				}
				if slices.Sort(sizes); !slices.Equal(sizes, []int{badgeMessage, doorMessage}) {
					t.Errorf("tshark saw messages of %v octets", sizes)
				}
				if carrier != "dep" {
					seen.want(t, "nfcsec.service", slices.Repeat([]string{"door"}, len(messages))...)
				}
				if carrier == "llcp" {
					seen.want(t, "nfcsec.mark", "bnd1", "bnd1")
				}
				if suite == "cert" { // by Wireshark's own X.509 dissector
					seen.want(t, "x509sat.printableString", "test CA", "door-1", "test CA", "badge-1")
				}

				for _, file := range []string{doorTrace, badgeTrace} {
					var decoded []string
					for _, row := range decode(t, file) {
						decoded = append(decoded, codes[row.Message])
						bound := row.Message == "ACT_RES" && carrier != "dep" && suite == "cert"
						if strings.Contains(row.Detail, "bound titles") != bound {
							t.Errorf("nfcsec decode says of %s: %s", row.Message, row.Detail)
						}
					}
					if !slices.Equal(decoded, messages) {
						t.Errorf("%s: nfcsec decode saw %v, and tshark %v", filepath.Base(file), decoded, messages)
					}
				}
				if suite == "cert" {
					if again := dissect(t, doorTrace, append(fields, "-2")...); !reflect.DeepEqual(again, seen) {
						t.Error("a second pass, which the graphical Wireshark always makes, shows something else")
					}
					checkMerged(t, doorTrace, badgeTrace, len(messages))
				}
			})
		}
	}
}

// checkMerged has Wireshark's own writer interleave both ends' traces.
func checkMerged(t *testing.T, a, b string, messages int) {
	merged := filepath.Join(t.TempDir(), "merged.pcapng")
	rig.Output(t, exec.Command("mergecap", "-I", "none", "-w", merged, a, b))
	if ours, theirs := len(decode(t, merged)), len(dissect(t, merged, "nfcsec.msg").values("nfcsec.msg")); ours != 2*messages || theirs != ours {
		t.Errorf("of twice %d messages, nfcsec decode finds %d in the merged trace and tshark %d", messages, ours, theirs)
	}
}
