// Package ttpd runs the trusted third party as a server: it loads the files,
// opens the sockets, reloads, logs and counts.
package ttpd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/sec/ttp"
)

// A Config holds the settings of nfcsec-ttp.
type Config struct {
	// Listen holds UDP addresses. Sockets from systemd take their place.
	Listen []string
	// Metrics is a TCP address, or empty.
	Metrics string

	Certificate, Key, KeyPassphrase string
	CA                              string
	// PKI says how to check revocation. Its CAs come from the file CA.
	PKI pki.Config
	// State is the folder that keeps revocations and fetched CRLs, or empty.
	State string

	// Rate and Burst are those of [ttp.ServerConfig].
	Rate  float64
	Burst int

	Logger *slog.Logger
}

// A TTP is a server whose files are loaded.
type TTP struct {
	cfg     Config
	server  *ttp.Server
	monitor *monitor
	ledger  pki.Ledger
	files   atomic.Pointer[files]
}

// files is what one load yields.
type files struct {
	ttp.Authority
	identity *credential.Ident
}

func (f *files) close() {
	f.Verifier.Close()
	f.identity.Close()
}

// New loads and checks all that cfg names. The TTP must be closed.
func New(cfg Config) (*TTP, error) {
	if cfg.Metrics != "" {
		if err := service.CheckMetricsAddress(cfg.Metrics); err != nil {
			return nil, err
		}
	}
	t := &TTP{cfg: cfg}
	f, err := t.load(nil)
	if err != nil {
		return nil, err
	}
	t.files.Store(f)
	t.monitor = newMonitor(t)
	t.server, err = ttp.NewServer(f.Authority, ttp.ServerConfig{Rate: cfg.Rate, Burst: cfg.Burst, Observe: t.monitor.observe})
	if err != nil {
		f.close()
		return nil, err
	}
	if len(cfg.PKI.CRLs) == 0 && cfg.PKI.OCSP == "" {
		cfg.Logger.Warn("revocation is not checked: give --crl or --ocsp")
	}
	return t, nil
}

// Check tries the CRL servers and the OCSP responder, and returns what would have peers refused.
func (t *TTP) Check(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, service.CheckTime)
	defer cancel()
	verifier := t.files.Load().Verifier
	verifier.Settle(ctx)
	return verifier.Warnings()
}

// Close lets go of the key and ends the fetching of CRLs.
func (t *TTP) Close() { t.files.Load().close() }

func (t *TTP) load(previous *pki.Verifier) (*files, error) {
	cas, err := credential.Certificates(t.cfg.CA)
	if err != nil {
		return nil, err
	}
	identity, err := credential.Identity(t.cfg.Certificate, t.cfg.Key, t.cfg.KeyPassphrase)
	if err != nil {
		return nil, err
	}
	cfg := t.cfg.PKI
	cfg.CAs, cfg.Previous, cfg.Logger = cas, previous, t.cfg.Logger
	cfg.Ledger, cfg.Probe = &t.ledger, true
	t.ledger.Read(t.cfg.State)
	verifier, err := pki.New(cfg)
	if err != nil {
		identity.Close()
		return nil, err
	}
	cert := identity.Certificate
	if cert.CheckSignature(cert.SignatureAlgorithm, cert.RawTBSCertificate, cert.Signature) != nil {
		t.cfg.Logger.Warn("the TTP's certificate is not self-signed: anyone can authenticate as the TTP to whoever trusts its issuer",
			"issuer", cert.Issuer.String())
	}
	return &files{ttp.Authority{Certificate: cert, Signer: identity.Signer, Verifier: verifier}, identity}, nil
}

func (t *TTP) reload() (err error) {
	defer func() { t.monitor.reloaded(err) }()
	old := t.files.Load()
	f, err := t.load(old.Verifier)
	if err != nil {
		return err
	}
	if err := t.server.Reload(f.Authority); err != nil {
		f.close()
		return err
	}
	t.files.Store(f)
	old.close()
	return nil
}

func (t *TTP) expiries() []service.Expiry {
	f := t.files.Load()
	return append(service.VerifierExpiries(f.Verifier), service.CertificateExpiry("ttp-certificate", f.Certificate))
}

// ballastSize spaces out the collector's runs. With a heap as small as the server's, one
// would come every hundred or so requests, and shrink stacks that the next ones grow again.
const ballastSize = 16 << 20

// Run serves until ctx ends, and reloads on each of hangups.
func (t *TTP) Run(ctx context.Context, hangups service.Hangups) error {
	log := t.cfg.Logger
	t.ledger.Keep(t.cfg.State)
	conns, err := t.listen()
	defer func() {
		for _, conn := range conns {
			conn.Close()
		}
	}()
	if err != nil {
		return err
	}
	if t.cfg.Metrics != "" {
		metrics, err := service.ServeMetrics(t.cfg.Metrics, t.monitor.registry, log)
		if err != nil {
			return err
		}
		defer metrics.Close()
		log.Info("serving metrics", "address", metrics.Addr().String())
	}

	ballast := make([]byte, ballastSize)
	defer runtime.KeepAlive(ballast)

	servers, ctx := errgroup.WithContext(ctx)
	for _, conn := range conns {
		servers.Go(func() error { return t.server.Serve(ctx, conn.(*net.UDPConn)) })
		log.Info("listening", "address", conn.LocalAddr().String())
	}
	service.Ready()
	var chores sync.WaitGroup
	defer chores.Wait()
	chores.Go(func() { hangups.Run(ctx, log, t.reload) })
	chores.Go(func() { service.Watchdog(ctx, log, t.server.Health) })
	chores.Go(func() { service.WarnOfExpiry(ctx, log, t.expiries) })

	<-ctx.Done()
	service.Stopping()
	return servers.Wait()
}

// listen returns UDP sockets, and on an error those that it did open.
func (t *TTP) listen() ([]net.PacketConn, error) {
	listeners, conns, err := service.Sockets()
	if err != nil {
		return nil, err
	}
	wrong := errors.New("systemd passed a socket that is not UDP: use ListenDatagram= with a port")
	for _, listener := range listeners {
		listener.Close()
		err = wrong
	}
	for _, conn := range conns {
		if _, udp := conn.(*net.UDPConn); !udp {
			err = wrong
		}
	}
	if err != nil || len(conns) > 0 {
		return conns, err
	}
	for _, address := range t.cfg.Listen {
		conn, err := net.ListenPacket("udp", address)
		if err != nil {
			return conns, fmt.Errorf("%w: choose another address with --listen", err)
		}
		conns = append(conns, conn)
	}
	return conns, nil
}
