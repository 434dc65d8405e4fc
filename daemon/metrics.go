package daemon

import (
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/stack"
)

// metrics counts what the stack reports. Every label's value comes from the
// configuration or from a fixed set: none from a peer.
type metrics struct {
	daemon *Daemon

	taps, admitted, verdicts, ends, unsuitable, frames, retransmissions, reloads *prometheus.CounterVec
	tapTime                                                                      *prometheus.HistogramVec
}

var (
	descReaderUp = prometheus.NewDesc("nfcsec_reader_up", "Whether the reader works.", []string{"reader"}, nil)
	descWaiting  = prometheus.NewDesc("nfcsec_waiting_apps", "Apps that wait for a peer.", []string{"service"}, nil)
	descChannels = prometheus.NewDesc("nfcsec_open_channels", "Channels that are open.", nil, nil)
	descTTP      = prometheus.NewDesc("nfcsec_ttp_available", "Whether any of the service's TTPs answers.", []string{"service"}, nil)
)

func newMetrics(d *Daemon) *metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	return &metrics{
		daemon:          d,
		taps:            counter("nfcsec_taps_total", "Handshakes by outcome: admitted, or the reason for the refusal.", "reader", "service", "outcome"),
		admitted:        counter("nfcsec_peers_admitted_total", "Handshakes that succeeded, by carrier.", "reader", "carrier"),
		verdicts:        counter("nfcsec_verdicts_total", "What apps decided, by outcome: granted or denied.", "reader", "service", "outcome"),
		ends:            counter("nfcsec_channel_ends_total", "Channels that have ended, by reason.", "reader", "service", "reason"),
		unsuitable:      counter("nfcsec_unsuitable_peers_total", "Peers that could not be tried, by reason.", "reader", "reason"),
		frames:          counter("nfcsec_frames_total", "Frames sent and received.", "reader"),
		retransmissions: counter("nfcsec_retransmissions_total", "Frames sent because another was lost or damaged.", "reader"),
		reloads:         counter("nfcsec_reloads_total", "Reloads of the configuration, by outcome.", "outcome"),
		tapTime: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "nfcsec_tap_duration_seconds", Help: "Time to a peer's admission, from its arrival or, if later, from when the app began to wait.",
			Buckets: []float64{.005, .01, .025, .05, .075, .1, .15, .2, .3, .5, 1, 2, 5},
		}, []string{"reader", "service", "suite"}),
	}
}

func (m *metrics) count(e stack.Event) {
	switch e.Kind {
	case stack.Opened, stack.SecretShared:
		m.taps.WithLabelValues(e.Reader, e.Service, "admitted").Inc()
		m.admitted.WithLabelValues(e.Reader, e.Info.Carrier.String()).Inc()
		m.tapTime.WithLabelValues(e.Reader, e.Service, e.Info.Suite.String()).Observe(e.Info.TapTime.Seconds())
	case stack.Refused:
		m.taps.WithLabelValues(e.Reader, e.Service, string(e.Refusal.Reason)).Inc()
	case stack.Ended:
		m.ends.WithLabelValues(e.Reader, e.Service, string(e.End.Reason)).Inc()
	case stack.PeerUnsuitable:
		m.unsuitable.WithLabelValues(e.Reader, string(e.Unsuitable)).Inc()
	default:
	}
}

// observer counts the frames of a reader.
func (m *metrics) observer(reader string) drivers.Observer {
	frames, retransmissions := m.frames.WithLabelValues(reader), m.retransmissions.WithLabelValues(reader)
	return func(f drivers.Frame) {
		frames.Inc()
		if f.Sent && f.Recovery {
			retransmissions.Inc()
		}
	}
}

// Describe sends nothing, which leaves the registry to learn the metrics from Collect.
func (m *metrics) Describe(chan<- *prometheus.Desc) {}

// Collect sends the counters, and reads the gauges off the stack.
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	for _, c := range []prometheus.Collector{m.taps, m.admitted, m.verdicts, m.ends, m.unsuitable, m.frames, m.retransmissions, m.reloads, m.tapTime} {
		c.Collect(out)
	}
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	oneIf := map[bool]float64{true: 1}

	status := m.daemon.stack.Status()
	gauge(descChannels, float64(len(status.Channels)))
	for _, r := range status.Readers {
		gauge(descReaderUp, oneIf[r.Fault == nil], r.Name)
	}
	for _, s := range status.Services {
		gauge(descWaiting, float64(s.Waiting), s.Name)
	}
	for name, c := range m.daemon.site.Load().loaded {
		if c.ttp != nil {
			gauge(descTTP, oneIf[c.ttp.Available()], name)
		}
	}
}

func (m *metrics) reloaded(err error) {
	outcome := "done"
	if err != nil {
		outcome = "failed"
	}
	m.reloads.WithLabelValues(outcome).Inc()
}

// serveMetrics returns nil for an empty address.
func (d *Daemon) serveMetrics(address string) (*service.MetricsServer, error) {
	if address == "" {
		return nil, nil
	}
	registry := service.NewRegistry("nfcsec")
	registry.MustRegister(d.metrics, service.ExpiryCollector("nfcsec", func() []service.Expiry { return d.site.Load().expiries() }))
	server, err := service.ServeMetrics(address, registry, d.log)
	if err == nil {
		d.log.Info("serving metrics", "address", server.Addr().String())
	}
	return server, err
}

// startMetrics only logs a failure: any local user can take a port, and that must not keep a door shut.
func (d *Daemon) startMetrics(address string) {
	var err error
	if d.scraping, err = d.serveMetrics(address); err != nil {
		d.log.Error("running without metrics until a reload", "error", err)
	}
}

func (d *Daemon) stopMetrics() {
	if d.scraping != nil {
		_ = d.scraping.Close() // a scrape that is cut off is simply made again
	}
}

// moveMetrics lets go of the old address first, since the new one may overlap it.
func (d *Daemon) moveMetrics(from, to string) (err error) {
	d.stopMetrics()
	if d.scraping, err = d.serveMetrics(to); err == nil {
		return nil
	}
	var back error
	d.scraping, back = d.serveMetrics(from)
	return errors.Join(err, back)
}
