//go:build manual

package main

import "example.com/nfcsec/cmd/internal/manual"

func init() {
	manual.Main(rootCommand(), manual.Page{
		Section: 8,
		Files: []manual.Entry{
			{Term: "/etc/nfcsec-ttp/options", Meaning: "The flags of nfcsec-ttp.service. Its certificates and key go beside it."},
		},
	})
}
