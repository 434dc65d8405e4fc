package pki

import (
	"cmp"
	"context"
	"crypto/x509"
	"time"

	"example.com/nfcsec/sec"
)

// checkRevocation checks cert and its intermediates. A revocation by any source
// wins; short of that, each source that should know must have a current answer.
func (v *Verifier) checkRevocation(ctx context.Context, deadline time.Time, cert *x509.Certificate, cas path) *sec.Refusal {
	if len(v.sources) == 0 && v.ocsp == nil {
		return nil
	}
	unknown := v.checkLists(cert, cas)
	if revoked(unknown) {
		return unknown
	}

	// All questions go out before the first wait, so that a silent server does
	// not use up another's time.
	var fetches []<-chan struct{}
	if unknown != nil {
		for _, s := range v.sources {
			if done := s.hurry(); done != nil {
				fetches = append(fetches, done)
			}
		}
	}
	var questions []*question
	subject := cert
	for _, issuer := range cas {
		if url := v.responderFor(subject); url != "" {
			questions = append(questions, v.ocsp.ask(url, subject, issuer))
		}
		subject = issuer
	}

	for _, done := range fetches {
		v.await(ctx, deadline, done)
	}
	if unknown != nil { // a fetch may also have ended just before hurry
		if unknown = v.checkLists(cert, cas); revoked(unknown) {
			return unknown
		}
	}
	for _, q := range questions {
		refusal := q.verdict(ctx, deadline)
		if revoked(refusal) {
			return refusal
		}
		unknown = cmp.Or(unknown, refusal)
	}
	if len(v.sources) == 0 && v.responderFor(cert) == "" {
		unknown = refuse(sec.RevocationUnknown, "%s names no OCSP responder: configure the responder's URL, or a CRL", name(cert))
	}

	// A wait that was cut short, by the caller or by Close, has not heard the servers out.
	if unknown != nil && v.cfg.AllowUnknown && ctx.Err() == nil && v.life.Err() == nil {
		v.cfg.Logger.Debug("allowing a certificate whose revocation status is unknown", "error", unknown.Err)
		return nil
	}
	return unknown
}

func revoked(r *sec.Refusal) bool { return r != nil && r.Reason == sec.Revoked }

// await waits for done, but not beyond the deadline.
func (v *Verifier) await(ctx context.Context, deadline time.Time, done <-chan struct{}) {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case <-done:
	case <-timer.C:
	case <-ctx.Done():
	case <-v.life.Done():
	}
}

// checkLists judges cert and its intermediates by the CRLs at hand.
func (v *Verifier) checkLists(cert *x509.Certificate, cas path) (unknown *sec.Refusal) {
	if len(v.sources) == 0 {
		return nil
	}
	now := v.cfg.Now()
	for _, issuer := range cas {
		if l := v.listing(cert, issuer); l != nil {
			return refuse(sec.Revoked, "%s, serial %X, is on the CRL %s", name(cert), cert.SerialNumber, l.source)
		}
		covered, current := false, false
		var doubt *sec.Refusal
		for _, l := range v.lists(issuer) {
			if l.scope.covers(cert) {
				doubt = l.checkDates(now)
				covered, current = true, current || doubt == nil
			}
		}
		if !covered {
			doubt = v.checkUnlisted(cert, issuer)
		}
		if !current {
			unknown = cmp.Or(unknown, doubt)
		}
		cert = issuer
	}
	return unknown
}

// checkUnlisted judges a certificate that no CRL covers.
func (v *Verifier) checkUnlisted(cert, issuer *x509.Certificate) *sec.Refusal {
	for _, s := range v.sources {
		// Until a URL has answered, it may be any issuer's.
		if state := s.state.Load(); len(state.lists) == 0 {
			return refuse(sec.RevocationUnknown, "the CRL %s: %w", s.name, state.err)
		}
	}
	if cert.IsCA || v.responderFor(cert) != "" {
		return nil
	}
	return refuse(sec.RevocationUnknown, "no CRL covers %s: add that of the CA %s", name(cert), name(issuer))
}

// listing returns a CRL that names cert, or nil. A serial number is unique to its
// issuer, so a list's scope limits only what its silence means.
func (v *Verifier) listing(cert, issuer *x509.Certificate) *list {
	for _, l := range v.lists(issuer) {
		if l.has(cert) {
			return l
		}
	}
	return nil
}

// lists returns the CRLs of an issuer.
func (v *Verifier) lists(issuer *x509.Certificate) []*list {
	var found []*list
	for _, s := range v.sources {
		for _, l := range s.state.Load().lists {
			if sameCA(l.issuer, issuer) {
				found = append(found, l)
			}
		}
	}
	return found
}

// responderFor returns the URL to ask about cert, which has validated, or "".
func (v *Verifier) responderFor(cert *x509.Certificate) string {
	if v.cfg.OCSP == OCSPFromCertificate {
		for _, url := range cert.OCSPServer {
			if parseURL(url) != nil {
				return url
			}
		}
		return ""
	}
	if cert.IsCA {
		return "" // a devices' responder does not speak for the CA above
	}
	return v.cfg.OCSP
}
