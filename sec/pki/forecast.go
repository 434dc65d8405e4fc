package pki

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"example.com/nfcsec/sec"
)

const (
	// An end is warned of in the last quarter of a lifetime, but no sooner than this.
	maxNotice    = 30 * 24 * time.Hour
	outlookPause = time.Minute
)

// Settle waits until each CRL's URL and the OCSP responder have been tried once,
// or ctx ends. [Verifier.Warnings] then tells how they did.
func (v *Verifier) Settle(ctx context.Context) {
	for _, try := range v.firstTries {
		select {
		case <-try.ended:
		case <-ctx.Done():
		case <-v.life.Done():
		}
	}
}

// Warnings returns a sentence, with its cause and its fix, on each thing that
// refuses all of a CA's devices or soon will, or that hides a revocation. It
// puts the questions that Verify puts, so that it cannot differ from a tap. It
// does not wait for the network.
func (v *Verifier) Warnings() []string {
	v.reread()
	found := v.outlook()
	for _, try := range v.firstTries {
		select {
		case <-try.ended:
		default:
			if time.Since(v.began) > v.cfg.Timeout {
				found.add("", try.silence)
			}
		}
	}
	for _, s := range v.sources {
		switch state := s.state.Load(); {
		case state.err != nil && state.partly:
			found.add("a part of the CRL "+s.name+" was not taken: ", state.err.Error())
		case state.err != nil:
			found.add("the CRL "+s.name+" was not taken: ", state.err.Error())
		}
	}
	found.add("", v.allowed.warning())
	return found
}

type warnings []string

// add passes over a cause that is empty, or that an earlier warning has given.
func (w *warnings) add(preface, cause string) {
	if cause != "" && !slices.ContainsFunc(*w, func(earlier string) bool { return strings.Contains(earlier, cause) }) {
		*w = append(*w, preface+cause)
	}
}

// outlook returns the warnings that no event brings to the log.
func (v *Verifier) outlook() (found warnings) {
	now := v.cfg.Now()
	for _, ca := range v.cas.all {
		found.add("", v.forecast(ca, now))
	}
	found.add("this device's own certificate would not pass here, so others like it will not: ", v.checkOwn(now))
	for _, s := range v.sources {
		for _, l := range s.state.Load().lists {
			found.add("", v.checkUpkeep(l, now))
			found.add("", v.checkDeltas(l))
		}
	}
	found.add("", v.ledger.warning())
	return found
}

// logOutlook logs each warning when it arises, until the Verifier is closed.
func (v *Verifier) logOutlook() {
	v.Settle(v.life)
	for logged := map[string]bool{}; v.life.Err() == nil; {
		standing := map[string]bool{}
		for _, warning := range v.outlook() {
			timeless := strings.Join(strings.FieldsFunc(warning, unicode.IsDigit), "")
			if standing[timeless] = true; !logged[timeless] {
				v.cfg.Logger.Warn("check the CAs and their lists", "detail", warning)
			}
		}
		logged = standing
		select {
		case <-time.After(outlookPause):
		case <-v.life.Done():
		}
	}
}

// forecast says when and why all the devices of ca's CA will be refused, or is "".
func (v *Verifier) forecast(ca *authority, now time.Time) string {
	twins := slices.DeleteFunc(slices.Clone(v.cas.named[ca.name]), func(other *authority) bool { return other.id != ca.id })
	var paths []path
	for _, twin := range twins {
		paths = append(paths, twin.paths...)
	}
	switch {
	case ca != twins[0]:
		return ""
	case len(paths) == 0:
		return fmt.Sprintf("every certificate of the CA %s is refused: %v", ca.label, ca.fault)
	}
	for _, at := range v.turningPoints(now) {
		refusal, unknown := v.judge(nil, paths, at, func(p path) *sec.Refusal {
			return cmp.Or(v.checkKnown(nil, p, at), v.ocsp.fault(p))
		})
		if refusal == nil {
			continue
		}
		verb, fate, which := "is", "refused", "of the CA "+ca.label
		if at.After(now) {
			verb = "will be"
		}
		if unknown != nil && v.cfg.AllowUnknown {
			refusal, fate = unknown, "admitted with no check for revocation"
		}
		if v.cas.issuesCAs(ca) {
			which = "that the CA " + ca.label + " issues to a device itself"
		}
		return fmt.Sprintf("every certificate %s %s %s: %v", which, verb, fate, refusal.Err)
	}
	var lists []*list
	for _, p := range paths {
		lists = append(lists, v.vouchers(p, now)...)
	}
	return cmp.Or(v.checkLost(ca, lists), checkBorrowed(ca, lists))
}

// turningPoints returns now, and the moment after each end that is near enough to warn of.
func (v *Verifier) turningPoints(now time.Time) []time.Time {
	points := []time.Time{now}
	for _, ca := range v.cas.all {
		if due(ca.NotBefore, ca.NotAfter, now) && !now.After(ca.NotAfter) {
			points = append(points, ca.NotAfter.Add(time.Second))
		}
		for _, l := range v.lists(ca.name) {
			if due(l.Date, l.nextUpdate, now) && !l.stale(now) {
				points = append(points, l.nextUpdate.Add(time.Second))
			}
		}
	}
	slices.SortFunc(points, time.Time.Compare)
	return slices.CompactFunc(points, time.Time.Equal)
}

