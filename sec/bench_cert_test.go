//go:build unix

package sec_test

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"runtime"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/internal/testpki"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
)

// BenchmarkCertCPU sets the CPU time of a cert handshake, both ends, beside that of its
// bare primitives and of TLS 1.3 with client certificates. Every round has certificates
// not seen before. The three take turns, so that a busy machine slows them alike.
func BenchmarkCertCPU(b *testing.B) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // an idle core's spinning would count as work
	ca := testpki.NewCA(b, "ca")
	verifier, err := pki.New(pki.Config{CAs: testpki.Certificates(ca)})
	check(b, err)
	defer verifier.Close()
	roots := x509.NewCertPool()
	roots.AddCert(ca.Certificate)

	contenders := []func(door, badge *testpki.Identity){
		func(door, badge *testpki.Identity) { certHandshake(b, verifier, door, badge) },
		func(door, badge *testpki.Identity) { barePrimitives(b, door, badge) },
		func(door, badge *testpki.Identity) { tlsHandshake(b, roots, door, badge) },
	}
	var (
		spent [3]float64
		round int
	)
	for b.Loop() {
		door, badge := ca.Leaf("door"), ca.Leaf("badge", func(c *x509.Certificate) { c.DNSNames = []string{"badge"} })
		// A key's first signature costs more than later ones, and a device's key is long in use.
		for _, id := range []*testpki.Identity{door, badge} {
			_, err := ecdsa.SignASN1(rand.Reader, id.Key, make([]byte, 32))
			check(b, err)
		}
		round++
		for turn := range contenders {
			i := (round + turn) % len(contenders) // none always finds the caches warm
			runtime.Gosched()                     // the collector's backlog is not the next one's
			start := cpuTime(b)
			contenders[i](door, badge)
			runtime.Gosched()
			spent[i] += float64(cpuTime(b) - start)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(spent[0]/float64(b.N), "cpu-ns/handshake")
	b.ReportMetric(spent[0]/spent[1], "x-primitives")
	b.ReportMetric(spent[0]/spent[2], "x-tls")
}

func check(b *testing.B, err error) {
	if err != nil {
		b.Fatal(err)
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func certHandshake(b *testing.B, verifier sec.Verifier, door, badge *testpki.Identity) {
	config := func(id *testpki.Identity) *sec.Config {
		return &sec.Config{Suites: []sec.Suite{sec.Cert}, Certificate: id.Certificate, Signer: id.Key, Verifier: verifier}
	}
	near, far := newPipes()
	done := make(chan error)
	go func() {
		_, err := new(sec.Responder).Respond(b.Context(), far, <-far.in, config(badge))
		done <- err
	}()
	_, err := sec.Initiate(b.Context(), near, sec.SCH, config(door))
	check(b, err)
	check(b, <-done)
}

// barePrimitives is, for each end, a key pair, an ECDH, a signature and two verifications.
func barePrimitives(b *testing.B, ids ...*testpki.Identity) {
	digest := make([]byte, 32)
	for _, id := range ids {
		key, err := ecdh.P256().GenerateKey(rand.Reader)
		check(b, err)
		_, err = key.ECDH(key.PublicKey())
		check(b, err)
		sig, err := ecdsa.SignASN1(rand.Reader, id.Key, digest)
		check(b, err)
		for range 2 {
			if !ecdsa.VerifyASN1(&id.Key.PublicKey, digest, sig) {
				b.Fatal("the signature does not verify")
			}
		}
	}
}

func tlsHandshake(b *testing.B, roots *x509.CertPool, door, badge *testpki.Identity) {
	config := func(id *testpki.Identity) *tls.Config {
		return &tls.Config{
			Certificates: []tls.Certificate{{Certificate: [][]byte{id.Certificate.Raw}, PrivateKey: id.Key, Leaf: id.Certificate}},
			RootCAs:      roots, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert, ServerName: "badge",
			MinVersion: tls.VersionTLS13, CurvePreferences: []tls.CurveID{tls.CurveP256}, SessionTicketsDisabled: true,
		}
	}
	near, far := net.Pipe()
	defer near.Close()
	done := make(chan error)
	go func() { done <- tls.Server(far, config(badge)).Handshake() }()
	check(b, tls.Client(near, config(door)).Handshake())
	check(b, <-done)
}
