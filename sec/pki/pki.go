// Package pki validates peers' X.509 certificates against a site's CAs:
// authenticity, expiry and revocation (ECMA-410 9.2.4).
//
// A peer sends one certificate and no chain, so the site's intermediates are
// configured beside its roots. Signatures that were checked are remembered;
// expiry and revocation are checked on every call. A revocation, once read, stays
// in a [Ledger] whatever later lists say.
package pki

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"example.com/nfcsec/sec"
)

// OCSPFromCertificate is the [Config.OCSP] that asks the responder that each
// certificate names. Only certificates that have validated are heeded.
const OCSPFromCertificate = "certificate"

const (
	defaultTimeout = 2 * time.Second
	defaultRefresh = 5 * time.Minute
)

// A Config says whom a [Verifier] trusts and how it learns of revocations.
type Config struct {
	// CAs holds roots and intermediates in any order. If it has no root, its
	// topmost intermediates are trusted in their own right.
	CAs []*x509.Certificate

	// CRLs holds file names and http(s) URLs. If there are any, the issuer of
	// each peer needs a list, unless OCSP answers for that peer. An intermediate
	// is checked if its issuer has a list.
	CRLs []string
	// OCSP is empty for none, a responder's URL, or [OCSPFromCertificate].
	OCSP string
	// AllowUnknown admits a peer in spite of a stale CRL or a silent responder.
	// What has been revoked stays so.
	AllowUnknown bool
	// Timeout bounds all that one Verify waits on the network. The default is 2 s.
	Timeout time.Duration
	// Refresh is how long a fetched CRL or OCSP answer is used before asking
	// again. The default is 5 minutes.
	Refresh time.Duration

	// Previous is the Verifier that this one replaces, if any. Its CRLs and OCSP
	// answers carry over, so that a reload neither waits for a fetch nor takes an older list.
	Previous *Verifier
	// Ledger keeps the revocations, and may be shared. The default is that of
	// Previous, or else a new one in memory.
	Ledger *Ledger

	// Own is this device's certificate, if it has one. [Verifier.Warnings] takes it
	// for a sample of what its CA issues.
	Own *x509.Certificate
	// Probe has the OCSP responder asked for each Refresh, about Own and each other CA,
	// so that Warnings knows of its faults before a peer meets them.
	Probe bool

	// Now is the clock that validity is judged by. The default is [time.Now].
	Now func() time.Time
	// Logger hears of changes in the CRLs, of what AllowUnknown admits, and of each
	// new warning. The default is silence.
	Logger *slog.Logger
}

// A Verifier is a [sec.Verifier]. It is safe for concurrent use.
type Verifier struct {
	cfg     Config
	cas     *authorities
	sources []*source
	ocsp    *responders // nil if off
	http    *http.Client
	ledger  *Ledger
	allowed *allowances

	began      time.Time
	firstTries []firstTry

	life context.Context // ends on Close
	stop context.CancelFunc
	work sync.WaitGroup
}

// A firstTry is the first request to a server.
type firstTry struct {
	ended   <-chan struct{}
	silence string // the warning while it goes on for longer than a tap would wait
}

// New returns a Verifier, which must be closed. It fails if a CRL file is
// unusable. It does not wait for URLs, which are fetched in the background.
func New(cfg Config) (*Verifier, error) {
	if cfg.Timeout < 0 || cfg.Refresh < 0 {
		return nil, errors.New("the revocation timeout and refresh interval cannot be negative")
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, defaultTimeout)
	cfg.Refresh = cmp.Or(cfg.Refresh, defaultRefresh)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	previous := cfg.Previous
	cfg.Previous, cfg.CAs = nil, slices.Clone(cfg.CAs)

	cas, err := newAuthorities(cfg.CAs)
	if err != nil {
		return nil, err
	}
	v := &Verifier{cfg: cfg, cas: cas, http: newHTTPClient(), ledger: new(Ledger), allowed: newAllowances()}
	if previous != nil {
		v.ledger, v.allowed = previous.ledger, previous.allowed
	}
	v.ledger = cmp.Or(cfg.Ledger, v.ledger)
	v.ledger.introduce(cas.all)
	if cfg.OCSP != "" {
		if cfg.OCSP != OCSPFromCertificate && parseURL(cfg.OCSP) == nil {
			return nil, fmt.Errorf("the OCSP responder is neither an http(s) URL nor %q", OCSPFromCertificate)
		}
		v.ocsp = newResponders(v, previous)
	}
	for _, location := range cfg.CRLs {
		s, err := newSource(v, location, previous)
		if err != nil {
			return nil, err
		}
		v.sources = append(v.sources, s)
	}
	v.began = time.Now()
	v.life, v.stop = context.WithCancel(context.Background())
	for _, s := range v.sources {
		if s.remote {
			v.firstTries = append(v.firstTries, firstTry{s.fetched, "the CRL " + s.name + ": " + errNotFetched.Error()})
		}
		v.work.Go(s.watch)
	}
	if v.ocsp != nil && cfg.Probe {
		tried := make(chan struct{})
		v.firstTries = append(v.firstTries, firstTry{tried,
			"an OCSP responder has not answered yet, so it vouches for nobody: if that lasts, check the URL, the server and the network"})
		v.work.Go(func() { v.ocsp.watch(tried) })
	}
	v.work.Go(v.logOutlook)
	return v, nil
}

