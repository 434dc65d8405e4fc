//go:build systemd

package systemd

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// patience bounds each wait. It is in the guest's time, which a busy host does not shorten.
const patience = 45 * time.Second

// try runs a script as root, and returns both its outputs.
func try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", script)
	cmd.WaitDelay = time.Second
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

// sh runs a script that must succeed, and must print each of want.
func sh(t *testing.T, script string, want ...string) string {
	t.Helper()
	out, err := try(script)
	if err != nil {
		t.Fatalf("%s\n%v\n%s", script, err, out)
	}
	contains(t, script, out, want...)
	return out
}

// fails runs a script that must fail, and must print each of want.
func fails(t *testing.T, script string, want ...string) {
	t.Helper()
	out, err := try(script)
	if err == nil {
		t.Fatalf("%s\nsucceeded:\n%s", script, out)
	}
	contains(t, script, out, want...)
}

func contains(t *testing.T, what, text string, want ...string) {
	t.Helper()
	for _, part := range want {
		if !strings.Contains(text, part) {
			t.Fatalf("%s\nlacks %q:\n%s", what, part, text)
		}
	}
}

// await runs a script until it prints want.
func await(t *testing.T, script, want string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Second) {
		out, _ := try(script)
		if strings.Contains(out, want) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s\nnever printed %q:\n%s", script, want, out)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o644))
}

func property(t *testing.T, unit, name string) string {
	t.Helper()
	return sh(t, "systemctl show --value -p "+name+" "+unit)
}

// dropIn adds lines to a unit's [Service].
func dropIn(t *testing.T, unit, lines string) {
	t.Helper()
	write(t, "/run/systemd/system/"+unit+".d/test.conf", "[Service]\n"+lines+"\n")
	sh(t, "systemctl daemon-reload")
}

// A machine is the guest, as one test has it.
type machine struct{ cursor string }

// fresh stops what earlier tests started, and removes their keys and settings.
// It reloads nfcsim, which can go deaf for good if a frame meets a reader that has just been
// powered down, and nfc, so that the readers are numbered from 0 again.
// If the test fails, its part of the journal is shown.
func fresh(t *testing.T) *machine {
	t.Helper()
	out := sh(t, `
		systemctl stop 'badge*' 'nfcsec*'
		systemctl reset-failed
		if [ -d /sys/module/nfcsim ]; then rmmod nfcsim; rmmod nfc_digital nfc || true; modprobe nfcsim; fi
		rm -rf /root/badge /root/*.{crt,key,csr} /var/lib/nfcsec* /etc/nfcsec*/*.{crt,key,crl} /etc/nfcsec-door /etc/udev/rules.d/*
		stale=$(compgen -G '/run/systemd/system/nfcsec*.d' || true; compgen -G '/etc/systemd/system/nfcsec*.d' || true)
		if [ -n "$stale" ]; then rm -r $stale; systemctl daemon-reload; fi
		journalctl -q -n 0 --show-cursor`)
	_, cursor, _ := strings.Cut(out, "cursor: ")
	m := &machine{cursor}
	t.Cleanup(func() {
		if t.Failed() {
			log, _ := try(m.journalctl("-o short-monotonic --no-hostname | tail -n 60"))
			t.Logf("the journal:\n%s", log)
		}
	})
	return m
}

// installed is fresh, with the package installed.
func installed(t *testing.T) *machine {
	t.Helper()
	if _, err := os.Stat("/usr/bin/nfcsecd"); err != nil {
		sh(t, "dpkg -i "+debPath)
	}
	return fresh(t)
}

// bare is fresh, with no trace of the package but its users.
func bare(t *testing.T) *machine {
	t.Helper()
	sh(t, "dpkg --purge nfcsec")
	return fresh(t)
}

// journalctl avoids --after-cursor, which in systemd 252 skips the first record that matches.
func (m *machine) journalctl(args string) string {
	return "journalctl -q --cursor '" + m.cursor + "' " + args
}

// record waits for the test's first journal record with the given FIELD=VALUE matches.
func (m *machine) record(t *testing.T, matches string) (fields map[string]any) {
	t.Helper()
	command := m.journalctl("-o json " + matches)
	await(t, command, "MESSAGE")
	check(t, json.NewDecoder(strings.NewReader(sh(t, command))).Decode(&fields))
	return fields
}
