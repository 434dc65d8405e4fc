package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// maxCRL bounds a file or a download. 100,000 entries take about 5 MiB as PEM.
const maxCRL = 32 << 20

var (
	errNotFetched = errors.New("it has not been fetched yet")
	errOlder      = errors.New("it is older than the list in use")
)

// A CRLStatus describes one list in use, or a source that has yielded none.
type CRLStatus struct {
	// Source is the file name, or the URL without its password.
	Source string
	// Issuer is the CA's name. It is empty if the source has yielded no list.
	Issuer string
	// NextUpdate is zero if the list names no end.
	ThisUpdate, NextUpdate time.Time
	// Revoked counts the entries.
	Revoked int
	// Err says why the latest reading of the source was not taken, or is nil.
	Err error
}

// CRLs describes the lists in use, in the order of their sources.
func (v *Verifier) CRLs() []CRLStatus {
	var all []CRLStatus
	for _, s := range v.sources {
		s.reread()
		state := s.state.Load()
		if len(state.lists) == 0 {
			all = append(all, CRLStatus{Source: s.name, Err: state.err})
		}
		for _, l := range state.lists {
			all = append(all, CRLStatus{
				Source: s.name, Issuer: l.issuer.Subject.String(),
				ThisUpdate: l.thisUpdate, NextUpdate: l.nextUpdate, Revoked: len(l.serials), Err: state.err,
			})
		}
	}
	return all
}

// A source is one file or URL, and the newest lists that it has ever yielded.
type source struct {
	v        *Verifier
	location string
	name     string // for messages
	remote   bool
	state    atomic.Pointer[sourceState]
	wake     chan struct{} // asks a remote source to fetch

	mu      sync.Mutex
	content digest        // of what state was made from
	stamp   stamp         // a file's, when it was last read
	fetched chan struct{} // closed when the fetch that is wanted or under way ends
	ended   time.Time     // of the last fetch
}

type sourceState struct {
	lists []*list
	err   error
}

func newSource(v *Verifier, location string, previous *Verifier) (*source, error) {
	s := &source{v: v, location: location, name: location}
	state := &sourceState{lists: previous.inheritance(location, v.cfg.CAs)}
	if url := parseURL(location); url != nil {
		s.remote, s.name = true, url.Redacted()
		s.wake, s.fetched = make(chan struct{}, 1), make(chan struct{})
		if len(state.lists) == 0 {
			state.err = errNotFetched
		}
		s.state.Store(state)
		return s, nil
	}
	if strings.Contains(location, "://") {
		return nil, fmt.Errorf("the CRL %q is neither a file nor an http(s) URL", location)
	}

	data, stamp, err := readFile(location)
	if err == nil {
		s.stamp, s.content = stamp, sha256.Sum256(data)
		state.lists, err = s.merge(state.lists, data)
	}
	if err != nil && !errors.Is(err, errOlder) {
		return nil, fmt.Errorf("the CRL %s: %w", location, err)
	}
	s.state.Store(state)
	if err != nil {
		s.fail(state.lists, err)
	}
	return s, nil
}

// inheritance returns v's lists from location whose issuers are among cas. v may be nil.
func (v *Verifier) inheritance(location string, cas []*x509.Certificate) []*list {
	if v == nil {
		return nil
	}
	i := slices.IndexFunc(v.sources, func(s *source) bool { return s.location == location })
	if i < 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(v.sources[i].state.Load().lists), func(l *list) bool {
		return !slices.ContainsFunc(cas, func(ca *x509.Certificate) bool { return sameCA(ca, l.issuer) })
	})
}

// watch keeps the source current until the Verifier is closed.
func (s *source) watch() {
	if s.remote {
		s.watchURL()
	} else {
		s.watchFile()
	}
}

// merge returns held, brought up to date with data. No list is ever dropped:
// otherwise another issuer's list could clear the way for an older one.
func (s *source) merge(held []*list, data []byte) ([]*list, error) {
	lists, err := parseLists(s.name, data, s.v.cfg.CAs)
	if err != nil {
		return held, err
	}
	// A file that was appended to holds older lists too, which is no rollback.
	merged := slices.Clone(held)
	var taken, stale []int
	for _, l := range lists {
		i := slices.IndexFunc(merged, func(m *list) bool { return sameCA(m.issuer, l.issuer) && m.scope.raw == l.scope.raw })
		switch {
		case i < 0:
			taken, merged = append(taken, len(merged)), append(merged, l)
		case l.olderThan(merged[i]):
			stale = append(stale, i)
		default:
			taken, merged[i] = append(taken, i), l
		}
	}
	for _, i := range stale {
		if !slices.Contains(taken, i) {
			return merged, fmt.Errorf("%w, which the CA %s made on %s", errOlder, name(merged[i].issuer), date(merged[i].thisUpdate))
		}
	}
	return merged, nil
}

// update takes the outcome of a reading. The caller holds s.mu for a file, and
// is the one fetching goroutine for a URL.
func (s *source) update(data []byte, err error) {
	held := s.state.Load().lists
	if err != nil {
		s.content = digest{}
		s.fail(held, err)
		return
	}
	content := sha256.Sum256(data)
	if content == s.content {
		return
	}
	s.content = content
	lists, err := s.merge(held, data)
	if err != nil {
		s.fail(lists, err)
		return
	}
	s.state.Store(&sourceState{lists: lists})
	for _, l := range lists {
		if !slices.Contains(held, l) {
			s.v.cfg.Logger.Info("CRL loaded", "crl", s.name, "issuer", l.issuer.Subject.String(),
				"entries", len(l.serials), "next_update", l.nextUpdate)
		}
	}
}

// fail logs a change of state, not each try.
func (s *source) fail(lists []*list, err error) {
	old := s.state.Swap(&sourceState{lists: lists, err: err})
	switch {
	case old.err != nil && rootCause(old.err) == rootCause(err):
	case len(lists) == 0:
		s.v.cfg.Logger.Warn("the CRL is unusable", "crl", s.name, "error", err)
	default:
		s.v.cfg.Logger.Warn("the CRL is unusable: the last good one stays in use", "crl", s.name, "error", err)
	}
}

// rootCause leaves out what differs between tries, such as port numbers.
func rootCause(err error) string {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err.Error()
}
