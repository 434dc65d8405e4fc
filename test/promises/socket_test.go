//go:build interop

package promises

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/nfcsec/test/rig"
)

// The same source runs on the released client against both daemons, and on ours against ours.
func TestAnAppOnTheReleasedClient(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		const source = "test/promises/testdata/app"
		apps := t.TempDir()
		check(t, os.CopyFS(filepath.Join(released.source, "promised-app"), os.DirFS(filepath.Join(ours.source, source))))
		compile(t, released.source, "go", "build", "-trimpath", "-buildvcs=false", "-o", filepath.Join(apps, released.name), "./promised-app")
		compile(t, ours.source, "go", "build", "-buildvcs=false", "-o", filepath.Join(apps, ours.name), "./"+source)

		story := func(client, daemon version) []string {
			dir := released.site(t)
			door, badge := daemon.daemon(t, dir, "door"), daemon.daemon(t, dir, "badge")
			return strings.Split(rig.Output(t, exec.Command(filepath.Join(apps, client.name), door.Socket, badge.Socket)), "\n")
		}
		want := story(released, released)
		for _, client := range []version{released, ours} {
			if diff := cmp.Diff(want, story(client, ours)); diff != "" {
				t.Errorf("the app, on the client that is %s, sees our daemon otherwise (- released, + ours):\n%s", client, diff)
			}
		}
	})
}

func TestTheReleasedCommandsAgainstOurDaemon(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		dir := released.site(t)
		cli := func(d *rig.Daemon) app {
			return func(args ...string) *exec.Cmd {
				cmd := d.Nfcsec(args...)
				cmd.Path = filepath.Join(released.bin, "nfcsec")
				return cmd
			}
		}
		door, badge := cli(ours.daemon(t, dir, "door")), cli(ours.daemon(t, dir, "badge"))
		monitor := rig.Start(t, door("monitor", "--json"))
		monitor.Until("the end of a channel", func() bool { // the first may be over before it listens
			if name := echo(t, door, badge); name != "door-1" {
				t.Errorf("the badge took the door for %q", name)
			}
			return strings.Contains(monitor.Stdout(), `"event":"end"`)
		})
		if a, _ := share(t, door, badge); a.Peer.Name != "badge-1" {
			t.Errorf("the door took the badge for %q", a.Peer.Name)
		}
		if status := rig.Output(t, door("status")); !strings.Contains(status, "front") || !strings.Contains(status, "door") {
			t.Errorf("the status is:\n%s", status)
		}
		if _, status := rig.Run(t, door("open", "no-such-door")); status != 2 {
			t.Errorf("an unknown service gives exit status %d", status)
		}
	})
}

var (
	sample     = regexp.MustCompile(`(?m)^nfcsec_\w+(\{.*\})?`)
	labelValue = regexp.MustCompile(`="(\\.|[^"\\])*"`)
)

// Dashboards and alerts are written against the names of metrics and of their labels.
func TestMetrics(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, ours version) {
		series := func(v version) []string {
			dir := released.site(t)
			host, port, _ := strings.Cut(rig.FreeUDP(t), ":")
			address := strings.TrimSuffix(host, "1") + "2:" + port // the rig holds the TCP port on 127.0.0.1
			write(t, dir, "door.toml", fmt.Sprintf("metrics = %q\n", address)+read(t, dir, "door.toml"))
			door, badge := v.daemon(t, dir, "door"), v.daemon(t, dir, "badge")
			echo(t, door.Nfcsec, badge.Nfcsec)
			resp, err := (&http.Client{Timeout: rig.Patience}).Get("http://" + address + "/metrics")
			check(t, err)
			defer resp.Body.Close()
			text, err := io.ReadAll(resp.Body)
			check(t, err)
			return slices.Compact(sample.FindAllString(labelValue.ReplaceAllString(string(text), ""), -1))
		}
		before, now := series(released), series(ours)
		if len(before) == 0 {
			t.Fatal("the release shows no metrics")
		}
		for _, name := range before {
			if !slices.Contains(now, name) {
				t.Errorf("our daemon lacks %s", name)
			}
		}
	})
}
