//go:build systemd

package systemd

import (
	"cmp"
	"context"
	"fmt"
	"testing"
	"time"

	"example.com/nfcsec/client"
)

const (
	doorSocket  = "/run/nfcsec/nfcsecd.sock"
	badgeSocket = "/root/badge/badge.sock"
	doorConfig  = "/etc/nfcsec/nfcsecd.toml"
)

// A site is a door under the shipped unit, and a badge that echoes.
type site struct {
	doorDevice, badgeDevice string // nfcsim's two by default
	key                     string // the door's; a file by default
	reader, service         string // further lines for the door
	both                    string // further lines for both services
}

// provision writes the keys, and a CA in /var/lib/nfcsec-ca.
func provision(t *testing.T) {
	t.Helper()
	sh(t, `
		modprobe nfcsim
		nfcsec ca init --dir /var/lib/nfcsec-ca
		nfcsec ca issue door-1 --dir /var/lib/nfcsec-ca --out /etc/nfcsec
		nfcsec ca issue badge-1 --dir /var/lib/nfcsec-ca --out /root/badge
		chgrp nfcsec /etc/nfcsec/door-1.key
		chmod 640 /etc/nfcsec/door-1.key`)
}

func (s site) configure(t *testing.T) {
	t.Helper()
	const form = `%s
[[reader]]
name = "front"
device = %q
repeat = true
%s
[[service]]
name = "door"
suites = ["cert"]
ca = "/var/lib/nfcsec-ca/ca.crt"
crl = "/var/lib/nfcsec-ca/ca.crl"
role = %q
certificate = %q
key = %q
%s
`
	write(t, doorConfig, fmt.Sprintf(form, "", cmp.Or(s.doorDevice, "kernel:nfc0"), s.reader,
		"sender", "door-1.crt", cmp.Or(s.key, "door-1.key"), s.service+"\n"+s.both))
	write(t, "/root/badge/badge.toml", fmt.Sprintf(form, `socket = "badge.sock"`, cmp.Or(s.badgeDevice, "kernel:nfc1"), `mode = "target"`,
		"recipient", "badge-1.crt", "badge-1.key", s.both))
}

// start starts the badge, and of the door only its socket.
func (s site) start(t *testing.T) {
	t.Helper()
	s.configure(t)
	sh(t, `
		systemctl start nfcsecd.socket
		systemd-run --unit badge --service-type notify nfcsecd --config /root/badge/badge.toml
		systemd-run --unit badge-app nfcsec serve --socket `+badgeSocket+` door -- cat`)
}

// tap has a message go to the badge and back, by a command with the given prefix.
func tap(t *testing.T, prefix string) {
	t.Helper()
	sh(t, "echo knock knock | "+prefix+" nfcsec open door --timeout 30s", "knock knock")
}

// dial opens a channel at the door.
func dial(t *testing.T) *client.Conn {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	conn, err := client.New(doorSocket).Dial(ctx, "door", nil)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func echo(t *testing.T, conn *client.Conn, message string) {
	t.Helper()
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	check(t, conn.WriteMessage([]byte(message)))
	if got, err := conn.ReadMessage(); string(got) != message {
		t.Fatalf("sent %q, and got back %q, %v", message, got, err)
	}
}