// Close stops the background work. Verify goes on working, with CRL files and
// with what has been fetched, but no longer allows an unknown status.
func (v *Verifier) Close() error {
	v.stop()
	if v.ocsp != nil {
		v.ocsp.close()
	}
	v.work.Wait()
	v.http.CloseIdleConnections()
	v.ledger.save(closeSaveTime)
	return nil
}

// CAs returns the certificates of [Config.CAs].
func (v *Verifier) CAs() []*x509.Certificate { return slices.Clone(v.cfg.CAs) }

// Verify returns nil if cert is a valid peer's, and otherwise a [*sec.Refusal]
// whose reason is untrusted, expired, wrong-clock, revoked or revocation-unknown.
func (v *Verifier) Verify(ctx context.Context, cert *x509.Certificate) error {
	paths, err := v.cas.paths(cert)
	if err != nil {
		return &sec.Refusal{Reason: sec.Untrusted, Err: err}
	}
	v.reread()
	deadline := time.Now().Add(v.cfg.Timeout)
	refusal, unknown := v.judge(cert, paths, v.cfg.Now(), func(p path) *sec.Refusal { return v.checkRevocation(ctx, deadline, cert, p) })
	if refusal == nil {
		return nil
	}
	// A wait that was cut short, by the caller or by Close, has not heard the servers out.
	if unknown == nil || !v.cfg.AllowUnknown || ctx.Err() != nil || v.life.Err() != nil {
		return refusal
	}
	// A later path may have brought the news.
	if err := v.Revoked(cert); err != nil {
		return err
	}
	v.noteAllowed(cert, unknown.Err)
	return nil
}

// Revoked returns a [*sec.Refusal] if cert, or a CA that it depends on, is by now
// known to be revoked. It is for a peer that was admitted and is still there. It
// does not wait: what an OCSP responder says shows in a later call.
func (v *Verifier) Revoked(cert *x509.Certificate) error {
	paths, err := v.cas.paths(cert)
	if err != nil {
		return nil // a stranger is not revoked
	}
	v.reread()
	now := v.cfg.Now()
	var found error
	for _, p := range paths {
		v.askResponders(cert, p, true)
		if refusal := v.checkKnown(cert, p, now); revoked(refusal) {
			found = refusal
		} else if v.checkDates(nil, p, now) == nil {
			return nil
		}
	}
	return found
}

func (v *Verifier) reread() {
	for _, s := range v.sources {
		s.reread()
	}
}

// judge tries each path, of which a CA that was renewed or cross-signed gives several.
// One good path is enough; otherwise the one that came nearest explains the refusal.
// unknown is set if a path lacked only someone to vouch for it.
func (v *Verifier) judge(cert *x509.Certificate, paths []path, at time.Time, checkRevocation func(path) *sec.Refusal) (nearest, unknown *sec.Refusal) {
	for _, p := range paths {
		refusal := v.checkDates(cert, p, at)
		if refusal == nil {
			if refusal = checkRevocation(p); refusal == nil {
				return nil, nil
			} else if !revoked(refusal) {
				unknown = refusal
			}
		}
		if nearest == nil || slices.Index(nearness, refusal.Reason) > slices.Index(nearness, nearest.Reason) {
			nearest = refusal
		}
	}
	return nearest, unknown
}

var nearness = []sec.Reason{sec.Expired, sec.WrongClock, sec.RevocationUnknown, sec.Revoked}

func refuse(reason sec.Reason, format string, args ...any) *sec.Refusal {
	return &sec.Refusal{Reason: reason, Err: fmt.Errorf(format, args...)}
}
