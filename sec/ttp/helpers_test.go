package ttp

import (
	"context"
	"crypto/rand"
	"math"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/test/testpki"
)

const patience = time.Minute

var unlimited = ServerConfig{Rate: math.Inf(1)}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mentions(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

type site struct {
	t                    testing.TB
	ca, ttp, door, badge *testpki.Identity
	crl                  string
}

func newSite(t testing.TB) *site {
	ca := testpki.NewCA(t, "ca")
	return &site{
		t: t, ca: ca, ttp: testpki.SelfSigned(t, "ttp"), door: ca.Leaf("door"), badge: ca.Leaf("badge"),
		crl: ca.WriteCRL(filepath.Join(t.TempDir(), "ca.crl")),
	}
}

func verifier(t testing.TB, cfg pki.Config) *pki.Verifier {
	t.Helper()
	v, err := pki.New(cfg)
	check(t, err)
	t.Cleanup(func() { v.Close() })
	return v
}

func (s *site) authorityOf(id *testpki.Identity) Authority {
	return Authority{id.Certificate, id.Key, verifier(s.t, pki.Config{CAs: testpki.Certificates(s.ca), CRLs: []string{s.crl}})}
}

func (s *site) authority() Authority { return s.authorityOf(s.ttp) }

func newRequest(a, b *testpki.Identity) request {
	req := request{nonces: make([]byte, noncesSize), certs: [2][]byte{a.Certificate.Raw, b.Certificate.Raw}}
	rand.Read(req.nonces)
	return req
}

func (s *site) request() request { return newRequest(s.door, s.badge) }

func flagsOf(req request, response []byte) [2]byte {
	return [2]byte{response[35], response[39+len(req.certs[0])]}
}

func listen(t testing.TB) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// serveOn returns the server, and a function that stops it.
func serveOn(t testing.TB, conn *net.UDPConn, a Authority, cfg ServerConfig) (*Server, func()) {
	t.Helper()
	server, err := NewServer(a, cfg)
	check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- server.Serve(ctx, conn) }()
	stop := sync.OnceFunc(func() {
		cancel()
		check(t, <-done)
	})
	t.Cleanup(stop)
	return server, stop
}

func serve(t testing.TB, a Authority, cfg ServerConfig) (*Server, string) {
	t.Helper()
	conn := listen(t)
	server, _ := serveOn(t, conn, a, cfg)
	return server, conn.LocalAddr().String()
}

// fake serves each request with handle, which may send any datagrams.
func fake(t testing.TB, handle func(identifier byte, req request, send func([]byte))) string {
	conn := listen(t)
	go func() {
		for {
			buffer := make([]byte, maxPacket)
			n, source, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			identifier, req, _ := parseDatagram(buffer[:n])
			handle(identifier, req, func(p []byte) { _, _ = conn.WriteToUDPAddrPort(p, source) })
		}
	}()
	return conn.LocalAddr().String()
}

// signed returns a TAEP_RES from id.
func signed(id *testpki.Identity, identifier byte, req request, flagB byte) []byte {
	results := req.results([2]byte{flagPositive, flagB})
	signature, err := sign(id.Key, results)
	if err != nil {
		panic(err)
	}
	return packet(codeResponse, identifier, append(results, signature...))
}

// A caller sends single datagrams, with no second try.
type caller struct {
	t testing.TB
	*net.UDPConn
}

func dial(t testing.TB, from, to string) caller {
	t.Helper()
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: net.ParseIP(from)}, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(to)))
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return caller{t, conn}
}

func (c caller) send(datagram []byte) {
	c.t.Helper()
	_, err := c.Write(datagram)
	check(c.t, err)
}

func (c caller) receive() []byte {
	c.t.Helper()
	check(c.t, c.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, maxPacket)
	n, err := c.Read(buffer)
	check(c.t, err)
	return buffer[:n]
}

// ask returns the flags of the next datagram, which must be the answer to req.
func (c caller) ask(req request, a Authority) [2]byte {
	c.t.Helper()
	c.send(packet(codeRequest, 42, req.payload()))
	identifier, payload, ok := parsePacket(codeResponse, c.receive())
	if !ok || identifier != 42 || !req.answeredBy(payload, a.key()) {
		c.t.Fatalf("%x is not the answer", payload)
	}
	return flagsOf(req, payload)
}
