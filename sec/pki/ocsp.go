package pki

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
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
	asked   *cache[time.Time]

	mu      sync.Mutex
	queries map[digest]*query      // nil once closed
	faults  map[topic]*sec.Refusal // why the last query failed
}

// A topic is what queries are about.
type topic struct {
	ca      string // the id of a CA, for its devices
	madeUp  bool   // for a probe's serial number in place of a device's
	subject digest // or else the answerKey of an intermediate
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

// newResponders carries over the answers that previous has had, if it asked the same responder.
func newResponders(v, previous *Verifier) *responders {
	r := &responders{
		v: v, answers: newCache[answer](maxRemembered), asked: newCache[time.Time](maxRemembered),
		queries: map[digest]*query{}, faults: map[topic]*sec.Refusal{},
	}
	if previous != nil && previous.cfg.OCSP == v.cfg.OCSP {
		r.answers = previous.ocsp.answers
	}
	return r
}

func (r *responders) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queries = nil
}

// askResponders asks about cert and its intermediates, and does not wait. Unlike a
// tap, a routine check asks at most once for each Config.Refresh.
func (v *Verifier) askResponders(cert *x509.Certificate, cas path, routine bool) (questions []*question) {
	for _, issuer := range cas {
		if url := v.responderFor(cert); url != "" {
			if last, _ := v.ocsp.asked.get(answerKey(cert)); !routine || time.Since(last) >= v.cfg.Refresh {
				questions = append(questions, v.ocsp.ask(url, cert, issuer))
			}
		}
		cert = issuer.Certificate
	}
	return questions
}

// answerKey leaves out the signature, which is malleable.
func answerKey(cert *x509.Certificate) digest { return sha256.Sum256(cert.RawTBSCertificate) }

func (r *responders) ask(url string, cert *x509.Certificate, issuer *authority) *question {
	key := answerKey(cert)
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
	r.asked.put(key, time.Now())
	r.v.work.Go(func() {
		q.query.answer, q.query.err = r.fetch(key, url, cert, issuer)
		r.mu.Lock()
		delete(r.queries, key)
		if failure := q.failure(q.query.err); cert.IsCA {
			r.faults[topic{subject: key}] = failure
		} else {
			r.faults[topic{ca: issuer.id}], r.faults[topic{ca: issuer.id, madeUp: true}] = failure, nil
		}
		r.mu.Unlock()
		close(q.query.done)
	})
	return q
}

func (r *responders) post(url string, cert *x509.Certificate, issuer *authority) ([]byte, error) {
	named := *issuer.Certificate
	named.RawSubject = cert.RawIssuer // as the certificate spells it (RFC 6960 4.1.1)
	request, err := ocsp.CreateRequest(cert, &named, nil)
	if err != nil {
		return nil, err
	}
	return r.v.download(url, request, maxOCSPResponse, max(queryTimeout, r.v.cfg.Timeout))
}

func (r *responders) fetch(key digest, url string, cert *x509.Certificate, issuer *authority) (answer, error) {
	data, err := r.post(url, cert, issuer)
	if err != nil {
		return answer{}, err
	}
	a, err := r.v.parseAnswer(data, cert, issuer)
	if err != nil {
		return answer{}, err
	}
	if a.revoked {
		news := report{origin: "the OCSP responder " + parseURL(url).Redacted(), edition: edition{Date: a.thisUpdate}, byOCSP: true}
		if number := []serial{serialOf(cert.SerialNumber)}; a.held {
			news.held = number
		} else {
			news.revoked = number
		}
		_ = r.v.ledger.record(issuer, r.v.cas.named[issuer.name], news) // if it is full, the answer itself still refuses
	}
	// Dates have whole seconds, so of two answers of one date the revocation stands.
	if old, ok := r.answers.get(key); ok &&
		(a.thisUpdate.Before(old.thisUpdate) || a.thisUpdate.Equal(old.thisUpdate) && old.revoked && !a.revoked) {
		return answer{}, fmt.Errorf("its answer is no newer than the one of %s", date(old.thisUpdate))
	}
	r.answers.put(key, a)
	return a, nil
}

// verdict waits for the answer. Failing one, an earlier answer serves until its own end.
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
			err = fmt.Errorf("no answer within %v: check the responder and the network", q.v.cfg.Timeout)
		}
	}
	switch {
	case a.revoked:
		return refuse(sec.Revoked, "%s, serial %s, is revoked, says the OCSP responder %s",
			name(q.cert), serialOf(q.cert.SerialNumber), parseURL(q.url).Redacted())
	case a.current(q.v.cfg.Now()):
		return nil
	}
	return q.failure(err)
}

func (q *question) failure(err error) *sec.Refusal {
	if err == nil {
		return nil
	}
	return refuse(sec.RevocationUnknown, "asking the OCSP responder %s about %s: %w", parseURL(q.url).Redacted(), name(q.cert), err)
}

// fault returns what went wrong when the responders for p were last asked. r may be nil.
func (r *responders) fault(p path) *sec.Refusal {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	fault := cmp.Or(r.faults[topic{ca: p[0].id}], r.faults[topic{ca: p[0].id, madeUp: true}])
	for _, ca := range p[:len(p)-1] {
		fault = cmp.Or(fault, r.faults[topic{subject: answerKey(ca.Certificate)}])
	}
	return fault
}

// watch asks from time to time, so that a responder's fault is known before anyone taps.
func (r *responders) watch(tried chan<- struct{}) {
	for first := true; ; first = false {
		r.probe()
		if first {
			close(tried)
		}
		select {
		case <-time.After(max(r.v.cfg.Refresh, minRetry)):
		case <-r.v.life.Done():
			return
		}
	}
}

// probe asks what taps will: about Config.Own, each intermediate, and a device of each other CA.
func (r *responders) probe() {
	v, sampled := r.v, ""
	var questions []*question
	if v.cfg.Own != nil {
		if paths, err := v.cas.paths(v.cfg.Own); err == nil {
			sampled, questions = paths[0][0].id, v.askResponders(v.cfg.Own, paths[0], false)
		}
	}
	var probes sync.WaitGroup
	defer probes.Wait()
	for _, ca := range v.cas.all {
		switch {
		case len(ca.paths) == 0 || ca.id == sampled:
		case v.cfg.OCSP == OCSPFromCertificate:
			questions = append(questions, v.askResponders(ca.Certificate, ca.paths[0][1:], false)...)
		case !v.cas.issuesCAs(ca):
			probes.Go(func() { r.probeMadeUp(ca) })
		}
	}
	for _, q := range questions {
		if q.query != nil {
			v.await(v.life, time.Now().Add(2*queryTimeout), q.query.done)
		}
	}
}

// probeMadeUp asks about a serial number that ca may never have issued. A sound
// responder may decline that, but what it does sign shows whether it speaks for ca.
func (r *responders) probeMadeUp(ca *authority) {
	v := r.v
	data, err := r.post(v.cfg.OCSP, &x509.Certificate{SerialNumber: big.NewInt(1), RawIssuer: ca.RawSubject}, ca)
	if err == nil {
		if resp, fault := parseResponse(data); fault == nil {
			err = v.checkSigner(resp, ca, v.cfg.Now())
		} else if errors.Is(fault, errMalformedAnswer) {
			err = fault
		}
	}
	var fault *sec.Refusal
	if err != nil {
		fault = refuse(sec.RevocationUnknown, "asking the OCSP responder %s: %w", parseURL(v.cfg.OCSP).Redacted(), err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults[topic{ca: ca.id, madeUp: true}] = fault
}
