package pki

import (
	"crypto/x509"
	"math/big"
	"time"

	"example.com/nfcsec/sec"
)

// plainlyAhead is how far in the future a CA's date shows our clock, or the CA's, to be wrong.
const plainlyAhead = 24 * time.Hour

// A list is a CRL whose signature was good, without its entries: those are in the
// ledger. So it can only vouch. It never changes.
type list struct {
	source   string
	signer   *authority
	signerID []byte // its authority key identifier
	scope    scope
	edition
	nextUpdate       time.Time
	entries          int
	delta, hasDeltas bool
}

// An edition tells a CA's lists apart. Neither part can be relied on alone: a
// restored CA's numbers fall back, and a CA's clock can be wrong.
type edition struct {
	Date   time.Time `json:"date"`
	Number *big.Int  `json:"number,omitempty"`
}

// compare returns how e's date and number compare with other's. A missing number is equal to any.
func (e edition) compare(other edition) (byDate, byNumber int) {
	if e.Number != nil && other.Number != nil {
		byNumber = e.Number.Cmp(other.Number)
	}
	return e.Date.Compare(other.Date), byNumber
}

// follows reports whether e is beyond doubt the later.
func (e edition) follows(other edition) bool {
	byDate, byNumber := e.compare(other)
	return byDate >= 0 && byNumber >= 0 && byDate+byNumber > 0
}

// latest returns an edition that whatever follows both follows, and nothing else.
func (e edition) latest(other edition) edition {
	byDate, byNumber := e.compare(other)
	if byDate < 0 {
		e.Date = other.Date
	}
	if byNumber < 0 || e.Number == nil {
		e.Number = other.Number
	}
	return e
}

// series is the same for lists that replace each other.
func (l *list) series() string {
	if l.delta {
		return l.signer.id + l.scope.raw + "+"
	}
	return l.signer.id + l.scope.raw
}

// fits reports whether ca, a certificate for the signer's key, may have signed l.
func (l *list) fits(ca *authority) bool {
	return mayUse(ca.Certificate, x509.KeyUsageCRLSign) && ca.identifiedBy(l.signerID)
}

func (l *list) future(at time.Time) bool { return l.Date.After(at) }
func (l *list) stale(at time.Time) bool  { return !l.nextUpdate.IsZero() && at.After(l.nextUpdate) }

// outranks orders two lists of one series, neither from the future.
func (l *list) outranks(other *list, at time.Time) bool {
	switch {
	case l.follows(other.edition) || other.follows(l.edition):
		return l.follows(other.edition)
	case l.stale(at) != other.stale(at):
		return other.stale(at)
	}
	return l.Date.After(other.Date)
}

func (l *list) checkClock(at time.Time) *sec.Refusal {
	if l.Date.Sub(at) > plainlyAhead {
		return refuse(sec.WrongClock, "the clock reads %s, but the CRL %s was made on %s: set the clock, or else the CA's and issue a new list",
			date(at), l.source, date(l.Date))
	}
	return nil
}
