//go:build systemd

package systemd

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"testing"
)

func TestTTP(t *testing.T) {
	m := installed(t)
	provision(t)
	// These are the files that the shipped options name.
	sh(t, `
		cp `+optionsPath+` /etc/nfcsec-ttp/options
		nfcsec ca ttp --out /etc/nfcsec-ttp
		cp /var/lib/nfcsec-ca/ca.{crt,crl} /etc/nfcsec-ttp
		chgrp nfcsec-ttp /etc/nfcsec-ttp/ttp.key
		chmod 640 /etc/nfcsec-ttp/ttp.key
		systemctl start nfcsec-ttp.socket`)
	if state := property(t, "nfcsec-ttp", "ActiveState"); state != "inactive" {
		t.Fatalf("the TTP is %s before any request", state)
	}
	// The first replica is absent, and the second is not at the address that the kernel would answer from.
	site{
		service: "ttp_addresses = ['ttp-a.example:5112', 'ttp-b.example']",
		both:    "ttp_policy = 'required'\nttp_certificate = '/etc/nfcsec-ttp/ttp.crt'",
	}.start(t)
	vouched := func() {
		t.Helper()
		conn := dial(t)
		if echo(t, conn, "hello"); !conn.Channel().TTP {
			t.Fatal("the TTP had no part in the tap")
		}
		check(t, conn.Close())
	}
	vouched()
	pid := property(t, "nfcsec-ttp", "MainPID")
	sh(t, "cat /proc/"+pid+"/status", "Uid:\t"+sh(t, "id -u nfcsec-ttp"), "CapBnd:\t0000000000000000", "Seccomp:\t2")

	sh(t, "mv /etc/nfcsec-ttp/ca.crt /root")
	fails(t, "systemctl reload nfcsec-ttp")
	vouched()
	sh(t, "mv /root/ca.crt /etc/nfcsec-ttp; systemctl reload nfcsec-ttp")
	m.record(t, "_SYSTEMD_UNIT=nfcsec-ttp.service MESSAGE=reloaded")

	sh(t, "kill -9 "+pid)
	m.record(t, "UNIT=nfcsec-ttp.service UNIT_RESULT=signal")
	vouched()
}

func TestTimerRenewsTheCRL(t *testing.T) {
	installed(t)
	fails(t, "systemctl start nfcsec-crl.service", "Assertion")
	provision(t)
	first := readCRL(t)

	// A timer that was due while the machine was off fires after the next boot.
	sh(t, `
		mkdir -p /var/lib/systemd/timers /run/systemd/system/nfcsec-crl.timer.d
		touch -d '2 days ago' /var/lib/systemd/timers/stamp-nfcsec-crl.timer
		printf '[Timer]\nRandomizedDelaySec=0\nAccuracySec=1s\n' >/run/systemd/system/nfcsec-crl.timer.d/now.conf
		sleep 2
		systemctl daemon-reload
		systemctl start nfcsec-crl.timer`)
	await(t, "systemctl show -p ExecMainCode nfcsec-crl.service", "=1")
	if second := readCRL(t); second.Number.Cmp(first.Number) <= 0 || !second.NextUpdate.After(first.NextUpdate) {
		t.Fatalf("list %d, good until %s, followed list %d, good until %s", second.Number, second.NextUpdate, first.Number, first.NextUpdate)
	}

	// Root and the service take turns at the folder.
	sh(t, "nfcsec ca revoke badge-1 --dir /var/lib/nfcsec-ca; systemctl start nfcsec-crl.service")
	if revoked := len(readCRL(t).RevokedCertificateEntries); revoked != 1 {
		t.Errorf("the renewed list has %d entries, not 1", revoked)
	}
	const asDaemon = "setpriv --reuid nfcsec --regid nfcsec --init-groups cat /var/lib/nfcsec-ca/"
	sh(t, asDaemon+"ca.crl")
	fails(t, asDaemon+"ca.key", "Permission denied")
}

func readCRL(t *testing.T) *x509.RevocationList {
	t.Helper()
	text, err := os.ReadFile("/var/lib/nfcsec-ca/ca.crl")
	check(t, err)
	block, _ := pem.Decode(text)
	if block == nil {
		t.Fatalf("the CRL is not PEM: %q", text)
	}
	list, err := x509.ParseRevocationList(block.Bytes)
	check(t, err)
	return list
}
