//go:build interop

package examples

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

// A view is what the page shows, as browser.js reports it.
type view struct {
	Title, Detail string
	Elements      int
	Fits          bool
}

func TestKiosk(t *testing.T) {
	chromium, err := exec.LookPath("chromium")
	must(t, err)
	screenshots := filepath.Join(rig.Root(t), "bin/screenshots")
	must(t, os.MkdirAll(screenshots, 0o755))

	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	cmd := app(pair.Door, "node", filepath.Join(rig.Root(t), "examples/kiosk/kiosk.js"))
	cmd.Env = append(cmd.Env, "PORT=0")
	kiosk := rig.Start(t, cmd)
	kiosk.WaitFor("http://127.0.0.1:")
	url := strings.TrimSpace(kiosk.Stdout())

	cmd = exec.Command("node", "browser.js", chromium, url, screenshots)
	states, err := cmd.StdinPipe()
	must(t, err)
	browser := rig.Start(t, cmd)
	lines := 0
	nextLine := func() string {
		t.Helper()
		lines++
		browser.Until("a line", func() bool { return strings.Count(browser.Stdout(), "\n") >= lines })
		return strings.Split(browser.Stdout(), "\n")[lines-1]
	}
	// expect watches the page before it acts, since some states pass by themselves.
	expect := func(state, title, detail string, act func()) {
		t.Helper()
		fmt.Fprintln(states, state)
		nextLine()
		act()
		var got view
		must(t, json.Unmarshal([]byte(nextLine()), &got))
		if want := (view{title, detail, 3, true}); got != want {
			t.Errorf("%s: the page shows %+v, want %+v", state, got, want)
		}
	}
	waiting := func(act func()) {
		t.Helper()
		expect("waiting", "Tap your badge", "Hold it on the reader", act)
	}
	tap := func(want string) func() {
		return func() {
			p, _ := rig.Run(t, pair.Badge.Nfcsec("open", "door", "--stop-on-refusal", "--linger", "1m"))
			if got := p.Stdout() + p.Log(); !strings.Contains(got, want) {
				t.Errorf("the badge got %q, want %q", got, want)
			}
		}
	}

	waiting(func() {})
	expect("welcome", "Welcome", "badge-1", tap("welcome"))

	const markup = `<img src=x onerror=alert(1)> Zoë`
	waiting(func() { swapBadge(pair, pair.CA.Leaf(markup)) })
	expect("welcome", "Welcome", markup, tap("welcome"))

	swapBadge(pair, testpki.NewCA(t, "other CA").Leaf("badge-1"))
	expect("refused", "Badge refused", "This badge is not from here", tap("rejected-by-peer"))

	expect("offline", "Out of service", "Please ask at the desk", func() { pair.Door.Stop() })
	waiting(pair.Door.Restart)

	// The daemon stays, and so does the kiosk's wait, but the reader cannot be opened.
	config, err := os.ReadFile(pair.Door.Config)
	must(t, err)
	reload := func(device string) func() {
		return func() {
			testpki.WriteFile(t, pair.Door.Config, []byte(strings.Replace(string(config), pair.Device, device, 1)))
			pair.Door.Signal(syscall.SIGHUP)
		}
	}
	expect("offline", "Out of service", "Please ask at the desk", reload("libnfc:pn532_uart:"+t.TempDir()+"/none"))
	pair.Door.WaitApps(1)
	waiting(reload(pair.Device))

	states.Close()
	if status := browser.Wait(); status != 0 {
		t.Errorf("the browser exited with %d", status)
	}

	request, err := http.NewRequest(http.MethodGet, url+"events", nil)
	must(t, err)
	request.Host = "elsewhere.example"
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	response.Body.Close()
	if response.StatusCode != http.StatusForbidden {
		t.Errorf("under another site's name the events gave %s", response.Status)
	}
}
