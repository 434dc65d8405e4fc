package dep_test

import (
	"cmp"
	"errors"
	"testing"
	"testing/synctest"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
)

func TestInitiatorOctets(t *testing.T) {
	const up = "> d400 OWN 00 00 00 b0; < " + atrRes + ";"
	secure := dep.Config{Rate: drivers.Rate106, Secure: true}
	for name, c := range map[string]struct {
		cfg           *dep.Config
		contact       *drivers.Contact
		script, calls string
		want          error
	}{
		"as nfcpy activates at 212F": {
			cfg:     &dep.Config{General: unhex("46666d010113")},
			contact: &drivers.Contact{Rate: drivers.Rate212, NFCID2: unhex("01fe40bedb20d20c")},
			script: `> d400 01fe40bedb20d20c.... 00 00 00 32 46666d010113; < d501 01fe40bedb20d20c5354 00 00 00 08 32 46666d010113
				> d404 00 12 03; < d505 00; > 424F/424F
				> d406 00 0140; < d507 00 0140; > d40a; < d50b; > off`,
			calls: "send 0140; receive 0140; close; close",
		},
		"the PNI wraps, and protected PDUs share it": {
			script: up + `> d406 20 01; < d507 00; > d406 01; < d507 21 02; > d406 02; < d507 02; > d406 03; < d507 03; > d406 00; < d507 00`,
			calls:  "protect 01; receive; send; unprotect 02; send; receive; send; receive; send; receive",
		},
		"chains with DID and NAD": {
			cfg: &dep.Config{DID: 5, NAD: 0x21, Secure: true, Rate: drivers.Rate212},
			script: `> d400 OWN 05 00 00 b1; < d501 ID 05 00 00 08 81; > d404 05 09 00; < d505 05; > 212F/212F
				> d406 3c 05 21` + octets(59) + `; < d507 44 05; > d406 25 05 ab; < d507 3d 05 21 01
				> d406 46 05; < d507 26 05 02; > d40a 05; < d50b 05; > off`,
			calls: "protect " + octets(60) + "; unprotect 0102; close",
		},
		"no NAD for a target that takes none": {
			cfg:    &dep.Config{NAD: 1, Rate: drivers.Rate106},
			script: `> d400 OWN 00 00 00 31; < ` + atrRes + `; > d406 00; < d507 00`,
			calls:  "send",
		},
		"ATN after silence, NACK after damage": {
			script: up + `> d406 00 01; < silence; >! d406 80; < damage; >! d406 80; < d507 80; >! d406 00 01; < d507 10 02
				> d406 41; < damage; >! d406 51; < silence; >! d406 51; < d507 01 03`,
			calls: "send 01; receive 0203",
		},
		"noise in place of a lost request": {
			script: up + `> d406 00; < damage; >! d406 50; < silence; >! d406 50; < silence; >! d406 80; < d507 80; >! d406 00; < d507 00`,
			calls:  "send; receive",
		},
		"empty, cut and strange replies are asked for again": {
			script: up + `> d406 00; < empty; >! d406 50; < d507; >! d406 50; < d507 04; >! d406 50; < d507 60; >! d406 50
				< d507 04 01; >! d406 50; < d507 08 01; >! d406 50; < d507 90 00; >! d406 50; < d507 90 3c; >! d406 50
				< d406 00; >! d406 50; < d507 00 01`,
			calls: "send; receive 01",
		},
		"stale replies are not delivered": {
			script: up + `> d406 00; < ` + atrRes + `; >! d406 00; < d507 00 01; > d406 01; < d507 00 01; >! d406 01; < d507 01 02`,
			calls:  "send; receive 01; send; receive 02",
		},
		"RTOX is echoed without its power bits": {
			script: up + `> d406 00; < d507 90 c5; > d406 90 05; < silence; >! d406 80; < d507 80; >! d406 90 05; < d507 00 01`,
			calls:  "send; receive 01",
		},
		"DSL and WUP": {
			script: up + `> d406 00; < d507 00; > d408; < silence; >! d408; < d509; > d402 ID 00; < d503 00; > d406 00; < d507 00`,
			calls:  "send; receive; deselect; wakeup; send",
		},
		"ATR again, then PSL at both rates": {
			cfg: &dep.Config{},
			script: `> d400 OWN 00 00 00 30; < silence; >! d400 OWN 00 00 00 30; < d501 ID; >! d400 OWN 00 00 00 30; < ` + atrRes + `
				> d404 00 12 03; < silence; > 424F/424F; >! d406 80; < silence; > 106A/106A
				>! d404 00 12 03; < silence; > 424F/424F; >! d406 80; < d507 80`,
		},
		"Close does not wait long": {
			script: up + `> d40a; < silence; >! d40a; < silence; > off`, calls: "close; send", want: drivers.ErrLost,
		},
		"nothing protected for a plain peer": {
			script: `> d400 OWN 00 00 00 b0; < d501 ID 00 00 00 08 30`, calls: "protect 01", want: dep.ErrNotSecure,
		},
		"nothing protected from a plain peer": {
			script: `> d400 OWN 00 00 00 b0; < d501 ID 00 00 00 08 30; > d406 00; < d507 20 01`,
			calls:  "send; receive", want: drivers.ErrProtocol,
		},
		"another DID in ATR_RES": {
			script: `> d400 OWN 00 00 00 b0; < d501 ID 01 00 00 08 30; > off`, want: drivers.ErrProtocol,
		},
		"a wrong PNI":     {script: up + `> d406 00; < d507 01`, calls: "send", want: drivers.ErrProtocol},
		"a NACK":          {script: up + `> d406 00; < d507 50`, calls: "send", want: drivers.ErrProtocol},
		"an unasked ACK":  {script: up + `> d406 00; < d507 40`, calls: "send", want: drivers.ErrProtocol},
		"an early answer": {script: up + `> d406 10` + octets(251) + `; < d507 00`, calls: "send " + octets(252), want: drivers.ErrProtocol},
		"a broken chain":  {script: up + `> d406 00; < d507 10 01; > d406 41; < d507 41`, calls: "send; receive", want: drivers.ErrProtocol},
		"a mixed chain":   {script: up + `> d406 00; < d507 10 01; > d406 41; < d507 21 02`, calls: "send; receive", want: drivers.ErrProtocol},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cfg := *cmp.Or(c.cfg, &secure)
				radio, observer := scripted(t, c.script)
				cfg.Observer = observer
				l, err := dep.Activate(t.Context(), radio, *cmp.Or(c.contact, &at106), cfg)
				if err == nil {
					err = play(t, l, c.calls)
				}
				if !errors.Is(err, c.want) {
					t.Errorf("got %v, want %v", err, c.want)
				}
			})
		})
	}
}
