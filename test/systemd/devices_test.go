//go:build systemd

package systemd

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"example.com/nfcsec/test/pn532"
)

func TestLibnfcWorksInTheSandbox(t *testing.T) { tapThroughAChip(t, "libnfc:pn532_uart:") }
func TestPN532WorksInTheSandbox(t *testing.T)  { tapThroughAChip(t, "pn532:") }

func tapThroughAChip(t *testing.T, driver string) {
	installed(t)
	provision(t)
	const port, field = "/dev/pn532", "127.0.0.1:54321"
	chip, err := pn532.Start(pn532.Options{Path: port, Field: field})
	check(t, err)
	t.Cleanup(chip.Unplug)
	sh(t, "chgrp nfcsec "+port+"; chmod 660 "+port)
	site{doorDevice: driver + port, badgeDevice: "udp:" + field}.start(t)
	tap(t, "")
}

// The socket appears after the sandbox was made, and hangs up as a pcscd does that refuses a user.
func TestPCSCDIsWithinReachOfTheSandbox(t *testing.T) {
	installed(t)
	write(t, doorConfig, "[[reader]]\nname = 'front'\ndevice = 'pcsc'\n")
	sh(t, "systemctl start nfcsecd; mkdir -p /run/pcscd")
	await(t, "nfcsec status", "is not running")
	listener, err := net.Listen("unix", "/run/pcscd/pcscd.comm")
	check(t, err)
	defer listener.Close()
	sh(t, "chmod 666 /run/pcscd/pcscd.comm")
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			c.Close()
		}
	}()
	await(t, "nfcsec status", "60-nfcsec.rules")
}

// The nodes have nothing behind them. What counts is that the daemon gets as far as finding that out.
func TestDevicePolicy(t *testing.T) {
	m := installed(t)
	nodes := map[string]string{"ttyS": "4 67", "ttyUSB": "188 9", "ttyACM": "166 9", "i2c": "89 9", "spi": "153 9", "usb": "189 9", "misc": "10 239"}
	var config strings.Builder
	for name, number := range nodes {
		sh(t, fmt.Sprintf("mknod -m 660 /dev/test-%[1]s c %[2]s; chgrp nfcsec /dev/test-%[1]s", name, number))
		fmt.Fprintf(&config, "[[reader]]\nname = %q\ndevice = 'libnfc:pn532_uart:/dev/test-%[1]s'\n", name)
	}
	write(t, doorConfig, config.String())
	sh(t, "systemctl start nfcsecd")
	for name := range nodes {
		cause := fmt.Sprint(m.record(t, "PRIORITY=3 NFCSEC_READER="+name)["NFCSEC_CAUSE"])
		if refused := strings.Contains(cause, "not permitted"); refused != (name == "misc") {
			t.Errorf("%s: %s", name, cause)
		}
	}
}

// The reader is a folder that stands in for sysfs, and udev itself applies the rules to it.
func TestUSBReaderGoesToTheDaemon(t *testing.T) {
	installed(t)
	verdict := func(vendor, product string) string {
		return sh(t, `unshare --mount bash -euc '
			mount -t tmpfs none /sys
			mount -t tmpfs none /dev
			mount -t tmpfs none /run
			mkdir -p /sys/bus/usb /sys/devices/usb1/1-1 /dev/bus/usb/001
			mknod /dev/bus/usb/001/002 c 189 1
			cd /sys/devices/usb1/1-1
			ln -s ../../../bus/usb subsystem
			printf "MAJOR=189\nMINOR=1\nDEVNAME=bus/usb/001/002\nDEVTYPE=usb_device\n" >uevent
			echo `+vendor+` >idVendor
			echo `+product+` >idProduct
			SYSTEMD_DEVICE_VERIFY_SYSFS=0 udevadm test --action add $PWD >/run/log 2>&1 || cat /run/log
			stat -c "%G %a" /dev/bus/usb/001/002'`)
	}
	if got := verdict("072f", "2200"); got != "nfcsec 660" {
		t.Errorf("an ACR122U has the group and mode %s", got)
	}
	if got := verdict("072f", "0001"); !strings.HasPrefix(got, "root ") {
		t.Errorf("another device has the group and mode %s", got)
	}
}
