package service

import (
	"bytes"
	"context"
	"crypto/x509"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"example.com/nfcsec/sec/pki"
)

const (
	day = 24 * time.Hour
	// A warning starts in the last quarter of a lifetime, but no sooner than this.
	maxNotice   = 30 * day
	expiryCheck = time.Minute
)

// CheckTime is how long --check waits for the servers that a configuration names.
const CheckTime = 5 * time.Second

// An Expiry is something of the site's own that runs out. Its kind and name
// become labels, so neither may come from a peer.
type Expiry struct {
	Kind     string // certificate, ca, crl or ttp-certificate
	Name     string
	From, To time.Time
}

// CertificateExpiry describes a certificate, named by its subject.
func CertificateExpiry(kind string, cert *x509.Certificate) Expiry {
	return Expiry{Kind: kind, Name: cert.Subject.String(), From: cert.NotBefore, To: cert.NotAfter}
}

// VerifierExpiries describes the CAs and the CRLs of v.
func VerifierExpiries(v *pki.Verifier) []Expiry {
	var all []Expiry
	cas := v.CAs()
	for _, ca := range cas {
		// A CA that was renewed lasts as long as its latest certificate. A new key does nothing for the old one's badges.
		if !slices.ContainsFunc(cas, func(later *x509.Certificate) bool {
			return later.NotAfter.After(ca.NotAfter) && later.Subject.String() == ca.Subject.String() &&
				bytes.Equal(later.RawSubjectPublicKeyInfo, ca.RawSubjectPublicKeyInfo)
		}) {
			all = append(all, CertificateExpiry("ca", ca))
		}
	}
	for _, crl := range v.CRLs() {
		if !crl.NextUpdate.IsZero() {
			all = append(all, Expiry{Kind: "crl", Name: crl.Source, From: crl.ThisUpdate, To: crl.NextUpdate})
		}
	}
	return all
}

func (e Expiry) same(other Expiry) bool { return e.Kind == other.Kind && e.Name == other.Name }

// soonest keeps, of each kind and name, the one that ends first.
func soonest(all []Expiry) []Expiry {
	var kept []Expiry
	for _, e := range all {
		if i := slices.IndexFunc(kept, e.same); i < 0 {
			kept = append(kept, e)
		} else if e.To.Before(kept[i].To) {
			kept[i] = e
		}
	}
	return kept
}

func (e Expiry) due(now time.Time) bool { return e.To.Sub(now) <= min(maxNotice, e.To.Sub(e.From)/4) }

// Warning returns a sentence about e if it is not yet valid, near its end or past it, and otherwise "".
func (e Expiry) Warning(now time.Time) string {
	const layout = "2006-01-02 15:04 UTC"
	switch what := "the " + e.Kind + " " + strconv.Quote(e.Name); {
	case now.Before(e.From):
		return what + " is not valid until " + e.From.UTC().Format(layout) + ": if that is past, this machine's clock is wrong, so set it"
	case now.After(e.To):
		return what + " ran out on " + e.To.UTC().Format(layout) + ": " + e.remedy()
	case e.due(now):
		return what + " runs out on " + e.To.UTC().Format(layout) + ": " + e.remedy()
	}
	return ""
}

func (e Expiry) remedy() string {
	switch e.Kind {
	case "crl":
		return "issue a new one, as with `nfcsec ca crl`, and copy it here"
	case "certificate":
		return "renew it, then reload"
	}
	return "renew it, copy it to each machine that has it, then reload"
}

// WarnOfExpiry logs, once a day until ctx ends, each thing that is near its end
// or past it. It calls list at once, then every minute.
func WarnOfExpiry(ctx context.Context, log *slog.Logger, list func() []Expiry) {
	type warning struct {
		kind, name string
		end        int64
		past       bool
	}
	ticker := time.NewTicker(expiryCheck)
	defer ticker.Stop()
	var warned map[warning]time.Time
	for {
		now, standing := time.Now(), make(map[warning]time.Time)
		for _, e := range soonest(list()) {
			left := e.To.Sub(now)
			if !e.due(now) {
				continue
			}
			w := warning{e.Kind, e.Name, e.To.Unix(), left < 0}
			if standing[w] = warned[w]; now.Sub(standing[w]) < day {
				continue
			}
			standing[w] = now
			attrs := []any{"kind", e.Kind, "name", e.Name, "expires", e.To.UTC(), "remedy", e.remedy()}
			if w.past {
				log.Error("a credential has expired", attrs...)
			} else {
				log.Warn("a credential expires soon", append(attrs, "left", left.Round(time.Minute))...)
			}
		}
		warned = standing
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// ExpiryCollector gives namespace_expiry_seconds{kind, name}, from list at each scrape.
func ExpiryCollector(namespace string, list func() []Expiry) prometheus.Collector {
	desc := prometheus.NewDesc(namespace+"_expiry_seconds",
		"Time until a certificate or CRL runs out; negative once it has.", []string{"kind", "name"}, nil)
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		for _, e := range soonest(list()) {
			// Unlike a Duration, this holds a date in the year 9999.
			left := float64(e.To.Unix() - time.Now().Unix())
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, left, e.Kind, strings.ToValidUTF8(e.Name, "?"))
		}
	})
}
