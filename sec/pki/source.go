package pki

import (
	"cmp"
	"crypto/sha256"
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
	errNotFetched = errors.New("it has not been fetched yet: if that lasts, check the URL, the server and the network")
	errOlder      = errors.New("it is older than the list in use")
	errDeltaAlone = errors.New("this is a delta CRL: give the full one too")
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
	// Err says why the latest reading of the source was not taken whole, or is nil.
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
				Source: s.name, Issuer: l.signer.Subject.String(),
				ThisUpdate: l.Date, NextUpdate: l.nextUpdate, Revoked: l.entries, Err: state.err,
			})
		}
	}
	return all
}

// A source is one file or URL, and the best lists that it has yielded.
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
	lists   []*list
	err     error
	signers []string // the ids of the CAs that the source last had lists of
	partly  bool     // err concerns only some of the latest reading's lists
}

func newSource(v *Verifier, location string, previous *Verifier) (*source, error) {
	s := &source{v: v, location: location, name: location}
	state := &sourceState{lists: previous.inheritance(location, v.cas)}
	if url := parseURL(location); url != nil {
		s.remote, s.name = true, url.Redacted()
		s.wake, s.fetched = make(chan struct{}, 1), make(chan struct{})
		if len(state.lists) == 0 {
			state.lists = s.recall()
		}
		if len(state.lists) == 0 {
			state.err = errNotFetched
		}
		for _, l := range state.lists {
			state.signers = append(state.signers, l.signer.id)
		}
		s.state.Store(state)
		return s, nil
	}
	if scheme, _, found := strings.Cut(location, "://"); found { // the rest may hold a password
		return nil, fmt.Errorf("the CRL that starts with %.20q is neither a file nor an http(s) URL", scheme+"://")
	}

	s.state.Store(state)
	data, stamp, err := readFile(location, maxCRL)
	if err == nil {
		s.stamp, s.content = stamp, sha256.Sum256(data)
		state = s.take(state, data)
		err = state.err
	}
	// A list that names another signer has always let a daemon start, so it gets only a warning.
	if err != nil && !state.partly && !errors.Is(err, errOlder) && !errors.Is(err, errOtherSigner) {
		return nil, fmt.Errorf("the CRL %s: %w", location, err)
	}
	s.publish(state)
	return s, nil
}

// inheritance returns v's lists from location whose signers are among cas. v may be nil.
func (v *Verifier) inheritance(location string, cas *authorities) []*list {
	if v == nil {
		return nil
	}
	i := slices.IndexFunc(v.sources, func(s *source) bool { return s.location == location })
	if i < 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(v.sources[i].state.Load().lists), func(l *list) bool {
		return !slices.ContainsFunc(cas.named[l.signer.name], func(ca *authority) bool { return ca.id == l.signer.id })
	})
}

// recall returns the lists that an earlier process fetched. They are verified again.
func (s *source) recall() []*list {
	readings, _ := s.read(slices.Concat(s.v.ledger.keptLists(s.location)...))
	return choose(nil, readings, s.v.cfg.Now())
}

// watch keeps the source current until the Verifier is closed.
func (s *source) watch() {
	if s.remote {
		s.watchURL()
	} else {
		s.watchFile()
	}
}

// read enters all that data revokes in the ledger, and returns its lists that are fit to keep.
func (s *source) read(data []byte) (fit []reading, fault error) {
	readings, fault := s.v.cas.parseLists(s.name, data)
	for _, r := range readings {
		err := s.v.ledger.record(r.signer, s.v.cas.named[r.signer.name], report{
			origin: fmt.Sprintf("the CRL %s of %s", s.name, date(r.Date)), edition: r.edition, scope: r.scope, revoked: r.revoked, held: r.held,
		})
		if r.delta && len(readings) == 1 && len(s.v.cfg.CRLs) == 1 {
			err = cmp.Or(err, errDeltaAlone)
		}
		if fault = cmp.Or(err, fault); err == nil && r.unfit == nil {
			fit = append(fit, r)
		}
	}
	return fit, fault
}

