package daemon

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/sec/ttp"
	"example.com/nfcsec/stack"
)

// A site is a configuration with its credentials loaded. It never changes: a reload makes another.
type site struct {
	*Config
	loaded  map[string]*credentials // by service
	ledger  *pki.Ledger             // one for all services, and for the daemon's life
	closers []io.Closer
}

// credentials are what one service's files hold.
type credentials struct {
	security sec.Config
	verifier *pki.Verifier
	ttp      *ttp.Client
	ring     sec.KeyRing

	ringWarnings []string
}

// openSite loads all that cfg names, and takes over the CRLs and revocations
// of the site that it replaces. It writes nothing.
func openSite(cfg *Config, previous *site, logger *slog.Logger) (*site, error) {
	s := &site{Config: cfg, loaded: map[string]*credentials{}, ledger: new(pki.Ledger)}
	if previous != nil {
		s.ledger = previous.ledger
	}
	s.ledger.Read(cfg.state)
	var errs []error
	for _, svc := range cfg.services {
		c, err := s.load(svc, previous, logger)
		s.loaded[svc.name] = c
		errs = append(errs, err)
	}
	err := errors.Join(errs...)
	if err == nil {
		err = s.check()
	}
	if err != nil {
		s.close()
		return nil, &ConfigError{err}
	}
	return s, nil
}

// check holds what was loaded to the rules between files, the most specific first.
func (s *site) check() error {
	if err := s.checkOwnKeys(); err != nil {
		return err
	}
	for _, svc := range s.services {
		if err := s.loaded[svc.name].security.Check(svc.role); err != nil {
			return svc.blame("suites", err)
		}
	}
	return s.stackConfig().Check()
}

func (s *site) close() {
	for _, closer := range s.closers {
		_ = closer.Close() // they hold nothing that could be lost
	}
}

func (svc *serviceConfig) blame(key string, err error) error {
	if err == nil {
		return nil
	}
	return svc.table.At(key).Errorf("%s: %w", key, err)
}

func (s *site) load(svc *serviceConfig, previous *site, logger *slog.Logger) (*credentials, error) {
	c := &credentials{security: sec.Config{Suites: svc.suites, Allow: svc.peers.allow, TTPPolicy: svc.ttpPolicy, Now: time.Now}}
	if logger != nil {
		logger = logger.With("service", svc.name)
	}
	err := errors.Join(s.loadIdentity(svc, c), s.loadVerifier(svc, c, previous, logger), loadKeys(svc, c))
	if err == nil {
		err = s.loadTTP(svc, c, logger)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (s *site) loadIdentity(svc *serviceConfig, c *credentials) error {
	if svc.certificate == "" {
		return nil
	}
	ident, err := credential.Identity(svc.certificate, svc.key, svc.passphrase)
	if err != nil {
		// Blame the key unless the certificate fails by itself.
		_, certErr := credential.Certificates(svc.certificate)
		switch {
		case certErr != nil:
			return svc.blame("certificate", err)
		case svc.key == "":
			return svc.blame("key", fmt.Errorf(`add a line such as key = "device.key"; without one the certificate's file must hold the key too: %w`, err))
		}
		return svc.blame("key", err)
	}
	s.closers = append(s.closers, ident)
	c.security.Certificate, c.security.Signer = ident.Certificate, ident.Signer
	return nil
}

func (s *site) loadVerifier(svc *serviceConfig, c *credentials, previous *site, logger *slog.Logger) (err error) {
	if svc.ca == "" {
		return nil
	}
	cfg := svc.revocation
	if cfg.CAs, err = credential.Certificates(svc.ca); err != nil {
		return svc.blame("ca", err)
	}
	cfg.Logger, cfg.Ledger, cfg.Own, cfg.Probe = logger, s.ledger, c.security.Certificate, svc.uses(sec.Cert)
	if previous != nil && previous.loaded[svc.name] != nil {
		cfg.Previous = previous.loaded[svc.name].verifier
	}
	if c.verifier, err = pki.New(cfg); err != nil {
		bare, caErr := pki.New(pki.Config{CAs: cfg.CAs}) // to tell which line is at fault
		if caErr != nil {
			return svc.blame("ca", caErr)
		}
		_ = bare.Close()
		if len(cfg.CRLs) == 0 {
			return svc.blame("ocsp", err)
		}
		return svc.blame("crl", err)
	}
	s.closers = append(s.closers, c.verifier)
	c.security.Verifier = c.verifier
	return nil
}

func (s *site) loadTTP(svc *serviceConfig, c *credentials, logger *slog.Logger) error {
	if svc.ttpCertificate == "" {
		return nil
	}
	certificate, err := credential.TTPCertificate(svc.ttpCertificate)
	if err != nil {
		return svc.blame("ttp_certificate", err)
	}
	c.security.TTPCertificate = certificate
	if svc.role != sec.Sender || svc.ttpPolicy == sec.TTPNever || !svc.uses(sec.Cert) {
		return nil
	}
	c.ttp, err = ttp.NewClient(ttp.ClientConfig{
		Addresses: svc.ttpAddresses, Certificate: certificate, Own: c.security.Certificate, Logger: logger,
	})
	if err != nil {
		return svc.blame("ttp_addresses", err)
	}
	s.closers = append(s.closers, c.ttp)
	c.security.TTP = c.ttp
	return nil
}

func loadKeys(svc *serviceConfig, c *credentials) error {
	var pskErr, ringErr error
	if svc.psk != "" {
		c.security.PSK, pskErr = credential.PSK(svc.psk)
	}
	if svc.peerKeys != "" {
		var file *credential.RingFile
		if file, ringErr = credential.ReadRing(svc.peerKeys); ringErr == nil {
			c.ring, c.ringWarnings = file.Keys(), file.Warnings
			c.security.PeerKeys = c.ring
		}
	}
	return errors.Join(svc.blame("psk", pskErr), svc.blame("peer_keys", ringErr))
}

// checkOwnKeys refuses a ring that holds one of the daemon's own keys: anyone
// could pass its ACT_REQ to its other service and have it admit itself.
func (s *site) checkOwnKeys() error {
	for _, owner := range s.services {
		own := s.loaded[owner.name].security.PSK
		for _, svc := range s.services {
			for _, entry := range s.loaded[svc.name].ring {
				if subtle.ConstantTimeCompare(entry.Key, own) == 1 {
					return svc.table.At("peer_keys").Errorf(
						"peer_keys: the key of %q in %s is this device's own, from line %d: take it out of the ring, and give that peer a key of its own",
						entry.Name, svc.peerKeys, owner.table.At("psk").Line)
				}
			}
		}
	}
	return nil
}

func (s *site) stackConfig() (cfg stack.Config) {
	for _, svc := range s.services {
		cfg.Services = append(cfg.Services, stack.Service{Name: svc.name, Role: svc.role, Security: &s.loaded[svc.name].security})
	}
	for _, r := range s.readers {
		cfg.Readers = append(cfg.Readers, r.Reader)
	}
	return cfg
}
