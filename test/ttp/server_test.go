package ttp_test

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
	"example.com/nfcsec/test/ttp/doorway"
)

func (s site) certificate(name string) *x509.Certificate {
	s.t.Helper()
	certs, err := credential.Certificates(s.path(name + ".crt"))
	check(s.t, err)
	return certs[0]
}

// A caller asks about door-1 and another certificate, with no second try.
type caller struct {
	net.Conn
	t    *testing.T
	door []byte
}

func (s site) dial(address string) caller {
	s.t.Helper()
	conn, err := net.Dial("udp", address)
	check(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	return caller{conn, s.t, s.certificate("door-1").Raw}
}

func (c caller) send(peer *x509.Certificate) {
	c.t.Helper()
	request := append([]byte{1, 0, 0, 0, 5}, make([]byte, 32)...)
	rand.Read(request[5:])
	for kind, cert := range [][]byte{c.door, peer.Raw} {
		request = append(binary.BigEndian.AppendUint16(append(request, byte(kind)), uint16(len(cert))), cert...)
	}
	binary.BigEndian.PutUint16(request[2:], uint16(len(request)))
	_, err := c.Write(request)
	check(c.t, err)
}

func (c caller) positive() bool {
	c.t.Helper()
	check(c.t, c.SetReadDeadline(time.Now().Add(rig.Patience)))
	response := make([]byte, 9000)
	_, err := c.Read(response)
	check(c.t, err)
	return response[5+32+4+len(c.door)+3] == 0
}

func (c caller) expect(peer *x509.Certificate, positive bool) {
	c.t.Helper()
	if c.send(peer); c.positive() != positive {
		c.t.Fatalf("the verdict on %q is not %v", peer.Subject, positive)
	}
}

// waitMetrics waits until the page has each of lines, and returns it.
func waitMetrics(t *testing.T, server *rig.Process, lines ...string) (page string) {
	t.Helper()
	address := regexp.MustCompile(`"serving metrics" address=(\S+)`).FindStringSubmatch(server.Log())[1]
	for _, line := range lines {
		server.Until(line, func() bool {
			resp, err := http.Get("http://" + address + "/metrics")
			check(t, err)
			defer resp.Body.Close()
			body, err := io.ReadAll(resp.Body)
			check(t, err)
			page = string(body)
			return strings.Contains(page, "\nnfcsec_ttp_"+line)
		})
	}
	return page
}

func TestRefusalsToStart(t *testing.T) {
	s := newSite(t)
	key, err := os.ReadFile(s.path("ttp.key"))
	check(t, err)
	check(t, os.Chmod(testpki.WriteFile(t, s.path("open.key"), key), 0o644))
	for want, flags := range map[string][]string{
		"anyone could authenticate as the TTP": {"--certificate", s.path("door-1.crt"), "--key", s.path("door-1.key")},
		"key is that of the CA":                {"--certificate", s.path("ca/ca.crt"), "--key", s.path("ca/ca.key")},
		"door-1.key":                           {"--key", s.path("door-1.key")},
		"chmod":                                {"--key", s.path("open.key")},
		"not a CRL":                            {"--crl", s.path("ca/ca.crt")},
		"all needed":                           {"--ca", ""},
		"refuse or allow":                      {"--revocation-unknown", "maybe"},
		"at most 2.5s":                         {"--revocation-timeout", "10s"},
		"the rate must be":                     {"--rate", "-1"},
		"host:port or :port":                   {"--listen", "5111"},
		"metrics address":                      {"--metrics", "9744"},
	} {
		p, status := rig.Run(t, rig.Command(t, "nfcsec-ttp", s.flags(append(flags, "--listen", "127.0.0.1:0")...)...))
		if status != 2 || !strings.Contains(p.Log(), want) {
			t.Errorf("%v: status %d, want 2 and %q:\n%s", flags, status, want, p.Log())
		}
	}
	if out := rig.Output(t, rig.Command(t, "nfcsec-ttp", s.flags("--listen", "127.0.0.1", "--check")...)); !strings.Contains(out, "good") {
		t.Errorf("--check prints %q", out)
	}
}

func TestReloadDropsNoRequest(t *testing.T) {
	s, address := newSite(t), rig.FreeUDP(t)
	server := doorway.StartTTP(t, address, s.flags("--rate", "0", "--metrics", "127.0.0.1:0", "--revocation-unknown", "allow")...)
	c, badge := s.dial(address), s.certificate("badge-1")
	second := testpki.NewCA(t, "second")
	newcomer := second.Leaf("newcomer").Certificate
	c.expect(newcomer, false)

	testpki.WriteBundle(t, s.path("ca/ca.crt"), &testpki.Identity{Certificate: s.certificate("ca/ca")}, second)
	for reloads := 1; reloads <= 5; reloads++ {
		server.Signal(syscall.SIGHUP)
		server.Until("a reload", func() bool {
			for range 8 {
				c.send(badge)
			}
			for range 8 {
				if !c.positive() {
					t.Fatal("a negative verdict during a reload")
				}
			}
			return strings.Count(server.Log(), "msg=reloaded") == reloads
		})
	}
	c.expect(newcomer, true)

	testpki.WriteFile(t, s.path("ca/ca.crt"), []byte("half a file"))
	server.Signal(syscall.SIGHUP)
	server.WaitFor("the old configuration stays in use")
	c.expect(newcomer, true)
	waitMetrics(t, server, "last_reload_successful 0")
	if status := server.Stop(); status != 0 {
		t.Errorf("exit status %d", status)
	}
}

func TestMetricsAndLog(t *testing.T) {
	s, address := newSite(t), rig.FreeUDP(t)
	now := time.Now()
	testpki.SelfSigned(t, "ttp", testpki.Valid(now.Add(-time.Hour*1000), now.Add(time.Hour))).Write(s.dir, "ttp")
	server := doorway.StartTTP(t, address, s.flags("--metrics", "127.0.0.1:0", "--rate", "0.001", "--burst", "2")...)
	server.WaitFor(`"a credential expires soon" kind=ttp-certificate`)

	c, stranger := s.dial(address), testpki.SelfSigned(t, "mallory\nlevel=INFO \x1b[2J").Certificate
	_, err := c.Write([]byte("noise"))
	check(t, err)
	c.expect(s.certificate("badge-1"), true)
	c.expect(stranger, false)
	c.send(stranger)
	testpki.WriteFile(t, s.path("ca/ca.crl"), nil)

	page := waitMetrics(t, server,
		`requests_total{outcome="answered"} 2`, `requests_total{outcome="malformed"} 1`, `requests_total{outcome="rate-limited"} 1`,
		`verdicts_total{verdict="valid"} 3`, `verdicts_total{verdict="untrusted"} 1`, `request_duration_seconds_count 2`,
		`crl_sources_failing 1`, `expiry_seconds{kind="crl"`, `expiry_seconds{kind="ca"`)
	if strings.Contains(page, "mallory") {
		t.Error("a peer's name is in the metrics")
	}
	server.WaitFor(`peer="mallory\nlevel=INFO \x1b[2J" reason=untrusted`)
	server.WaitFor("outcome=rate-limited source=127.0.0.1")
	if strings.Contains(server.Log(), "\x1b") {
		t.Errorf("a control character in the log: %q", server.Log())
	}
}

// The test plays systemd's part.
func TestActivationAndNotification(t *testing.T) {
	s := newSite(t)
	manager, err := net.ListenPacket("unixgram", s.path("notify"))
	check(t, err)
	defer manager.Close()
	check(t, manager.SetDeadline(time.Now().Add(rig.Patience)))
	await := func(state string) {
		t.Helper()
		for message := make([]byte, 1024); ; {
			n, _, err := manager.ReadFrom(message)
			check(t, err)
			if strings.HasPrefix(string(message[:n]), state) {
				return
			}
		}
	}
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer socket.Close()
	passed, err := socket.File()
	check(t, err)
	defer passed.Close()
	c := s.dial(socket.LocalAddr().String())
	c.send(s.certificate("badge-1")) // the request that starts the service

	self, err := os.Executable()
	check(t, err)
	cmd := exec.Command(self, s.flags("--listen", "127.0.0.1:0")...)
	cmd.ExtraFiles = []*os.File{passed}
	cmd.Env = append(os.Environ(), execAs+"="+filepath.Join(rig.Build(t), "nfcsec-ttp"),
		"LISTEN_FDS=1", "NOTIFY_SOCKET="+s.path("notify"), "WATCHDOG_USEC=2000000")
	server := rig.Start(t, cmd)

	await("READY=1")
	if !c.positive() {
		t.Error("a negative verdict")
	}
	await("WATCHDOG=1")
	server.Signal(syscall.SIGHUP)
	await("RELOADING=1\nMONOTONIC_USEC=")
	await("READY=1")
	server.Signal(syscall.SIGTERM)
	await("STOPPING=1")
	if status := server.Wait(); status != 0 {
		t.Errorf("exit status %d", status)
	}
}
