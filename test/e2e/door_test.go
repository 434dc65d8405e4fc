package e2e

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

func TestDoor(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	path := filepath.Join(t.TempDir(), "members.csv")
	door := rig.Start(t, pair.Door.Nfcsec("door", "door", "--members", path, "--", "sh", "-c", `echo "$NFCSEC_DOOR opens for $NFCSEC_MEMBER, $NFCSEC_PEER"`))
	tap := func(file, told, audited string) {
		t.Helper()
		if file != "" {
			testpki.WriteFile(t, path, []byte(file))
		}
		if got := rig.Output(t, pair.Badge.Nfcsec("open", "door", patientLinger)); got != told {
			t.Errorf("the badge was told %s, want %s", got, told)
		}
		pair.Door.WaitFor("msg=verdict reader=front service=door peer=badge-1 " + audited)
	}
	const welcome = `{"granted":true,"text":"Welcome, Zoë $(id)"}`
	tap("", `{"granted":false,"text":"No entry: no members file"}`, `granted=false reason="no members file"`)
	tap("badge,name,doors\nbadge-1,Ann,back\n", `{"granted":false,"text":"No entry: not this door"}`, `member=Ann granted=false reason="not this door"`)
	tap("Badge;Name;Doors\nbadge-1;Zoë $(id);Front\n", welcome, `member="Zoë $(id)" granted=true`)

	pair.Door.Signal(syscall.SIGKILL)
	pair.Door.Wait()
	pair.Door.Restart()
	pair.Badge.Stop()
	pair.Badge.Configure(rig.Reader("coil", pair.Device, "target", "llcp", true) + "[[service]]\nname = 'door'\nrole = 'recipient'\nsuites = ['cert']\n" +
		pair.Credentials(pair.CA.Leaf("badge-1", testpki.Valid(time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 29)))))
	pair.Badge.Restart()
	tap("badge,unti1\n", welcome, `member="Zoë $(id)" granted=true`)

	door.Signal(syscall.SIGTERM)
	wantExit(t, door, 0, "nobody gets in", "the last good one stays in use", "the daemon is back", "the badge expires soon")
	if want := strings.Repeat("front opens for Zoë $(id), badge-1\n", 2); door.Stdout() != want {
		t.Errorf("the commands wrote %q", door.Stdout())
	}
}

func TestADoorLetsItsCommandLockAgainBeforeItStops(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	dir := t.TempDir()
	path := testpki.WriteFile(t, filepath.Join(dir, "members.csv"), []byte("badge,doors\nbadge-1,yard\n"))
	door := rig.Start(t, pair.Door.Nfcsec("door", "door", "--name", "Yard", "--members", path, "--", "sh", "-c", "echo unlocked; sleep 0.5; echo locked again"))
	must(t, dial(t, pair.Badge).Close())
	door.WaitFor("unlocked")
	door.Signal(syscall.SIGTERM)
	wantExit(t, door, 0)
	wantText(t, door.Stdout(), "locked again")
	pair.Door.WaitFor("granted=true")
}

func TestDoorAndMembersExplainThemselves(t *testing.T) {
	t.Parallel()
	daemon, dir := rig.StartDaemon(t, ""), t.TempDir()
	testpki.WriteFile(t, filepath.Join(dir, "good"), []byte("badge,name,days,hours\nb,Ann\x1b[2J,Sat,22-2\n"))
	testpki.WriteFile(t, filepath.Join(dir, "bad"), []byte("badge,until\nb,\nc,3/4/2026\n"))
	for _, c := range []struct {
		line   string
		status int
		text   string
	}{
		{"members good", 0, "22:00-02:00"},
		{"members good --json", 0, `"days":"Sat"`},
		{"members good --badge b --door front --at 2026-03-08T01:30", 0, "granted: allowed (Ann"},
		{"members good --badge b --door front --at 2026-03-07T14:30Z", 0, "granted"},
		{"members good --badge b --door front --at 2026-03-07T21:30 --json", 1, `{"granted":false,"reason":"outside hours"`},
		{"members good --badge b --door front --at noon", 2, "2026-03-07T23:30"},
		{"members good --badge b", 2, "--door"},
		{"members bad", 2, `line 3: until: "3/4/2026" could be read two ways`},
		{"members bad --badge b --door front", 0, "line 3"},
		{"members bad --badge c --door front", 2, "denied: a fault in the members file (line 3)"},
		{"members none", 2, "no such file"},
		{"door door", 2, "--members"},
		{"door door --members good true", 2, "put -- before"},
		{"door door --members good", 2, "there is no service"},
		{"door door --members good --reader=", 2, "any reader"},
		{"door door --members good --pulse 3s", 2, "--relay"},
		{"door door --members good --relay 17", 2, "gpiochip0:12"},
		{"door door --members good --relay " + dir + "/good:17", 1, "not a GPIO chip"},
		{"door door --members good --relay " + dir + "/none:17", 1, "no such chip"},
		{"door door --members good -- ./none", 2, "cannot run"},
	} {
		cmd := daemon.Nfcsec(strings.Fields(c.line)...)
		cmd.Dir, cmd.Env = dir, append(cmd.Env, "TZ=Asia/Tokyo")
		p, status := rig.Run(t, cmd)
		if output := p.Stdout() + p.Log(); status != c.status || !strings.Contains(output, c.text) {
			t.Errorf("%s: exit status %d, want %d and %q:\n%s", c.line, status, c.status, c.text, output)
		}
		wantInert(t, p.Stdout()+p.Log())
	}
}
