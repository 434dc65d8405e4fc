package ttpd

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/ttp"
)

const (
	namespace = "nfcsec_ttp"
	valid     = "valid"
)

// A monitor counts and logs what the server does. Anyone can send datagrams, so
// every label comes from a fixed set, and the log has a budget.
type monitor struct {
	log      *slog.Logger
	registry *prometheus.Registry
	requests map[ttp.Outcome]prometheus.Counter
	verdicts *prometheus.CounterVec
	duration prometheus.Histogram
	reloadOK prometheus.Gauge

	refusals *rate.Limiter
	unlogged atomic.Int64                    // refusals since the last one logged
	troubles map[ttp.Outcome]*rate.Sometimes // for outcomes worth a warning
}

func newMonitor(t *TTP) *monitor {
	requests := prometheus.NewCounterVec(prometheus.CounterOpts{
		Namespace: namespace, Name: "requests_total", Help: "Datagrams received, by what became of them.",
	}, []string{"outcome"})
	m := &monitor{
		log:      t.cfg.Logger,
		registry: service.NewRegistry(namespace),
		requests: make(map[ttp.Outcome]prometheus.Counter),
		verdicts: prometheus.NewCounterVec(prometheus.CounterOpts{
			Namespace: namespace, Name: "verdicts_total", Help: "Certificates judged for handshakes, by verdict. Probes are left out.",
		}, []string{"verdict"}),
		duration: prometheus.NewHistogram(prometheus.HistogramOpts{
			Namespace: namespace, Name: "request_duration_seconds", Help: "Time from a request's arrival to its answer.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 8),
		}),
		reloadOK: prometheus.NewGauge(prometheus.GaugeOpts{
			Namespace: namespace, Name: "last_reload_successful", Help: "0 while the files that a reload refused are not in use.",
		}),
		refusals: rate.NewLimiter(10, 100),
		troubles: make(map[ttp.Outcome]*rate.Sometimes),
	}
	for _, outcome := range []ttp.Outcome{ttp.Answered, ttp.Malformed, ttp.Limited, ttp.Overloaded, ttp.Failed} {
		m.requests[outcome] = requests.WithLabelValues(string(outcome))
	}
	for _, outcome := range []ttp.Outcome{ttp.Limited, ttp.Overloaded, ttp.Failed} {
		m.troubles[outcome] = &rate.Sometimes{Interval: time.Minute}
	}
	for _, verdict := range []sec.Reason{valid, sec.Untrusted, sec.Expired, sec.Revoked, sec.RevocationUnknown, sec.WrongClock} {
		m.verdicts.WithLabelValues(string(verdict))
	}
	m.reloadOK.Set(1)
	failing := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Namespace: namespace, Name: "crl_sources_failing", Help: "CRL files and URLs whose latest reading was not taken.",
	}, func() float64 {
		sources := make(map[string]bool)
		for _, crl := range t.files.Load().Verifier.CRLs() {
			if crl.Err != nil {
				sources[crl.Source] = true
			}
		}
		return float64(len(sources))
	})
	m.registry.MustRegister(requests, m.verdicts, m.duration, m.reloadOK, failing, service.ExpiryCollector(namespace, t.expiries))
	return m
}

func (m *monitor) reloaded(err error) {
	if err != nil {
		m.reloadOK.Set(0)
	} else {
		m.reloadOK.Set(1)
	}
}

func (m *monitor) observe(e ttp.Event) {
	m.requests[e.Outcome].Inc()
	if trouble := m.troubles[e.Outcome]; trouble != nil {
		trouble.Do(func() {
			log := m.log.With("outcome", e.Outcome, "source", e.Source.Addr().Unmap())
			if e.Err != nil {
				log = log.With("error", e.Err)
			}
			log.Warn("requests go unanswered")
		})
	}
	if e.Outcome != ttp.Answered {
		return
	}
	m.duration.Observe(e.Elapsed.Seconds())
	if len(e.Verdicts) < 2 {
		return // a probe
	}
	for i, v := range e.Verdicts {
		if v.Refusal == nil {
			m.verdicts.WithLabelValues(valid).Inc()
			continue
		}
		m.verdicts.WithLabelValues(string(v.Refusal.Reason)).Inc()
		if !m.refusals.Allow() {
			m.unlogged.Add(1)
			continue
		}
		attrs := []any{
			"source", e.Source.Addr().Unmap(), "role", []sec.Role{sec.Sender, sec.Recipient}[i],
			"peer", fmt.Sprintf("%.100s", v.Certificate.Subject.CommonName),
			"reason", v.Refusal.Reason, "serial", printable.Serial(v.Certificate.SerialNumber), "error", v.Refusal.Err,
		}
		if n := m.unlogged.Swap(0); n > 0 {
			attrs = append(attrs, "unlogged", n)
		}
		m.log.Warn("refused", attrs...)
	}
}
