package bench

import (
	"context"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/internal/credential"
)

// A ttpServer is a running nfcsec-ttp.
type ttpServer struct {
	process *process
	port    *net.UDPConn
	address netip.AddrPort
}

func (s *site) startTTP(ctx context.Context) (*ttpServer, error) {
	port, err := listenUDP()
	if err != nil {
		return nil, err
	}
	t := &ttpServer{port: port, address: twinOf(port)}
	t.process, err = s.start("nfcsec-ttp", "--listen", t.address.String(), "--rate", "0",
		"--certificate", s.path("ttp.crt"), "--key", s.path("ttp.key"),
		"--ca", s.authority().CertificatePath(), "--crl", s.authority().CRLPath())
	if err == nil {
		request := newTTPRequest(s.door.Certificate, s.badge.Certificate)
		err = t.process.await(ctx, func() bool { return t.ask(port, request, 50*time.Millisecond) == nil })
	}
	if err != nil {
		t.stop()
		return nil, err
	}
	return t, nil
}

// stop may be called on nil.
func (t *ttpServer) stop() {
	if t != nil {
		t.process.stop()
		t.port.Close()
	}
}

// A ttpRequest is a TAEP_REQ (ECMA-410 A.2), and the places of the two verdicts in its answer.
type ttpRequest struct {
	packet []byte
	flags  [2]int
}

func newTTPRequest(certs ...*x509.Certificate) (r ttpRequest) {
	r.packet = append([]byte{1, 0, 0, 0, 5}, make([]byte, 2*nonceSize)...)
	for i, cert := range certs {
		r.packet = binary.BigEndian.AppendUint16(append(r.packet, byte(i)), uint16(len(cert.Raw)))
		r.flags[i] = len(r.packet) + i
		r.packet = append(r.packet, cert.Raw...)
	}
	binary.BigEndian.PutUint16(r.packet[2:], uint16(len(r.packet)))
	return r
}

// ask leaves the answer's signature unchecked, since the callers share the server's cores.
func (t *ttpServer) ask(caller *net.UDPConn, r ttpRequest, timeout time.Duration) error {
	if _, err := caller.WriteToUDPAddrPort(r.packet, t.address); err != nil {
		return err
	}
	_ = caller.SetReadDeadline(time.Now().Add(timeout)) // fails only if it is closed, as the read then does
	var answer [2048]byte
	n, err := caller.Read(answer[:])
	if err == nil && (n != len(r.packet)+len(r.flags)+sigSize || answer[r.flags[0]]|answer[r.flags[1]] != 0) {
		return errors.New("the TTP did not vouch for two good certificates")
	}
	return err
}

func (b *bench) ttp(ctx context.Context) error {
	server, err := b.startTTP(ctx)
	if err != nil {
		return err
	}
	defer server.stop()
	callers := make([]*net.UDPConn, min(16*runtime.GOMAXPROCS(0), 64)) // no more than a socket's buffer holds
	for i := range callers {
		if callers[i], err = listenUDP(); err != nil {
			return err
		}
		defer callers[i].Close()
	}

	for _, load := range []struct {
		name    string
		reissue [2]bool
	}{
		{"both certificates new", [2]bool{true, true}},
		{"a known door, a new badge", [2]bool{false, true}},
		{"both known", [2]bool{}},
	} {
		// In alternate slices, so that whatever else the machine does weighs on both alike.
		var served, bare samples
		requests := make([]ttpRequest, b.scaled(1000))
		for range b.scaled(8) {
			_, makeErr := share(ctx, len(requests), len(callers), func(_, i int) (err error) {
				requests[i], err = b.ttpRequest(load.reissue)
				return err
			})
			d, askErr := share(ctx, len(requests), len(callers), func(caller, i int) error {
				return server.ask(callers[caller], requests[i], patience)
			})
			least, bareErr := share(ctx, len(requests), len(callers), func(_, i int) error {
				return signAndVerifyTwice(b.door.Signer, requests[i].packet)
			})
			if err := errors.Join(makeErr, askErr, bareErr); err != nil {
				return err
			}
			served, bare = append(served, d), append(bare, least)
		}
		rate := func(times samples) float64 { return float64(len(requests)) / times.mean().Seconds() }
		b.add(figure(load.name, rate(served), "req/s").against("its primitives", rate(bare)).atLeast(0.8))
	}
	return nil
}

// ttpRequest returns a request about the door and the badge, with a new certificate for each that is to have one.
func (s *site) ttpRequest(reissue [2]bool) (r ttpRequest, err error) {
	var certs [2]*x509.Certificate
	for i, id := range []*credential.Ident{s.door, s.badge} {
		if certs[i] = id.Certificate; !reissue[i] {
			continue
		}
		if certs[i], err = s.reissue(id); err != nil {
			return r, err
		}
	}
	return newTTPRequest(certs[:]...), nil
}

// share times n jobs that several workers share.
func share(ctx context.Context, n, workers int, job func(worker, i int) error) (time.Duration, error) {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for worker := range workers {
		group.Go(func() error {
			for i := int(next.Add(1)) - 1; i < n && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				if err := job(worker, i); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	err := group.Wait()
	return time.Since(start), err
}
