package service

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"example.com/nfcsec/internal/outbox"
	"example.com/nfcsec/internal/version"
)

const (
	maxMetricsConns = 16
	maxScrapes      = 4
	scrapeTimeout   = 10 * time.Second
)

// NewRegistry returns a registry that has the Go and process metrics,
// namespace_build_info and namespace_log_records_lost_total.
func NewRegistry(namespace string) *prometheus.Registry {
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Namespace: namespace, Name: "build_info", Help: "Always 1, with the version as a label.",
		ConstLabels: prometheus.Labels{"version": version.String()},
	})
	build.Set(1)
	lost := prometheus.NewCounterFunc(prometheus.CounterOpts{
		Namespace: namespace, Name: "log_records_lost_total", Help: "Records that a stalled or closed log did not take.",
	}, func() float64 {
		n, _ := outbox.Log.Health()
		return float64(n)
	})
	registry := prometheus.NewRegistry()
	registry.MustRegister(build, lost, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}

// CheckMetricsAddress checks the form of an address for [ServeMetrics], without binding it.
func CheckMetricsAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("the metrics address %q is not host:port, such as 127.0.0.1:9743", address)
	}
	return nil
}

// A MetricsServer answers GET /metrics, with bounds on connections, sizes and time.
type MetricsServer struct {
	listener net.Listener
	server   *http.Server
	done     chan struct{}
}

// ServeMetrics serves metrics on a TCP address until the server is closed.
func ServeMetrics(address string, metrics prometheus.Gatherer, log *slog.Logger) (*MetricsServer, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("metrics: %w", err)
	}
	errorLog := slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{
		ErrorLog: errorLog, ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: maxScrapes, Timeout: scrapeTimeout,
		DisableCompression: true, // a compressor takes more memory than the page
	}))
	m := &MetricsServer{listener: listener, done: make(chan struct{}), server: &http.Server{
		Handler: mux, ErrorLog: errorLog, MaxHeaderBytes: 8 << 10,
		ReadTimeout: scrapeTimeout, WriteTimeout: 2 * scrapeTimeout, IdleTimeout: scrapeTimeout,
	}}
	go func() {
		defer close(m.done)
		if err := m.server.Serve(netutil.LimitListener(listener, maxMetricsConns)); !errors.Is(err, http.ErrServerClosed) {
			log.Error("metrics are no longer served", "error", err)
		}
	}()
	return m, nil
}

// Addr returns the address that was bound.
func (m *MetricsServer) Addr() net.Addr { return m.listener.Addr() }

// Close ends the server and its connections.
func (m *MetricsServer) Close() error {
	err := m.server.Close()
	<-m.done
	return err
}