func due(from, to, now time.Time) bool {
	return !to.IsZero() && to.Sub(now) <= min(maxNotice, to.Sub(from)/4)
}

// checkOwn takes Config.Own for a sample of what its CA issues. Its dates are its own affair.
func (v *Verifier) checkOwn(now time.Time) string {
	own := v.cfg.Own
	if own == nil || v.cas.named[parseDN(own.RawIssuer)] == nil {
		return ""
	}
	paths, err := v.cas.paths(own)
	if err != nil {
		return err.Error()
	}
	if refusal, _ := v.judge(nil, paths, now, func(p path) *sec.Refusal { return v.checkKnown(own, p, now) }); refusal != nil {
		return refusal.Err.Error()
	}
	return ""
}

// checkUpkeep warns of a list that is misdated or running out, though others keep
// its CA going: it may be a partition, or a delta. A retired key's list may lapse.
func (v *Verifier) checkUpkeep(l *list, now time.Time) string {
	if refusal := l.checkClock(now); refusal != nil {
		return refusal.Err.Error()
	}
	if !due(l.Date, l.nextUpdate, now) || slices.ContainsFunc(v.lists(l.signer.name), func(next *list) bool {
		return next.signer.kin(l.signer) && next.signer.NotBefore.After(l.signer.NotBefore) && !due(next.Date, next.nextUpdate, now)
	}) {
		return ""
	}
	return v.explainStale(l)
}

func (v *Verifier) checkDeltas(l *list) string {
	if !l.hasDeltas || l.delta || slices.ContainsFunc(v.lists(l.signer.name), func(d *list) bool { return d.delta && d.signer.id == l.signer.id }) {
		return ""
	}
	return fmt.Sprintf("the CRL %s points to delta lists, and a revocation on one of those is not seen until the next full list: "+
		"give the delta list's file or URL too", l.source)
}

// checkLost warns of a CA that only a remembered list vouches for, as when a bundle
// has lost a part, or a root's new key has written over the old key's list.
func (v *Verifier) checkLost(ca *authority, lists []*list) string {
	if len(lists) == 0 || slices.ContainsFunc(lists, func(l *list) bool { return v.published(l.signer.id) }) {
		return ""
	}
	return fmt.Sprintf("the CRL %s no longer has a list of the CA %s, so its new revocations go unseen, and its devices may be refused after a restart: "+
		"put a list from that CA's own key there, or take the CA out of the CA file and reload", lists[0].source, ca.label)
}

// checkBorrowed warns of a new key that only an older key's list vouches for. Some
// CAs keep a list for each key, and the new key's revocations would then go unseen.
func checkBorrowed(ca *authority, lists []*list) string {
	if len(lists) == 0 || slices.ContainsFunc(lists, func(l *list) bool { return l.signer.id == ca.id || !l.signer.NotBefore.Before(ca.NotBefore) }) {
		return ""
	}
	return fmt.Sprintf("the CA %s is checked only against the CRL of its older key: if the new key signs a list of its own, give that too", ca.label)
}

// explainStale gives the advice that has not been followed yet.
func (v *Verifier) explainStale(l *list) string {
	fix := "have the CA issue a new one, as with `nfcsec ca crl`, and put it there"
	for _, s := range v.sources {
		switch state := s.state.Load(); {
		case s.name != l.source || state.err == nil:
		case state.partly:
			fix += ", unless it is the part there that was not taken: " + state.err.Error()
		default:
			fix = "what is there now was not taken: " + state.err.Error()
		}
	}
	return fmt.Sprintf("the CRL %s %s: %s", l.source, v.ends("ran out", "runs out", l.nextUpdate), fix)
}

// explainUnlisted says why no list covers a device of cas[0], though one may have been given.
func (v *Verifier) explainUnlisted(cas path, at time.Time) string {
	ca := cas[0]
	if lists := v.vouchers(cas, at); len(lists) > 0 {
		return fmt.Sprintf("the CRL %s covers only %v: give also the list of the CA %s that covers its other devices", lists[0].source, lists[0].scope, ca.label)
	}
	for _, s := range v.sources {
		if err := s.state.Load().err; err != nil {
			return fmt.Sprintf("no CRL of the CA %s is in use: add it, unless it is the one in %s that was not taken: %v", ca.label, s.name, err)
		}
	}
	if lists := v.lists(ca.name); len(lists) > 0 {
		l := lists[0]
		switch {
		case l.delta:
			return fmt.Sprintf("the CRL %s: %v", l.source, errDeltaAlone)
		case l.signer.id == ca.id:
			return fmt.Sprintf("the CRL %s names another certificate of the CA %s as its signer: have the CA issue a list that names only its key", l.source, ca.label)
		}
		return fmt.Sprintf("the CRL %s is signed by another key than that of the CA %s, and the two are not both valid under one root in the CA file: "+
			"give a list from this CA's own key", l.source, ca.label)
	}
	return fmt.Sprintf("none of the CRLs is its issuer's: add that of the CA %s", ca.label)
}
