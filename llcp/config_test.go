package llcp

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/drivers"
)

func TestGeneralBytes(t *testing.T) {
	for want, cfg := range map[string]Config{
		"46666d 010111 020207ff 040164": {},
		"46666d 010111 03020013 040102": {MIU: 128, LinkTimeout: 11 * time.Millisecond, Listen: []string{nameSNEP}},
	} {
		if got := cfg.GeneralBytes(); !bytes.Equal(got, unhex(want)) {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestPeerGeneralBytes(t *testing.T) {
	const ms = time.Millisecond
	for general, want := range map[string]params{
		"46666d010113020207ff03020003040132070103": {version: 0x13, miu: 2175, timeout: 500 * ms, class: 3, hasWKS: true, window: 1}, // nfcpy
		linuxPeer:                         {version: 0x11, miu: 2175, timeout: 1500 * ms, hasWKS: true, window: 1},
		"46666d 010120 040100":            {version: 0x20, miu: 128, timeout: 100 * ms, window: 1},
		"46666d 5503aabbcc 020101 010110": {version: 0x10, miu: 128, timeout: 100 * ms, window: 1},
	} {
		if got, err := parseGeneralBytes(unhex(general)); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", general, got, err)
		}
	}
	for general, want := range map[string]error{
		"": ErrNotLLCP, "4666": ErrNotLLCP, "46666e 010111": ErrNotLLCP,
		"46666d": drivers.ErrProtocol, "46666d 010109": drivers.ErrProtocol, "46666d 010111 0202ff": drivers.ErrProtocol,
	} {
		if _, err := Start(nil, drivers.Target, unhex(general), Config{}); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", general, err, want)
		}
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"MIU is 127":      {MIU: 127},
		"MIU is 2176":     {MIU: 2176},
		"window is 16":    {Window: 16},
		"timeout is 3s":   {LinkTimeout: 3 * time.Second},
		"17 services":     {Listen: strings.Split("abcdefghijklmnopq", "")},
		"already taken":   {Listen: []string{echo, echo}},
		"1 to 254 octets": {Listen: []string{""}},
	} {
		if _, err := Start(nil, drivers.Target, unhex(plainPeer), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Start(nil, drivers.Both, unhex(plainPeer), Config{}); err == nil {
		t.Error("a link started in both roles")
	}
}
