//go:build systemd

package systemd

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestFirstCallerStartsTheHardenedDaemon(t *testing.T) {
	installed(t)
	provision(t)
	site{}.start(t)
	if state := property(t, "nfcsecd", "ActiveState"); state != "inactive" {
		t.Fatalf("the daemon is %s before anyone has called", state)
	}
	tap(t, "")

	pid := property(t, "nfcsecd", "MainPID")
	uid, gid := sh(t, "id -u nfcsec"), sh(t, "id -g nfcsec")
	const netAdmin = "\t0000000000001000\n"
	sh(t, "cat /proc/"+pid+"/status", "Uid:\t"+uid+"\t"+uid, "Groups:\t"+gid+" \n",
		"CapEff:"+netAdmin, "CapBnd:"+netAdmin, "NoNewPrivs:\t1", "Seccomp:\t2")
	fails(t, "touch /proc/"+pid+"/root/etc/nfcsec/new", "Read-only")
	fails(t, "ls /proc/"+pid+"/root/root/badge", "No such file")
}

func TestCallersAreToldApartWithHiddenProc(t *testing.T) {
	m := installed(t)
	provision(t)
	sh(t, `
		groupadd openers
		useradd listed
		useradd --groups openers member
		useradd stranger
		mount -o remount,hidepid=invisible /proc`)
	t.Cleanup(func() { sh(t, "mount -o remount,hidepid=off /proc") })
	site{service: "allow_users = ['listed']\nallow_groups = ['openers']"}.start(t)

	// The guest has no logind and no PAM, so nobody has a login session.
	as := func(user string) string { return "setpriv --reuid " + user + " --regid " + user + " --init-groups" }
	fails(t, as("member")+" ls /proc/1", "No such file")
	tap(t, as("listed"))
	tap(t, as("member"))
	const request = " curl -sS -X POST --unix-socket " + doorSocket + " 'http://localhost/v1/services/door/secret?timeout=1s'"
	sh(t, as("stranger")+request, "permission-denied")
	sh(t, "setpriv --reuid member --regid member --clear-groups"+request, "permission-denied")

	admitted := m.record(t, "_SYSTEMD_UNIT=nfcsecd.service NFCSEC_USER=member NFCSEC_FOR=channel")
	sh(t, "nfcsec ca revoke badge-1 --dir /var/lib/nfcsec-ca")
	fails(t, as("listed")+" nfcsec open door --stop-on-refusal --timeout 30s </dev/null", "revoked")
	refused := m.record(t, "_SYSTEMD_UNIT=nfcsecd.service NFCSEC_USER=listed NFCSEC_REASON=revoked PRIORITY=4")
	for field, want := range map[string]string{"READER": "front", "SERVICE": "door", "SUITE": "cert", "PEER": "badge-1"} {
		for _, record := range []map[string]any{admitted, refused} {
			if got := record["NFCSEC_"+field]; got != want {
				t.Errorf("NFCSEC_%s of %q is %v, not %s", field, record["MESSAGE"], got, want)
			}
		}
	}
	if all := sh(t, m.journalctl("-o export")); strings.Contains(all, "knock") {
		t.Error("a channel's message is in the journal")
	}
}

func TestDaemonComesBack(t *testing.T) {
	m := installed(t)
	provision(t)
	site{}.start(t)

	// Killed with a channel open, so that the kernel is left with a link.
	echo(t, dial(t), "before")
	sh(t, "kill -9 "+property(t, "nfcsecd", "MainPID"))
	m.record(t, "UNIT=nfcsecd.service UNIT_RESULT=signal")
	tap(t, "")
}

func TestWatchdog(t *testing.T) {
	m := installed(t)
	provision(t)
	sh(t, "systemctl cat nfcsecd", "\nWatchdogSec=30s")
	dropIn(t, "nfcsecd.service", "WatchdogSec=3s") // to spare the wait
	site{}.start(t)
	sh(t, "systemctl start nfcsecd")
	pid := property(t, "nfcsecd", "MainPID")
	time.Sleep(7 * time.Second)
	if now := property(t, "nfcsecd", "MainPID"); now != pid {
		t.Fatal("the watchdog restarted a healthy daemon")
	}
	sh(t, "kill -STOP "+pid)
	m.record(t, "UNIT=nfcsecd.service UNIT_RESULT=watchdog")
	tap(t, "")
}

