package pki

import (
	"crypto/x509"
	"fmt"
	"sync"
)

// maxRevocations bounds a ledger. Only a CA can fill it, and an entry takes about 100 octets.
const maxRevocations = 1 << 22

// A Ledger holds each revocation that its Verifiers have read, and never drops one.
// Lists and answers come and go, and decide only who is vouched for.
//
// The zero value is empty, and lives in memory alone. It is safe for concurrent use.
type Ledger struct {
	mu    sync.RWMutex
	books map[string]*book // by the id of the CA that signed
	size  int

	store store
}

// A book holds what one key has revoked under one name.
type book struct {
	subject string            // for whoever reads the file
	name    string            // the fingerprint of the CA's dn
	marks   []string          // of the CAs that it has ever spoken for, so that no change of the CA file loses it one
	revoked map[serial]string // to the words for where that was read
	held    map[holdKey]hold
}

// A responder's hold and a list's are lifted apart, since either may be the slower.
type holdKey struct {
	Serial serial `json:"serial"`
	ByOCSP bool   `json:"ocsp,omitempty"`
}

// A hold is a revocation that a later list can lift (RFC 5280 5.3.1). It is never
// removed either: it is in force unless a list at hand follows its last mention.
type hold struct {
	holdKey
	edition
	Origin string `json:"origin"`
	Scope  string `json:"scope,omitempty"` // see scope.id
	signer string
}

// A report is what one list or answer says.
type report struct {
	origin        string // completes the words "revoked by"
	edition       edition
	scope         scope
	revoked, held []serial
	byOCSP        bool
}

// record enters what a CA has signed, and has it saved. kin holds the CAs of that name.
func (l *Ledger) record(signer *authority, kin []*authority, r report) error {
	if len(r.revoked)+len(r.held) == 0 {
		return nil
	}
	l.mu.Lock()
	b := l.open(signer.id, signer.Subject.String(), fingerprint(string(signer.name)))
	changed := b.mark(union(signer.marks, []string{alias(signer.name, signer.SubjectKeyId)})...)
	changed = b.meet(kin) || changed
	changed = l.revoke(b, r.origin, r.revoked) || changed
	for _, number := range r.held {
		changed = l.hold(b, hold{holdKey: holdKey{number, r.byOCSP}, edition: r.edition, Origin: r.origin, Scope: r.scope.id()}) || changed
	}
	full := l.size >= maxRevocations
	l.mu.Unlock()
	if changed {
		l.changed()
	}
	if full {
		return fmt.Errorf("more than %d revocations have been read, which is the limit: move to a new CA and a new state folder", maxRevocations)
	}
	return nil
}

// introduce notes which of a new set of CAs the books speak for.
func (l *Ledger) introduce(cas []*authority) {
	changed := false
	l.mu.Lock()
	for _, b := range l.books {
		changed = b.meet(cas) || changed
	}
	l.mu.Unlock()
	if changed {
		l.changed()
	}
}

// lookup returns where cert, which issuer signed, was revoked for good, or else its holds.
func (l *Ledger) lookup(cert *x509.Certificate, issuer *authority) (origin string, holds []hold) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if len(l.books) == 0 {
		return "", nil
	}
	name, number := fingerprint(string(issuer.name)), serialOf(cert.SerialNumber)
	for id, b := range l.books {
		if b.name != name || !overlap(b.marks, issuer.marks) {
			continue
		}
		if origin, ok := b.revoked[number]; ok {
			return origin, nil
		}
		for _, byOCSP := range []bool{false, true} {
			if h, ok := b.held[holdKey{number, byOCSP}]; ok {
				h.signer = id
				holds = append(holds, h)
			}
		}
	}
	return "", holds
}

// The methods below need Ledger.mu, and report whether they changed anything.

func (l *Ledger) open(id, subject, name string) *book {
	if l.books == nil {
		l.books = map[string]*book{}
	}
	if l.books[id] == nil {
		l.books[id] = &book{subject: subject, name: name, revoked: map[serial]string{}, held: map[holdKey]hold{}}
	}
	return l.books[id]
}

func (b *book) mark(marks ...string) bool {
	before := len(b.marks)
	b.marks = union(b.marks, marks)
	return len(b.marks) > before
}

func (b *book) meet(cas []*authority) (changed bool) {
	for _, ca := range cas {
		if overlap(b.marks, ca.marks) && b.name == fingerprint(string(ca.name)) {
			changed = b.mark(ca.key) || changed
		}
	}
	return changed
}

func (l *Ledger) revoke(b *book, origin string, serials []serial) (changed bool) {
	for _, number := range serials {
		if _, known := b.revoked[number]; !known && l.size < maxRevocations {
			b.revoked[number], changed = origin, true
			l.size++
		}
	}
	return changed
}

func (l *Ledger) hold(b *book, h hold) bool {
	old, known := b.held[h.holdKey]
	if known {
		if h.edition = h.latest(old.edition); h.Date.Equal(old.Date) && (h.Number == nil || old.Number != nil && h.Number.Cmp(old.Number) == 0) {
			return false
		}
	} else if l.size++; l.size > maxRevocations {
		return false
	}
	b.held[h.holdKey] = h
	return true
}
