package demo

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/sec/ttp"
)

// A thirdParty is a TTP server on a loopback port.
type thirdParty struct {
	conn     *net.UDPConn
	verifier *pki.Verifier
	cancel   context.CancelFunc
	served   chan error
	verdicts chan []ttp.Verdict // those on taps, not on the door's probes
}

func (d *demo) startTTP() (*thirdParty, error) {
	files, err := provision.NewTTP(d.path(home), "ttp", provision.KeyOptions{}, 0)
	if err != nil {
		return nil, err
	}
	own, err := credential.Identity(files.CertificatePath, files.KeyPath, "")
	if err != nil {
		return nil, err
	}
	var cas []*x509.Certificate
	if cas, err = credential.Certificates(d.ca(home).CertificatePath()); err != nil {
		return nil, err
	}

	t := &thirdParty{served: make(chan error, 1), verdicts: make(chan []ttp.Verdict, 16)}
	if t.verifier, err = pki.New(pki.Config{CAs: cas, CRLs: []string{d.ca(home).CRLPath()}}); err != nil {
		return nil, err
	}
	server, err := ttp.NewServer(
		ttp.Authority{Certificate: own.Certificate, Signer: own.Signer, Verifier: t.verifier},
		ttp.ServerConfig{Observe: t.observe})
	if err == nil {
		t.conn, err = listenUDP()
	}
	if err != nil {
		return nil, errors.Join(err, t.verifier.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	t.cancel = cancel
	go func() { t.served <- server.Serve(ctx, t.conn) }()
	d.say("TTP", plain, "is up on UDP %s; the door and the badge require its verdict", t.conn.LocalAddr())
	return t, nil
}

func (t *thirdParty) observe(event ttp.Event) {
	if len(event.Verdicts) == 2 {
		select {
		case t.verdicts <- event.Verdicts:
		default:
		}
	}
}

func (t *thirdParty) stop() error {
	if t == nil {
		return nil
	}
	t.cancel()
	err := <-t.served
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	return errors.Join(err, t.conn.Close(), t.verifier.Close())
}

// tellVerdict prints what the TTP, if there is one, signed for the tap that just happened.
func (d *demo) tellVerdict(ctx context.Context, admitted bool) error {
	for d.ttp != nil {
		select {
		case verdicts := <-d.ttp.verdicts:
			var findings []string
			positive := true
			for _, v := range verdicts {
				finding := "valid"
				if v.Refusal != nil {
					finding, positive = string(v.Refusal.Reason), false
				}
				findings = append(findings, fmt.Sprintf("%q is %s", v.Certificate.Subject.CommonName, finding))
			}
			if positive != admitted {
				continue // a request of an earlier tap, sent twice
			}
			d.say("TTP", plain, "signed that %s", strings.Join(findings, " and "))
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
