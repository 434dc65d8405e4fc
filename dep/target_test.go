package dep_test

import (
	"cmp"
	"errors"
	"testing"
	"testing/synctest"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
)

func TestTargetOctets(t *testing.T) {
	const up = "> d501 OWN 00 00 00 08 b0;"
	for name, c := range map[string]struct {
		cfg                  *dep.Config
		contact              *drivers.Contact
		caps                 drivers.Capabilities
		first, script, calls string
		want                 error
	}{
		"as nfcpy activates at 212F": {
			cfg:     &dep.Config{General: unhex("46666d010113")},
			contact: &drivers.Contact{Rate: drivers.Rate212, NFCID2: unhex("01fe40bedb20d20c")},
			first:   "d400 01fe40bedb20d20c5354 00 00 00 32 46666d010113",
			script: `> d501 01fe40bedb20d20c.... 00 00 00 08 32 46666d010113
				< d404 00 12 03; > 212F/424F; > d505 00; > 424F/424F
				< d406 00 0140; > d507 00 0140; < d40a; > d50b`,
			calls: "receive 0140; send 0140; receive", want: dep.ErrReleased,
		},
		"chains with DID and NAD": {
			first: "d400" + peerID + "05 00 00 81",
			script: `> d501 OWN 05 00 00 08 b1; < d406 00; < d406 04 06; < d40a; < d406 3c 05 21 01; > d507 44 05; < d406 25 05 02
				> d507 3d 05 21` + octets(59) + `; < d406 46 05; > d507 26 05 ab; < d406 07 05; > d507 07 05; > off`,
			calls: "unprotect 0102; protect " + octets(60) + "; receive; send; close",
		},
		"PSL with two rates and shorter frames": {
			script: up + `< d404 00 0a 00; > 106A/212F; > d505 00; > 424F/212F; < d404 00 0a 00; >! d505 00; < d404 00 00 03
				< d406 00; > d507 10` + octets(61) + `; < d406 41; > d507 01 ab`,
			calls: "receive; send " + octets(62),
		},
		"PSL that cannot be followed": {
			caps:   drivers.Capabilities{MaxRate: drivers.Rate212, MaxFrame: 200},
			script: `> d501 OWN 00 00 00 08 a0; < d404 00 12 03; < d404 00 3f 03; < d404 01 09 03; < d404 00 09; < d406 00; > d507 00; < d404 00 09 03; < d406 01`,
			calls:  "receive; send; receive",
		},
		"repeats, NACK and ATN": {
			script: up + `< ` + atrReq + `; >! d501 OWN 00 00 00 08 b0; < d406 50; < d406 80; >! d507 80; < d406 10 01; > d507 40
				< d406 10 01; >! d507 40; < damage; < d406 01 02; > d507 01 03; < d406 80; >! d507 80; < d406 51; >! d507 01 03
				< d406 52; < d406 02 04`,
			calls: "receive 0102; send 03; receive 04",
		},
		"silence on what cannot be used": {
			cfg: &dep.Config{MaxFrame: 64},
			script: `> d501 OWN 00 00 00 08 00; < empty; < d4; < d406; < d406 04; < d406 08 01; < d406 60; < d406 80 00; < d406 90 01
				< d406 40; < d406 01; < d406 03; < d507 00; < d4ff; < d400; < d40a 01; < d402 OWN 00; < d406 00` + octets(62) + `; < d406 00 01`,
			calls: "receive 01",
		},
		"RTOX": {
			script: up + `< d406 00; > d507 90 03; < d406 00; >! d507 90 03; < d406 90 03; > d507 90 3b; < d406 90 3b; > d507 00 01
				< d406 90 3b; >! d507 00 01; < d406 01`,
			calls: "receive; extend 200ms; extend 1h; send 01; receive",
		},
		"DSL, then WUP with another DID": {
			script: up + `< d406 00; > d507 00; < d408; > d509; < d408; >! d509; < d406 01; < d406 80; < d402 ID 00; < d402 OWN 0f
				< d402 OWN 02; > d503 02; < d402 OWN 02; >! d503 02; < d406 04 02 01`,
			calls: "receive; send; receive 01",
		},
		"DSL inside a chain": {script: up + `< d406 10 01; > d507 40; < d408; > d509`, calls: "receive", want: drivers.ErrLost},
		"RLS inside a chain": {script: up + `< d406 10 01; > d507 40; < d40a; > d50b`, calls: "receive", want: dep.ErrReleased},
		"ATR_REQ after data": {script: up + `< d406 10 01; > d507 40; < ` + atrReq, calls: "receive", want: drivers.ErrLost},
		"another ATR_REQ":    {script: up + `< d400` + octets(10) + `00 00 00 30`, calls: "receive", want: drivers.ErrLost},
		"silence":            {script: up + `< silence`, calls: "receive", want: drivers.ErrLost},
		"a mixed chain":      {script: up + `< d406 30 01; > d507 40; < d406 01 02`, calls: "receive", want: drivers.ErrProtocol},
		"nothing protected for a plain peer": {
			first: "d400" + peerID + "00 00 00 30", script: up + `< d406 00`, calls: "receive; protect 01", want: dep.ErrNotSecure,
		},
		"nothing protected for a plain target": {
			cfg: &dep.Config{}, script: `> d501 OWN 00 00 00 08 30; < d406 20 01`, calls: "receive", want: drivers.ErrProtocol,
		},
		"a cut ATR_REQ":  {first: "d400" + peerID + "00 00 00", script: "> off", want: drivers.ErrProtocol},
		"a long ATR_REQ": {first: "d400" + peerID + "00 00 00 32" + octets(49), script: "> off", want: drivers.ErrProtocol},
		"DID 15":         {first: "d400" + peerID + "0f 00 00 30", script: "> off", want: drivers.ErrProtocol},
		"no ATR_REQ":     {first: "d406 00", script: "> off", want: drivers.ErrProtocol},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cfg := *cmp.Or(c.cfg, &dep.Config{Secure: true})
				radio, observer := scripted(t, c.script)
				cfg.Observer, radio.caps = observer, c.caps
				l, err := dep.Accept(t.Context(), radio, *cmp.Or(c.contact, &at106), unhex(cmp.Or(c.first, atrReq)), cfg)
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
