package daemon

import (
	"context"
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

// warnings returns what is amiss with a service's credentials right now. The log hears of it as it happens.
func (c *credentials) warnings(svc *serviceConfig) (warnings []string) {
	if cert := c.security.Certificate; cert != nil {
		if warning := service.CertificateExpiry("certificate", cert).Warning(time.Now()); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	if c.verifier != nil {
		warnings = append(warnings, c.verifier.Warnings()...)
	}
	if c.ttp == nil {
		return warnings
	}
	for _, replica := range c.ttp.Replicas() {
		switch {
		case replica.Err != nil:
			warnings = append(warnings, fmt.Sprintf("the TTP at %s is unavailable: %v", replica.Address, replica.Err))
		case replica.RefusesOwn:
			warnings = append(warnings, fmt.Sprintf("the TTP at %s refuses this device's own certificate, so each tap that it judges fails: "+
				"its log says why", replica.Address))
		}
	}
	if svc.ttpPolicy == sec.TTPRequired && !c.ttp.Available() {
		warnings = append(warnings, "every certificate is refused until a TTP answers: start nfcsec-ttp, and check ttp_addresses and ttp_certificate")
	}
	return warnings
}

// settle waits, for a check, until the servers that the site depends on have been tried.
func (s *site) settle() {
	ctx, cancel := context.WithTimeout(context.Background(), service.CheckTime)
	defer cancel()
	for _, c := range s.loaded {
		if c.verifier != nil {
			c.verifier.Settle(ctx)
		}
	}
}

// serviceWarnings returns what keeps a service from admitting peers, now or soon.
func (s *site) serviceWarnings(svc *serviceConfig, withCredentials bool) (warnings []string) {
	if withCredentials {
		warnings = s.loaded[svc.name].warnings(svc)
	}
	for _, warning := range s.loaded[svc.name].ringWarnings {
		warnings = append(warnings, svc.peerKeys+": "+warning)
	}
	switch {
	case svc.peers != nil && len(svc.peers) == 0:
		warnings = append(warnings, "allow_peers is empty, so every peer is refused")
	case svc.role == sec.Recipient && svc.uses(sec.PSK) && !svc.peers.allow(sec.Peer{}):
		warnings = append(warnings, "a psk sender has no name to match allow_peers, so only cert can admit one")
	}
	warnings = append(warnings, svc.textWarnings()...)
	switch {
	case !slices.ContainsFunc(s.readers, func(r readerConfig) bool { return r.Offers(svc.name) }):
		warnings = append(warnings, "no reader offers it: add a [[reader]], or name it in one's services")
	case !slices.ContainsFunc(s.readers, func(r readerConfig) bool { return r.Offers(svc.name) && !r.leavesOut(svc.role) }):
		warnings = append(warnings, fmt.Sprintf(`no reader offers it, since "apdu" leaves out a %v there: add a reader that has "llcp"`, svc.role))
	}
	return warnings
}

func (s *site) warnings(withCredentials bool) []string {
	warnings := s.textWarnings()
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
