package pki

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"slices"
	"time"

	"example.com/nfcsec/sec"
)

// Whether a certificate is revoked is the ledger's question, and whether anyone
// vouches for it that of the lists and responders. Where a function here takes a
// nil certificate, it judges any device of that CA, for a forecast.

var errHeld = errors.New("is on hold")

// checkRevocation checks cert and its intermediates. A revocation by any source
// wins; short of that, each source that should know must have a current answer.
func (v *Verifier) checkRevocation(ctx context.Context, deadline time.Time, cert *x509.Certificate, cas path) *sec.Refusal {
	refusal := v.checkKnown(cert, cas, v.cfg.Now())
	if revoked(refusal) && !errors.Is(refusal, errHeld) || refusal == nil && v.ocsp == nil {
		return refusal
	}

	// All questions go out before the first wait, so that a silent server does
	// not use up another's time.
	var fetches []<-chan struct{}
	if refusal != nil {
		for _, s := range v.sources {
			if done := s.hurry(); done != nil {
				fetches = append(fetches, done)
			}
		}
	}
	questions := v.askResponders(cert, cas, false)
	for _, done := range fetches {
		v.await(ctx, deadline, done)
	}
	var silence *sec.Refusal
	for _, q := range questions {
		verdict := q.verdict(ctx, deadline)
		if revoked(verdict) {
			return verdict
		}
		silence = cmp.Or(silence, verdict)
	}
	return cmp.Or(v.checkKnown(cert, cas, v.cfg.Now()), silence)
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

// checkKnown judges cert and its intermediates by what is at hand, and asks nobody.
func (v *Verifier) checkKnown(cert *x509.Certificate, cas path, at time.Time) (unknown *sec.Refusal) {
	for i := range cas {
		if refusal := v.checkLedger(cert, cas[i:], at); refusal != nil {
			return refusal
		}
		unknown = cmp.Or(unknown, v.checkLists(cert, cas[i:], at))
		cert = cas[i].Certificate
	}
	// Taking a root out of the file must not bring back an intermediate that it revoked.
	if top := cas.anchor(); top.name != top.issuer {
		if origin, _ := v.ledger.lookup(cert, &authority{name: top.issuer, marks: []string{alias(top.issuer, top.AuthorityKeyId)}}); origin != "" {
			return revokedBy(cert, origin)
		}
	}
	return unknown
}

// checkLedger refuses a certificate of cas[0] that is revoked, or on hold.
func (v *Verifier) checkLedger(cert *x509.Certificate, cas path, at time.Time) *sec.Refusal {
	if cert == nil {
		return nil
	}
	origin, holds := v.ledger.lookup(cert, cas[0])
	if origin = cmp.Or(origin, v.revokedBySuccessor(cert, cas[0])); origin != "" {
		return revokedBy(cert, origin)
	}
	for _, h := range holds {
		if !v.lifted(h, cert, cas, at) {
			return refuse(sec.Revoked, "%s, serial %s, %w by %s", name(cert), h.Serial, errHeld, h.Origin)
		}
	}
	return nil
}

// revokedBySuccessor returns where a namesake has revoked cert, if its list has taken the place of
// the issuer's. A root with a new key does that, and a remembered list must not vouch against it.
func (v *Verifier) revokedBySuccessor(cert *x509.Certificate, issuer *authority) string {
	if v.published(issuer.id) {
		return ""
	}
	lists := v.lists(issuer.name)
	for _, l := range lists {
		if slices.ContainsFunc(lists, func(own *list) bool { return own.signer.id == issuer.id && own.source == l.source }) {
			if origin, _ := v.ledger.lookup(cert, l.signer); origin != "" {
				return origin
			}
		}
	}
	return ""
}

func revokedBy(cert *x509.Certificate, origin string) *sec.Refusal {
	return refuse(sec.Revoked, "%s, serial %s, is revoked by %s", name(cert), serialOf(cert.SerialNumber), origin)
}

// lifted reports whether a later list, or for a responder's hold a later answer, vouches for cert.
func (v *Verifier) lifted(h hold, cert *x509.Certificate, cas path, at time.Time) bool {
	if h.ByOCSP && v.responderFor(cert) != "" {
		a, _ := v.ocsp.answers.get(answerKey(cert))
		return !a.revoked && a.thisUpdate.After(h.Date)
	}
	return slices.ContainsFunc(v.vouchers(cas, at), func(l *list) bool {
		mention := h.edition
		if l.signer.id != h.signer {
			if v.published(h.signer) {
				return false // the CA keeps a list for each key, and this one is silent on the other's
			}
			mention.Number = nil // each key may count for itself
		}
		if mention.Date.After(at) {
			mention.Date = l.Date // misdated, so the numbers decide
		}
		if len(l.scope.points) > 0 && namesNoPoint(cert) && l.scope.id() != h.Scope {
			return false // it may be another partition's list
		}
		return l.scope.covers(cert) && !l.future(at) && l.follows(mention)
	})
}

// checkLists asks for a current list that covers cert, if there should be one.
func (v *Verifier) checkLists(cert *x509.Certificate, cas path, at time.Time) *sec.Refusal {
	var best *list
	for _, l := range v.vouchers(cas, at) {
		switch {
		case !l.scope.covers(cert):
		case !l.stale(at) && l.checkClock(at) == nil:
			return nil
		case best == nil || l.Date.After(best.Date):
			best = l
		}
	}
	if best == nil {
		return v.checkUnlisted(cert, cas, at)
	}
	if refusal := best.checkClock(at); refusal != nil {
		return refusal
	}
	return refuse(sec.RevocationUnknown, "%s", v.explainStale(best))
}

// checkUnlisted judges a certificate that no CRL covers.
func (v *Verifier) checkUnlisted(cert *x509.Certificate, cas path, at time.Time) *sec.Refusal {
	for _, s := range v.sources {
		// Until a URL has answered, it may be any issuer's.
		if state := s.state.Load(); len(state.lists) == 0 {
			return refuse(sec.RevocationUnknown, "the CRL %s: %w", s.name, state.err)
		}
	}
	switch {
	case len(v.sources) == 0 && v.ocsp == nil, cert != nil && cert.IsCA, v.responderFor(cert) != "":
		return nil
	case len(v.sources) == 0:
		return refuse(sec.RevocationUnknown, "%s names no OCSP responder: configure the responder's URL, or a CRL", name(cert))
	}
	return refuse(sec.RevocationUnknown, "%s", v.explainUnlisted(cas, at))
}

// lists returns the CRLs that bear an issuer's name.
func (v *Verifier) lists(issuer dn) (found []*list) {
	for _, s := range v.sources {
		for _, l := range s.state.Load().lists {
			if l.signer.name == issuer {
				found = append(found, l)
			}
		}
	}
	return found
}

// published reports whether a source still has a list from the CA with that id.
func (v *Verifier) published(signer string) bool {
	return slices.ContainsFunc(v.sources, func(s *source) bool { return slices.Contains(s.state.Load().signers, signer) })
}

// vouchers returns the full lists that speak for cas[0], whatever their dates: its
// own, and those of a CA of its name that is in good standing under the same root (RFC 5280 6.3.3 f).
func (v *Verifier) vouchers(cas path, at time.Time) []*list {
	return slices.DeleteFunc(v.lists(cas[0].name), func(l *list) bool {
		if l.delta || l.signer.id == cas[0].id {
			return l.delta || !l.fits(cas[0])
		}
		return !slices.ContainsFunc(v.cas.named[l.signer.name], func(ca *authority) bool {
			return ca.id == l.signer.id && l.fits(ca) && slices.ContainsFunc(ca.paths, func(p path) bool {
				return p.anchor().id == cas.anchor().id && v.checkDates(nil, p, at) == nil && v.unblemished(p) &&
					p[1:].checkNames(claims(ca.Certificate, false)) == nil // it now stands last on its path (6.1.3 b)
			})
		})
	})
}

// unblemished reports whether no CA on p was ever revoked or held.
func (v *Verifier) unblemished(p path) bool {
	for i := 1; i < len(p); i++ {
		if origin, holds := v.ledger.lookup(p[i-1].Certificate, p[i]); origin != "" || len(holds) > 0 {
			return false
		}
	}
	return true
}

// responderFor returns the URL to ask about cert, which has validated, or "".
func (v *Verifier) responderFor(cert *x509.Certificate) string {
	switch {
	case cert == nil:
		return v.cfg.OCSP
	case v.cfg.OCSP == OCSPFromCertificate:
		for _, url := range cert.OCSPServer {
			if parseURL(url) != nil {
				return url
			}
		}
		return ""
	case cert.IsCA:
		return "" // a devices' responder does not speak for the CA above
	}
	return v.cfg.OCSP
}
