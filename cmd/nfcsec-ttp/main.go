// Command nfcsec-ttp is the trusted third party of ECMA-410: it validates the
// certificates of both ends of a handshake, and signs its verdict.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/ttpd"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/internal/typed"
	"example.com/nfcsec/sec/ttp"
)

func main() { cli.Main(rootCommand()) }

type options struct {
	ttpd.Config
	unknown, level string
	check, reload  bool
}

func rootCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "nfcsec-ttp --certificate FILE --key FILE --ca FILE [--crl FILE]",
		Short: "The trusted third party of NFC-SEC",
		Long: `nfcsec-ttp validates the certificates of both ends of a tap, and signs its verdict.

Its key must serve nothing else, so its certificate is self-signed; each daemon
pins it as ttp_certificate. A CRL file is read again when it changes, and all
files on SIGHUP. For replicas, run it on more hosts: they share nothing but files.`,
		Example: "  nfcsec-ttp --listen :5111 --certificate ttp.crt --key ttp.key --ca ca.crt --crl ca.crl",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return run(cmd, o) },
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringArrayVar(&o.Listen, "listen", []string{fmt.Sprint(":", ttp.Port)}, "UDP `address`, unless systemd passes a socket; may be repeated")
	f.StringVar(&o.Certificate, "certificate", "", "`file` of the TTP's self-signed certificate")
	f.StringVar(&o.Key, "key", "", "`file` of its P-256 key, or a pkcs11: URI")
	f.StringVar(&o.KeyPassphrase, "key-passphrase", "", "`file` of the key's passphrase or the token's PIN")
	f.StringVar(&o.CA, "ca", "", "`file` of the peers' roots and intermediates")
	f.StringArrayVar(&o.PKI.CRLs, "crl", nil, "`file` or http(s) URL of a CRL; repeat for each issuer")
	f.StringVar(&o.PKI.OCSP, "ocsp", "", "`URL` of an OCSP responder, or \"certificate\" for the one that each names")
	f.StringVar(&o.unknown, "revocation-unknown", "refuse", "`verdict` on a stale CRL or a silent responder: refuse or allow")
	o.PKI.Timeout, o.PKI.Refresh = 2*time.Second, 5*time.Minute
	f.Var((*typed.Duration)(&o.PKI.Timeout), "revocation-timeout", "longest wait of a request for a CRL server or responder")
	f.Var((*typed.Duration)(&o.PKI.Refresh), "revocation-refresh", "how long a fetched CRL or OCSP answer is used before asking again")
	f.StringVar(&o.State, "state", "", "`folder` that keeps revocations across restarts (default systemd's state folder)")
	f.Float64Var(&o.Rate, "rate", ttp.DefaultRate, "`requests` a second from one IPv4 address or IPv6 /64; 0 for no limit")
	f.IntVar(&o.Burst, "burst", 0, "`requests` at once from one source (default twice the rate)")
	f.StringVar(&o.Metrics, "metrics", "", "serve Prometheus metrics on this TCP `address`")
	f.StringVar(&o.level, "log-level", "info", "`level`: debug, info, warn or error")
	f.BoolVar(&o.check, "check", false, "validate the flags and all files, try each URL, then exit")
	f.BoolVar(&o.reload, "reload", false, service.ReloadUsage)
	return cmd
}

func run(cmd *cobra.Command, o options) error {
	if o.reload {
		return service.RequestReload(cmd.Context())
	}
	hangups := service.CatchHangups()
	if err := o.complete(); err != nil {
		return cli.Usage(err)
	}
	server, err := ttpd.New(o.Config)
	if err != nil {
		return cli.Usage(err)
	}
	defer server.Close()
	if o.check {
		for _, warning := range server.Check(cmd.Context()) {
			cmd.PrintErrln("warning:", printable.Text(warning))
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), "the configuration is good")
		return err
	}
	return server.Run(cmd.Context(), hangups)
}

// complete checks the flags, and fills in the settings that follow from them.
func (o *options) complete() error {
	switch {
	case o.Certificate == "" || o.Key == "" || o.CA == "":
		return errors.New("--certificate, --key and --ca are all needed: see --help")
	case o.unknown != "refuse" && o.unknown != "allow":
		return fmt.Errorf("--revocation-unknown is %q, and must be refuse or allow", o.unknown)
	case o.PKI.Timeout <= 0 || o.PKI.Timeout > 2500*time.Millisecond:
		return errors.New("--revocation-timeout must be above 0 and at most 2.5s, since a daemon waits 3s for the TTP")
	case o.PKI.Refresh < time.Second:
		return errors.New("--revocation-refresh must be at least 1s")
	}
	o.State = cmp.Or(o.State, service.StateDirectory())
	o.PKI.AllowUnknown = o.unknown == "allow"
	if o.Rate == 0 {
		o.Rate = math.Inf(1)
	}
	for i, address := range o.Listen {
		if _, port, err := net.SplitHostPort(address); err == nil {
			if _, err := strconv.ParseUint(port, 10, 16); err == nil {
				continue
			}
		}
		host, port, err := ttp.SplitAddress(address)
		if err != nil || strings.Trim(host, "0123456789") == "" {
			return fmt.Errorf("--listen %q is not host, host:port or :port", address)
		}
		o.Listen[i] = net.JoinHostPort(host, strconv.Itoa(int(port)))
	}
	level, err := service.ParseLevel(o.level)
	o.Logger = service.NewLogger(level)
	return err
}
