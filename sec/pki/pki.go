// Package pki validates peers' X.509 certificates against a site's CAs:
// authenticity, expiry and revocation (ECMA-410 9.2.4).
//
// A peer sends one certificate and no chain, so the site's intermediates are
// configured beside its roots. Signatures that were checked are remembered;
// expiry and revocation are checked on every call.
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
	// What a stale CRL lists stays revoked.
	AllowUnknown bool
	// Timeout bounds all that one Verify waits on the network. The default is 2 s.
	Timeout time.Duration
	// Refresh is how long a fetched CRL or OCSP answer is used before asking
	// again. The default is 5 minutes.
	Refresh time.Duration

	// Previous is the Verifier that this one replaces, if any. Its CRLs carry
	// over, so that a reload neither waits for a fetch nor takes an older list.
	Previous *Verifier

	// Now is the clock that validity is judged by. The default is [time.Now].
	Now func() time.Time
	// Logger hears of changes in the CRLs. The default is silence.
	Logger *slog.Logger
}

// A Verifier is a [sec.Verifier]. It is safe for concurrent use.
type Verifier struct {
	cfg     Config
	cas     *authorities
	sources []*source
	ocsp    *responders // nil if off
	http    *http.Client

	life context.Context // ends on Close
	stop context.CancelFunc
	work sync.WaitGroup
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

	cas, err := newAuthorities(cfg.CAs, cfg.Logger)
	if err != nil {
		return nil, err
	}
	v := &Verifier{cfg: cfg, cas: cas, http: newHTTPClient()}
	if cfg.OCSP != "" {
		if cfg.OCSP != OCSPFromCertificate && parseURL(cfg.OCSP) == nil {
			return nil, fmt.Errorf("the OCSP responder %q is neither an http(s) URL nor %q", cfg.OCSP, OCSPFromCertificate)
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
	v.life, v.stop = context.WithCancel(context.Background())
	for _, s := range v.sources {
		v.work.Go(s.watch)
	}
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
	for _, s := range v.sources {
		s.reread()
	}

	// A CA that was renewed or cross-signed gives several paths. One good path is
	// enough; otherwise the one that came nearest explains the refusal.
	deadline := time.Now().Add(v.cfg.Timeout)
	var nearest *sec.Refusal
	for _, path := range paths {
		refusal := v.checkDates(cert, path)
		if refusal == nil {
			refusal = v.checkRevocation(ctx, deadline, cert, path)
		}
		if refusal == nil {
			return nil
		}
		if nearest == nil || slices.Index(nearness, refusal.Reason) > slices.Index(nearness, nearest.Reason) {
			nearest = refusal
		}
	}
	return nearest
}

var nearness = []sec.Reason{sec.Expired, sec.WrongClock, sec.RevocationUnknown, sec.Revoked}

func refuse(reason sec.Reason, format string, args ...any) *sec.Refusal {
	return &sec.Refusal{Reason: reason, Err: fmt.Errorf(format, args...)}
}

// name quotes a certificate's name, which may be text from a peer.
func name(cert *x509.Certificate) string {
	return fmt.Sprintf("%.100q", cmp.Or(cert.Subject.CommonName, cert.Subject.String()))
}

func date(t time.Time) string { return t.UTC().Format(time.RFC3339) }