func TestReload(t *testing.T) {
	m := installed(t)
	provision(t)
	site{}.start(t)
	conn := dial(t)
	echo(t, conn, "first")

	site{service: "[[service]]\nname = 'pairing'\nrole = 'sender'\nsuites = ['ecdh256']"}.configure(t)
	sh(t, "systemctl reload nfcsecd")
	sh(t, "nfcsec status", "pairing")
	echo(t, conn, "after a reload")

	site{service: "allow_user = []"}.configure(t)
	fails(t, "systemctl reload nfcsecd")
	sh(t, "systemctl status -n 0 nfcsecd", "nfcsecd.toml:", "allow_users")
	echo(t, conn, "after a bad reload")
	sh(t, "nfcsec status", "pairing")

	site{}.configure(t)
	sh(t, "chmod 644 /etc/nfcsec/door-1.key")
	fails(t, "systemctl reload nfcsecd")
	await(t, m.journalctl("-u nfcsecd"), "chmod o-rwx")

	sh(t, "chmod 640 /etc/nfcsec/door-1.key; systemctl reload nfcsecd")
	fails(t, "NFCSEC_RELOAD_SOCKET=/run/nfcsecd/reload.sock setpriv --reuid nobody --regid nogroup --clear-groups nfcsecd --reload", "permission denied")
	echo(t, conn, "after mending it")
}

func TestBadStartIsTriedUntilMended(t *testing.T) {
	installed(t)
	provision(t)
	site{key: "late.key"}.start(t)
	fails(t, "systemctl start nfcsecd")
	time.Sleep(12 * time.Second) // more tries than systemd allows by default
	sh(t, "mv /etc/nfcsec/door-1.key /etc/nfcsec/late.key")
	await(t, "systemctl show -p SubState nfcsecd", "running")
}

func TestKeyAsCredential(t *testing.T) {
	m := installed(t)
	provision(t)
	sh(t, "install -m 600 /etc/nfcsec/door-1.key /root/door-1.key; rm /etc/nfcsec/door-1.key")
	dropIn(t, "nfcsecd.service", "LoadCredential=key:/root/door-1.key")
	site{key: "credential:key"}.start(t)
	tap(t, "")
	sh(t, "systemctl reload nfcsecd")
	m.record(t, "_SYSTEMD_UNIT=nfcsecd.service MESSAGE=reloaded")
	tap(t, "")
}

func TestKeyInToken(t *testing.T) {
	m := installed(t)
	provision(t)
	write(t, "/etc/softhsm/softhsm2.conf", "directories.tokendir = /var/lib/nfcsec\n")
	sh(t, `
		mkdir /var/lib/nfcsec
		softhsm2-util --init-token --free --label door --pin 1234 --so-pin 5678
		softhsm2-util --import /etc/nfcsec/door-1.key --token door --label key --id 01 --pin 1234
		rm /etc/nfcsec/door-1.key
		echo 1234 >/etc/nfcsec/door.pin
		chmod 0640 /etc/nfcsec/door.pin
		chgrp nfcsec /etc/nfcsec/door.pin`)
	site{key: "pkcs11:token=door;object=key?module-path=/usr/lib/softhsm/libsofthsm2.so&pin-source=door.pin"}.start(t)
	tap(t, "")
	sh(t, "systemctl reload nfcsecd")
	m.record(t, "_SYSTEMD_UNIT=nfcsecd.service MESSAGE=reloaded")
}

func TestTraceOfKernelReader(t *testing.T) {
	installed(t)
	provision(t)
	dropIn(t, "nfcsecd.service", "AmbientCapabilities=CAP_NET_RAW\nCapabilityBoundingSet=CAP_NET_RAW")
	const trace = "/var/log/nfcsec/front.pcapng"
	site{reader: "trace = '" + trace + "'"}.start(t)
	tap(t, "")
	sh(t, "systemctl stop nfcsecd")
	if result := property(t, "nfcsecd", "Result"); result != "success" {
		t.Errorf("the daemon stopped with the result %s", result)
	}
	data, err := os.ReadFile(trace)
	check(t, err)
	if !strings.Contains(string(data), "badge-1") {
		t.Errorf("the trace, of %d octets, lacks the badge's certificate", len(data))
	}
}
