//go:build systemd

package systemd

import "testing"

func TestUpgradeAndRemovalKeepTheSite(t *testing.T) {
	installed(t)
	provision(t)
	site{}.start(t)
	tap(t, "")
	const sums = "sha256sum /etc/nfcsec/door-1.* /var/lib/nfcsec-ca/ca.key; stat -c '%U %G %a' /etc/nfcsec/door-1.key"
	keys, config, pid := sh(t, sums), sh(t, "cat "+doorConfig), property(t, "nfcsecd", "MainPID")
	kept := func(when string) {
		t.Helper()
		if sh(t, sums) != keys || sh(t, "cat "+doorConfig) != config {
			t.Fatalf("the site's files changed on %s", when)
		}
	}

	const install = "dpkg -i " + nextPath + " </dev/null"
	sh(t, install+"; dpkg-query -W nfcsec", "+next")
	kept("an upgrade")
	if now := property(t, "nfcsecd", "MainPID"); now == pid || now == "0" {
		t.Fatalf("the daemon was process %s, and after the upgrade is %s", pid, now)
	}
	tap(t, "")

	sh(t, "dpkg --remove nfcsec; test ! -e "+doorSocket)
	fails(t, "systemctl is-active nfcsecd")
	kept("removal")
	sh(t, install)
	kept("installing again")
	tap(t, "")

	// An upgrade leaves off what the site has turned off.
	sh(t, "systemctl disable --now nfcsecd.socket nfcsecd.service; /var/lib/dpkg/info/nfcsec.postinst configure 0.0.0")
	fails(t, "systemctl is-enabled nfcsecd.socket nfcsecd.service")
	fails(t, "systemctl is-active nfcsecd.socket nfcsecd.service")

	sh(t, "systemctl enable nfcsecd; dpkg --purge nfcsec")
	fails(t, "compgen -G '/etc/systemd/system/*/nfcsec*'")
	if sh(t, sums) != keys {
		t.Fatal("a purge changed the keys")
	}
}