// take returns the state that follows from reading data, after old.
func (s *source) take(old *sourceState, data []byte) *sourceState {
	now, held := s.v.cfg.Now(), old.lists
	readings, fault := s.read(data)
	state := &sourceState{lists: choose(held, readings, now), err: fault, partly: len(readings) > 0}
	taken := func(l *list) bool { return !slices.Contains(held, l) }
	for _, r := range readings {
		state.signers = append(state.signers, r.signer.id)
		inUse := slices.DeleteFunc(slices.Clone(state.lists), func(l *list) bool { return l.series() != r.series() })
		switch {
		case s.remote && slices.Contains(inUse, r.list):
			s.v.ledger.keepList(s.location, fmt.Sprint(r.series(), r.future(now)), r.raw)
		case !slices.ContainsFunc(inUse, taken): // a file that was appended to holds older lists too, which is no rollback
			state.partly = false
			state.err = fmt.Errorf("%w, which the CA %s made on %s: publish the CA's latest", errOlder, r.signer.label, date(inUse[0].Date))
		}
	}
	if state.err != nil { // what seems gone may only be damaged
		state.signers = union(state.signers, old.signers)
	}
	return state
}

// choose returns the lists to use: the best of each series, and beside it those from the
// future that the source still has. A series that the source has lost stays in use, lest
// its CA go unchecked, until it is stale and the same issuer has another there.
func choose(held []*list, readings []reading, now time.Time) (chosen []*list) {
	all := slices.DeleteFunc(slices.Clone(held), func(l *list) bool {
		if slices.ContainsFunc(readings, func(r reading) bool { return r.series() == l.series() }) {
			return l.future(now)
		}
		return l.stale(now) && slices.ContainsFunc(readings, func(r reading) bool {
			return !r.delta && r.signer.kin(l.signer) && (!r.scope.onlyLeaves || l.scope.onlyLeaves)
		})
	})
	for _, r := range readings {
		all = append(all, r.list)
	}
	for _, l := range all {
		i := slices.IndexFunc(chosen, func(c *list) bool { return c.series() == l.series() && !c.future(now) })
		switch {
		case i < 0 || l.future(now):
			chosen = append(chosen, l)
		case !chosen[i].outranks(l, now):
			chosen[i] = l
		}
	}
	return chosen
}

// update takes the outcome of a reading. The caller holds s.mu for a file, and
// is the one fetching goroutine for a URL.
func (s *source) update(data []byte, err error) {
	old := s.state.Load()
	if err != nil {
		s.content = digest{}
		s.publish(&sourceState{lists: old.lists, signers: old.signers, err: err})
		return
	}
	content := sha256.Sum256(data)
	if content == s.content {
		return
	}
	s.content = content
	state := s.take(old, data)
	s.publish(state)
	for _, l := range state.lists {
		if !slices.Contains(old.lists, l) {
			s.v.cfg.Logger.Info("CRL loaded", "crl", s.name, "issuer", l.signer.Subject.String(), "entries", l.entries, "next_update", l.nextUpdate)
		}
	}
}

// publish logs a change of fault, not each try.
func (s *source) publish(state *sourceState) {
	switch old := s.state.Swap(state); {
	case state.err == nil || old.err != nil && rootCause(old.err) == rootCause(state.err):
	case state.partly:
		s.v.cfg.Logger.Warn("a part of the CRL is unusable: the rest is taken", "crl", s.name, "error", state.err)
	case len(state.lists) == 0:
		s.v.cfg.Logger.Warn("the CRL is unusable", "crl", s.name, "error", state.err)
	default:
		s.v.cfg.Logger.Warn("the CRL is unusable: the last good one stays in use", "crl", s.name, "error", state.err)
	}
}

// rootCause leaves out what differs between tries, such as port numbers.
func rootCause(err error) string {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err.Error()
}
