package pki

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/crypto/ocsp"

	"example.com/nfcsec/sec"
)

const (
	maxOCSPResponse = 64 << 10
	maxQueries      = 256 // under way at once
	// A query outlives the tap that caused it, so that a slow answer serves the next.
	queryTimeout = 10 * time.Second
)

// responders asks OCSP responders and remembers their answers (RFC 6960).
type responders struct {
	v       *Verifier
	answers *cache[answer]

	mu      sync.Mutex
	queries map[digest]*query // nil once closed
}

// A query is one request on its way, shared by all who wait for it.
type query struct {
	done   chan struct{}
	answer answer
	err    error
}

// A question is one caller's interest in one certificate.
type question struct {
	v     *Verifier
	url   string
	cert  *x509.Certificate
	known answer // from the cache, or zero
	query *query // nil if known is recent enough
}

// newResponders carries over the revocations that previous has heard of. Its good
// answers are asked for again, since the responder may be another now.
func newResponders(v, previous *Verifier) *responders {
	r := &responders{v: v, answers: newCache[answer](maxRemembered), queries: make(map[digest]*query)}
	if previous != nil && previous.ocsp != nil {
		previous.ocsp.answers.each(func(key digest, a answer) {
			if a.revoked {
				r.answers.put(key, a)
			}
		})
	}
	return r
}

func (r *responders) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queries = nil
}

// ask does not wait.
func (r *responders) ask(url string, cert, issuer *x509.Certificate) *question {
	key := sha256.Sum256(cert.RawTBSCertificate) // the signature is malleable
	q := &question{v: r.v, url: url, cert: cert}
	q.known, _ = r.answers.get(key)
	now := r.v.cfg.Now()
	if q.known.current(now) && now.Sub(q.known.received).Abs() < r.v.cfg.Refresh {
		return q
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if q.query = r.queries[key]; q.query != nil {
		return q
	}
	q.query = &query{done: make(chan struct{})}
	if r.queries == nil || len(r.queries) >= maxQueries {
		q.query.err = errors.New("no more requests can be made for now")
		close(q.query.done)
		return q
	}
	r.queries[key] = q.query
	r.v.work.Go(func() {
		q.query.answer, q.query.err = r.fetch(key, url, cert, issuer)
		r.mu.Lock()
		delete(r.queries, key)
		r.mu.Unlock()
		close(q.query.done)
	})
	return q
}

func (r *responders) fetch(key digest, url string, cert, issuer *x509.Certificate) (answer, error) {
	request, err := ocsp.CreateRequest(cert, issuer, nil)
	if err != nil {
		return answer{}, err
	}
	data, err := r.v.download(url, request, maxOCSPResponse, max(queryTimeout, r.v.cfg.Timeout))
	if err != nil {
		return answer{}, err
	}
	a, err := r.v.parseAnswer(data, cert, issuer)
	if err != nil {
		return answer{}, err
	}
	// Dates have whole seconds, so of two answers of one date the revocation stands.
	if old, ok := r.answers.get(key); ok &&
		(a.thisUpdate.Before(old.thisUpdate) || a.thisUpdate.Equal(old.thisUpdate) && old.revoked && !a.revoked) {
		return answer{}, fmt.Errorf("its answer is no newer than the one of %s", date(old.thisUpdate))
	}
	r.answers.put(key, a)
	return a, nil
}

// verdict waits for the answer. Failing one, an earlier answer serves until its
// own end, and a revocation for good.
func (q *question) verdict(ctx context.Context, deadline time.Time) *sec.Refusal {
	a, err := q.known, error(nil)
	if q.query != nil {
		q.v.await(ctx, deadline, q.query.done)
		select {
		case <-q.query.done:
			if err = q.query.err; err == nil {
				a = q.query.answer
			}
		default:
			err = fmt.Errorf("no answer within %v", q.v.cfg.Timeout)
		}
	}
	switch {
	case a.revoked:
		return refuse(sec.Revoked, "%s, serial %X, is revoked, says the OCSP responder %s",
			name(q.cert), q.cert.SerialNumber, parseURL(q.url).Redacted())
	case err != nil && !a.current(q.v.cfg.Now()):
		return refuse(sec.RevocationUnknown, "asking the OCSP responder %s about %s: %w", parseURL(q.url).Redacted(), name(q.cert), err)
	}
	return nil
}
