package bench

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
)

// handshakeCPU sets a handshake beside its bare primitives, and beside TLS. The three
// take turns, so that whatever else the machine does weighs on them alike.
func (b *bench) handshakeCPU(ctx context.Context) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // an idle core's spinning would count as work
	verifier, err := pki.New(pki.Config{CAs: []*x509.Certificate{b.ca.Certificate}, CRLs: []string{b.authority().CRLPath()}})
	if err != nil {
		return err
	}
	defer verifier.Close()
	roots := x509.NewCertPool()
	roots.AddCert(b.ca.Certificate)

	rivals := []func(ends [2]credential.Ident) error{
		func(ends [2]credential.Ident) error {
			return handshake(ctx, certConfig(ends[0], verifier), certConfig(ends[1], verifier), nil)
		},
		barePrimitives,
		func(ends [2]credential.Ident) error { return tlsHandshake(ends, roots) },
	}
	spent := make([]samples, len(rivals))
	for round := range b.scaled(2000) {
		ends := [2]credential.Ident{{Signer: b.door.Signer}, {Signer: b.badge.Signer}}
		for i, id := range []*credential.Ident{b.door, b.badge} {
			if ends[i].Certificate, err = b.reissue(id); err != nil {
				return err
			}
		}
		for turn := range rivals {
			i := (round + turn) % len(rivals) // none always finds the caches warm
			d, err := cpuTimeOf(func() error { return rivals[i](ends) })
			if err != nil {
				return err
			}
			spent[i] = append(spent[i], d)
		}
	}
	ours := figure("a handshake, mean", micros(spent[0].mean()), "µs")
	b.add(ours.against("its primitives", micros(spent[1].mean())).atMost(1.1))
	b.add(ours.against("TLS 1.3", micros(spent[2].mean())).atMost(0.85))
	return nil
}

func cpuTimeOf(work func() error) (time.Duration, error) {
	runtime.Gosched() // the collector's backlog is not this work's
	before, err := readClock(unix.CLOCK_PROCESS_CPUTIME_ID)
	if err != nil {
		return 0, err
	}
	failure := work()
	runtime.Gosched()
	after, err := readClock(unix.CLOCK_PROCESS_CPUTIME_ID)
	return after - before, errors.Join(failure, err)
}

func certConfig(id credential.Ident, verifier sec.Verifier) *sec.Config {
	return &sec.Config{Suites: []sec.Suite{sec.Cert}, Certificate: id.Certificate, Signer: id.Signer, Verifier: verifier}
}

// barePrimitives is, for each end, a key pair, an ECDH, a signature and two verifications.
func barePrimitives(ends [2]credential.Ident) error {
	for _, id := range ends {
		key, err := ecdh.P256().GenerateKey(rand.Reader)
		if err != nil {
			return err
		}
		secret, err := key.ECDH(key.PublicKey())
		if err != nil {
			return err
		}
		if err := signAndVerifyTwice(id.Signer, secret); err != nil {
			return err
		}
	}
	return nil
}

func signAndVerifyTwice(signer crypto.Signer, message []byte) error {
	digest := sha256.Sum256(message)
	signature, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return err
	}
	for range 2 {
		if !ecdsa.VerifyASN1(signer.Public().(*ecdsa.PublicKey), digest[:], signature) {
			return errors.New("a good signature did not verify")
		}
	}
	return nil
}

// tlsHandshake is TLS 1.3 on P-256, with a client certificate and no resumption.
func tlsHandshake(ends [2]credential.Ident, roots *x509.CertPool) error {
	config := func(id credential.Ident) *tls.Config {
		return &tls.Config{
			Certificates: []tls.Certificate{{Certificate: [][]byte{id.Certificate.Raw}, PrivateKey: id.Signer, Leaf: id.Certificate}},
			MinVersion:   tls.VersionTLS13, CurvePreferences: []tls.CurveID{tls.CurveP256}, SessionTicketsDisabled: true,
			ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: roots,
		}
	}
	// A badge has no host name, so the client checks the chain alone.
	client := config(ends[0])
	client.InsecureSkipVerify = true
	client.VerifyConnection = func(state tls.ConnectionState) error {
		_, err := state.PeerCertificates[0].Verify(x509.VerifyOptions{Roots: roots})
		return err
	}
	near, far := net.Pipe()
	defer near.Close()
	served := make(chan error, 1)
	go func() { served <- tls.Server(far, config(ends[1])).Handshake() }()
	if err := tls.Client(near, client).Handshake(); err != nil {
		return err
	}
	return <-served
}
