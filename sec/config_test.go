package sec

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"strings"
	"testing"
)

func TestParseSuite(t *testing.T) {
	for name, want := range map[string]Suite{"ecdh192": 1, "ECDH256": 2, "Cert": 3, "psk": 4, "": 0, "PID 05": 0} {
		if got, err := ParseSuite(name); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v", name, got, err)
		}
	}
}

func TestCheck(t *testing.T) {
	site := newSite(t)
	p384 := site.withKey(must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)).Public())
	for _, c := range []struct {
		want   string // empty if the change is fine
		role   Role
		change func(*Config)
	}{
		{"", Sender, func(*Config) {}},
		{"", Recipient, func(c *Config) { c.TTPPolicy, c.TTP, c.Verifier = TTPRequired, nil, nil }},
		{"", Sender, func(c *Config) { *c = Config{Suites: []Suite{ECDH256, ECDH192}} }},
		{"role must be", 0, func(*Config) {}},
		{"no suite", Sender, func(c *Config) { c.Suites = nil }},
		{"PID 09 is not", Sender, func(c *Config) { c.Suites = []Suite{9} }},
		{"twice", Sender, func(c *Config) { c.Suites = []Suite{PSK, Cert, PSK} }},
		{"cannot share", Sender, func(c *Config) { c.Suites = []Suite{Cert, ECDH256} }},
		{"cannot share", Recipient, func(c *Config) { c.Suites = []Suite{ECDH192, PSK} }},
		{"certificate and its key", Sender, func(c *Config) { c.Signer = nil }},
		{"certificate's key must be", Sender, func(c *Config) { c.Certificate = p384 }},
		{"limit is 4096", Sender, func(c *Config) { c.Certificate = site.ca.Reissue(site.door, padded(4096)).Certificate }},
		{"does not belong", Recipient, func(c *Config) { c.Signer = site.door.Key }},
		{"policy must be", Sender, func(c *Config) { c.TTPPolicy = 3 }},
		{"needs a CA", Recipient, func(c *Config) { c.TTPPolicy, c.Verifier = TTPAny, nil }},
		{"TTP's certificate", Recipient, func(c *Config) { c.TTPPolicy, c.TTPCertificate = TTPAny, nil }},
		{"TTP's address", Sender, func(c *Config) { c.TTPPolicy, c.TTP = TTPAny, nil }},
		{"TTP's key must be", Sender, func(c *Config) { c.TTPCertificate = p384 }},
		{"serves nothing else", Sender, func(c *Config) { c.TTPCertificate = c.Certificate }},
		{"key of its own", Recipient, func(c *Config) { c.PSK = nil }},
		{"has 15 octets", Recipient, func(c *Config) { c.PSK = make([]byte, 15) }},
		{"needs a ring", Sender, func(c *Config) { c.PeerKeys = nil }},
		{`"x": the key has 65`, Sender, func(c *Config) { c.PeerKeys = KeyRing{{"x", make([]byte, 65)}} }},
		{`"x" and "y" have the same`, Sender, func(c *Config) { c.PeerKeys = KeyRing{{"x", site.psk}, {"y", site.psk}} }},
		{`"badge" has this end's own`, Sender, func(c *Config) { c.PSK = site.psk }},
	} {
		door, badge := site.configs(Cert, PSK)
		cfg, _ := order(c.role, door, badge)
		c.change(cfg)
		if err := cfg.Check(c.role); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAnUncheckedConfigurationFailsClosed(t *testing.T) {
	site := newSite(t)
	eachRole(t, func(t *testing.T, role Role) {
		cfgA, cfgB := site.configs(Cert)
		cfg, _ := order(role, cfgA, cfgB)
		cfg.Verifier = nil
		a, b := tap(cfgA, cfgB)
		own, _ := order(role, a, b)
		wantRefusal(t, own.err, LocalError)
	})
	_, err := Initiate(t.Context(), new(script), 2, &Config{Suites: []Suite{ECDH256}})
	wantRefusal(t, err, LocalError)
}
