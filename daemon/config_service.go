package daemon

import (
	"fmt"
	"regexp"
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

// denial finds a key such as deny_peers, whose nearest known key means the opposite.
var denial = regexp.MustCompile(`deny|denied|block|ban|black|exclu|except|reject|refuse|forbid|revoked|(dis|un|not?|never|dont).?allow`)

func explainDenial(key string) string {
	if !denial.MatchString(key) {
		return ""
	}
	return `no key lists who is refused. To shut a peer out, revoke it or write its name after a !, as in allow_peers = ["badge-*", "!badge-1"]`
}

func (c *Config) parseService(t *tomlfile.Table) *serviceConfig {
	t.Explain = explainDenial
	t.Require("role", `"sender"`)
	s := &serviceConfig{
		table:  t,
		name:   parseName(t, `"door"`),
		role:   tomlfile.Keyword(t, "role", 0, keywords(sec.Sender, sec.Recipient)),
		suites: parseSuites(t),
		apps:   parseAccessList(t),
		peers:  parsePeerPatterns(t),

		certificate: c.path(t, "certificate", pathRead),
		key:         c.keyPath(t, "key", readWith(t, "certificate")),
		passphrase:  c.path(t, "key_passphrase", readWith(t, "certificate")),
		ca:          c.path(t, "ca", pathRead),
		revocation:  c.parseRevocation(t),

		ttpPolicy: tomlfile.Keyword(t, "ttp_policy", sec.TTPNever,
			map[string]sec.TTPPolicy{"never": sec.TTPNever, "required": sec.TTPRequired, "any": sec.TTPAny}),
		ttpCertificate: c.path(t, "ttp_certificate", pathRead),
		ttpAddresses:   t.List("ttp_addresses"),

		psk:      c.path(t, "psk", pathRead),
		peerKeys: c.path(t, "peer_keys", pathRead),
	}
	for _, other := range c.services {
		checkUnique(t, other.table, "name", s.name, other.name)
	}
	for i, address := range s.ttpAddresses {
		if _, _, err := ttp.SplitAddress(address); err != nil {
			t.Fail("ttp_addresses", fmt.Sprintf(`address %d is not host or host:port, with a port from 1 to 65535: write a list such as ["a.example", "b.example:5111"]`, i+1))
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
		if isURL(source) {
			checkURL(t, "crl", source, readWith(t, "ca"))
		} else {
			cfg.CRLs[i] = c.resolve(t, "crl", source, readWith(t, "ca"))
		}
	}
	if strings.EqualFold(cfg.OCSP, pki.OCSPFromCertificate) {
		cfg.OCSP = pki.OCSPFromCertificate
	} else if isURL(cfg.OCSP) {
		checkURL(t, "ocsp", cfg.OCSP, readWith(t, "ca"))
	} else if cfg.OCSP != "" {
		t.Fail("ocsp", `write the responder's http:// URL, or "certificate" for the one that each certificate names`)
	}
	return cfg
}

func (s *serviceConfig) uses(suite sec.Suite) bool { return slices.Contains(s.suites, suite) }

// checkNeeds checks that the suites have their keys, and can do what the others ask.
func (s *serviceConfig) checkNeeds() {
	t := s.table
	if t.Faulty("suites", "role", "ttp_policy") {
		return // what is needed follows from these
	}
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
		t.Failf("ttp_policy", `only the "cert" suite involves a TTP: add it to suites`)
	}

	if s.uses(sec.PSK) && s.role == sec.Sender {
		t.Require("peer_keys", `"badges.keys"`)
	}
	if s.uses(sec.PSK) && s.role == sec.Recipient {
		t.Require("psk", `"own.psk"`)
	}

	named := s.uses(sec.Cert) || s.uses(sec.PSK) && s.role == sec.Sender
	if !named && s.peers != nil && !s.peers.admit("") {
		t.Fail("allow_peers", fmt.Sprintf(`a %s learns no name from the suite %q, so no peer could match: to admit peers by name, write suites = ["cert"]`, s.role, s.suites[0]))
	}
	nameless := !named || s.uses(sec.PSK) && s.role == sec.Recipient
	if nameless && s.peers.exclusions() > 0 && s.peers.allow(sec.Peer{}) {
		t.Warn("allow_peers", `a peer that comes in with no name gets past every pattern that starts with !: to shut peers out by name, write suites = ["cert"]`)
	}
}

// textWarnings warns of values that may be misread, and of keys that look like a check but have no effect.
func (s *serviceConfig) textWarnings() []string {
	warnings := s.table.Warnings()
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
	unless(!cert || len(s.revocation.CRLs) > 0 || s.revocation.OCSP != "", "without crl or ocsp, so this daemon checks no revocation",
		"revocation_unknown", "revocation_timeout", "revocation_refresh")
	unless(psk && s.role == sec.Sender, `but at a sender with the suite "psk"`, "peer_keys")
	unless(psk && s.role == sec.Recipient, `but at a recipient with the suite "psk"`, "psk")
	unless(!psk || s.ttpPolicy != sec.TTPRequired, `on a peer that comes in by the suite "psk"`, "ttp_policy")
	return warnings
}
