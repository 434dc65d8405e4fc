//go:build manual

package main

import "example.com/nfcsec/cmd/internal/manual"

func init() {
	manual.Main(rootCommand(), manual.Page{
		Section: 1,
		Environment: []manual.Entry{
			{Term: "NFCSEC_SOCKET", Meaning: "The daemon's socket, unless --socket is given."},
		},
		Files: []manual.Entry{
			{Term: "/run/nfcsec/nfcsecd.sock", Meaning: "The daemon's socket by default."},
			{Term: "/var/lib/nfcsec-ca", Meaning: "The CA whose CRL nfcsec-crl.timer renews."},
		},
	})
}
