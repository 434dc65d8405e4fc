//go:build manual

package main

import "example.com/nfcsec/cmd/internal/manual"

func init() {
	manual.Main(rootCommand(), manual.Page{
		Section: 8,
		Files: []manual.Entry{
			{Term: "/etc/nfcsec/nfcsecd.toml", Meaning: "The configuration."},
			{Term: "/run/nfcsec/nfcsecd.sock", Meaning: "The socket, which nfcsecd.socket holds."},
			{Term: "/var/log/nfcsec", Meaning: "Where nfcsecd.service can write traces."},
			{Term: "/etc/udev/rules.d/99-nfcsec-local.rules", Meaning: "Rules that give a reader on a serial line, SPI or I2C to the group nfcsec."},
		},
	})
}
