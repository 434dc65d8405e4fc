package daemon

import (
	"fmt"
	"slices"
	"time"

	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/sec"
)

func (c *credentials) expiries() (all []service.Expiry) {
	if cert := c.security.Certificate; cert != nil {
		all = append(all, service.CertificateExpiry("certificate", cert))
	}
	if c.verifier != nil {
		all = append(all, service.VerifierExpiries(c.verifier)...)
	}
	return all
}

func (s *site) expiries() (all []service.Expiry) {
	for _, c := range s.loaded {
		all = append(all, c.expiries()...)
	}
	return all
}

// warnings returns what is amiss with credentials right now. The log hears of it as it happens.
func (c *credentials) warnings() (warnings []string) {
	for _, e := range c.expiries() {
		if warning := e.Warning(time.Now()); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	if c.verifier != nil {
		for _, crl := range c.verifier.CRLs() {
			if crl.Err != nil {
				warnings = append(warnings, fmt.Sprintf("the CRL %s was not taken: %v", crl.Source, crl.Err))
			}
		}
	}
	if c.ttp != nil {
		for _, replica := range c.ttp.Replicas() {
			if replica.Err != nil {
				warnings = append(warnings, fmt.Sprintf("the TTP at %s is unavailable: %v", replica.Address, replica.Err))
			}
		}
	}
	return warnings
}

// serviceWarnings returns what keeps a service from admitting peers, now or soon.
func (s *site) serviceWarnings(svc *serviceConfig, withCredentials bool) (warnings []string) {
	if withCredentials {
		warnings = s.loaded[svc.name].warnings()
	}
	switch {
	case svc.peers != nil && len(svc.peers) == 0:
		warnings = append(warnings, "allow_peers is empty, so every peer is refused")
	case svc.role == sec.Recipient && svc.uses(sec.PSK) && !svc.peers.allow(sec.Peer{}):
		warnings = append(warnings, "a psk sender has no name to match allow_peers, so only cert can admit one")
	}
	warnings = append(warnings, svc.idleKeys()...)
	if !slices.ContainsFunc(s.readers, func(r readerConfig) bool { return r.Offers(svc.name) }) {
		warnings = append(warnings, "no reader offers it: add a [[reader]], or name it in one's services")
	}
	return warnings
}

func (s *site) warnings(withCredentials bool) (warnings []string) {
	if len(s.services) == 0 {
		warnings = append(warnings, "no service is configured: add a [[service]], or let nfcsec init write a site")
	}
	for _, r := range s.deviceRequests() {
		if warning := r.Spec.Warning(r.DEP); warning != "" {
			warnings = append(warnings, fmt.Sprintf("reader %q: %s", r.Name, warning))
		}
	}
	for _, svc := range s.services {
		for _, warning := range s.serviceWarnings(svc, withCredentials) {
			warnings = append(warnings, fmt.Sprintf("service %q: %s", svc.name, warning))
		}
	}
	return warnings
}
