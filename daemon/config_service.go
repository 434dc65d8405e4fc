package daemon

import (
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/tomlfile"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/sec/ttp"
)

// These keep a check inside the 5 s for which the peer waits, of which a TTP may take 3.
const (
	maxRevocationTimeout        = 4 * time.Second
	maxRevocationTimeoutWithTTP = 2 * time.Second
)

// A serviceConfig is one [[service]]. Paths are absolute, and empty if not set.
type serviceConfig struct {
	table  *tomlfile.Table
	name   string
	role   sec.Role
	suites []sec.Suite
	apps   accessList
	peers  peerPatterns

	certificate, key, passphrase, ca string
	revocation                       pki.Config

	ttpPolicy      sec.TTPPolicy
	ttpCertificate string
	ttpAddresses   []string

	psk, peerKeys string
}

func (c *Config) parseService(t *tomlfile.Table) *serviceConfig {
	t.Require("role", `"sender"`)
	s := &serviceConfig{
		table:  t,
		name:   parseName(t, `"door"`),
		role:   tomlfile.Keyword(t, "role", 0, keywords(sec.Sender, sec.Recipient)),
		suites: parseSuites(t),
		apps:   parseAccessList(t),
		peers:  parsePeerPatterns(t),

		certificate: c.path(t, "certificate"),
		key:         c.keyPath(t, "key"),
		passphrase:  c.path(t, "key_passphrase"),
		ca:          c.path(t, "ca"),
		revocation:  c.parseRevocation(t),

		ttpPolicy: tomlfile.Keyword(t, "ttp_policy", sec.TTPNever,
			map[string]sec.TTPPolicy{"never": sec.TTPNever, "required": sec.TTPRequired, "any": sec.TTPAny}),
		ttpCertificate: c.path(t, "ttp_certificate"),
		ttpAddresses:   t.List("ttp_addresses"),

		psk:      c.path(t, "psk"),
		peerKeys: c.path(t, "peer_keys"),
	}
	for _, other := range c.services {
		checkUnique(t, other.table, "name", s.name, other.name)
	}
	for _, address := range s.ttpAddresses {
		if _, _, err := ttp.SplitAddress(address); err != nil {
			t.Failf("ttp_addresses", "%w", err)
		}
	}
	s.checkNeeds()
	return s
}

func parseSuites(t *tomlfile.Table) (suites []sec.Suite) {
	t.Require("suites", `["cert"]`)
	for _, word := range t.List("suites") {
		suite := tomlfile.Choose(t, "suites", word, keywords(sec.Cert, sec.PSK, sec.ECDH256, sec.ECDH192))
		switch {
		case slices.Contains(suites, suite):
			t.Failf("suites", "%q is listed twice: remove one", word)
		case len(suites) > 0 && suite.Authenticates() != suites[0].Authenticates():
			t.Failf("suites", "%q and %q cannot share a service, since anyone could get in by the one that authenticates nobody: give each a service of its own", suites[0], suite)
		}
		suites = append(suites, suite)
	}
	if len(suites) == 0 {
		t.Failf("suites", `the list is empty: write suites = ["cert"]`)
	}
	return suites
}

func (c *Config) parseRevocation(t *tomlfile.Table) pki.Config {
	cfg := pki.Config{
		CRLs:         t.List("crl"),
		OCSP:         t.Text("ocsp"),
		AllowUnknown: tomlfile.Keyword(t, "revocation_unknown", false, map[string]bool{"refuse": false, "allow": true}),
		Timeout:      t.Duration("revocation_timeout", maxRevocationTimeout),
		Refresh:      t.Duration("revocation_refresh", 24*time.Hour),
	}
	for i, source := range cfg.CRLs {
		if !isURL(source) {
			cfg.CRLs[i] = c.resolve(t, "crl", source)
		}
	}
	if strings.EqualFold(cfg.OCSP, pki.OCSPFromCertificate) {
		cfg.OCSP = pki.OCSPFromCertificate
	} else if cfg.OCSP != "" && !isURL(cfg.OCSP) {
		t.Failf("ocsp", "write the responder's http:// URL, or %q for the one that each certificate names", pki.OCSPFromCertificate)
	}
	return cfg
}

func (s *serviceConfig) uses(suite sec.Suite) bool { return slices.Contains(s.suites, suite) }

// checkNeeds checks that the suites have their keys, and can do what the others ask.
func (s *serviceConfig) checkNeeds() {
	t := s.table
	if s.uses(sec.Cert) {
		t.Require("certificate", `"device.crt"`)
		if s.ttpPolicy != sec.TTPRequired || len(s.revocation.CRLs) > 0 || s.revocation.OCSP != "" {
			t.Require("ca", `"ca.crt"`)
		}
		if s.ttpPolicy != sec.TTPNever {
			t.Require("ttp_certificate", `"ttp.crt"`)
			if s.role == sec.Sender && s.revocation.Timeout > maxRevocationTimeoutWithTTP {
				t.Failf("revocation_timeout", "the peer would not wait for this and for the TTP: lower it to %v", maxRevocationTimeoutWithTTP)
			}
			if s.role == sec.Sender && len(s.ttpAddresses) == 0 {
				t.Failf("ttp_addresses", `a sender asks the TTP itself: add a line such as ttp_addresses = ["ttp.example:5111"]`)
			}
		}
	} else if s.ttpPolicy == sec.TTPRequired {
		t.Failf("ttp_policy", `only the "cert" suite involves a TTP: add it to suites, or remove this line`)
	}

	if s.uses(sec.PSK) && s.role == sec.Sender {
		t.Require("peer_keys", `"badges.keys"`)
	}
	if s.uses(sec.PSK) && s.role == sec.Recipient {
		t.Require("psk", `"own.psk"`)
	}

	named := s.uses(sec.Cert) || s.uses(sec.PSK) && s.role == sec.Sender
	if !named && len(s.suites) > 0 && !s.peers.allow(sec.Peer{}) {
		t.Failf("allow_peers", "a %s learns no name from the suite %q, so no peer could match: remove this line", s.role, s.suites[0])
	}
}

// idleKeys warns of keys that look like a check, but have no effect.
func (s *serviceConfig) idleKeys() (warnings []string) {
	unless := func(applies bool, why string, keys ...string) {
		keys = slices.DeleteFunc(keys, func(key string) bool { return applies || !s.table.Has(key) })
		if len(keys) > 0 {
			warnings = append(warnings, strings.Join(keys, ", ")+": no effect "+why)
		}
	}
	cert, psk := s.uses(sec.Cert), s.uses(sec.PSK)
	unless(cert, `without the suite "cert"`, "certificate", "ca", "crl", "ocsp", "ttp_certificate", "ttp_addresses")
	unless(!cert || s.ttpPolicy != sec.TTPNever, `while ttp_policy is "never", so the TTP is not asked`, "ttp_certificate", "ttp_addresses")
	unless(!cert || len(s.revocation.CRLs) > 0, "while its list is empty", "crl")
	unless(psk && s.role == sec.Sender, `but at a sender with the suite "psk"`, "peer_keys")
	unless(psk && s.role == sec.Recipient, `but at a recipient with the suite "psk"`, "psk")
	unless(!psk || s.ttpPolicy != sec.TTPRequired, `on a peer that comes in by the suite "psk"`, "ttp_policy")
	return warnings
}
