package udp

import (
	"context"
	"net"
	"time"

	"example.com/nfcsec/drivers"
)

// The two probes are polls that Poll never sends. So a target in a link can ignore
// them, as hardware does, and still take any other poll for a field that has dropped.
const (
	probeA = "\x52"                // ALL_REQ
	probeF = sensfReq + "\x00\x0F" // with 16 slots

	probeWait = 10 * time.Millisecond
)

func (d datagram) isProbe() bool {
	return d.rate == drivers.Rate106 && string(d.payload) == probeA || d.rate == drivers.Rate212 && string(d.payload) == probeF
}

// Probe implements [drivers.Prober]. It sends from a port of its own, since a target
// may take a poll from its initiator's port for the end of the link.
func (r *Radio) Probe(ctx context.Context) (bool, error) {
	if err := r.checkLink(ctx, drivers.Initiator, nil); err != nil {
		return false, err
	}
	rate, command, fits := drivers.Rate106, probeA, isSensRes
	if r.begun && r.sendRate == drivers.Rate106 { // nfcpy ends its link at any stray frame of the link's rate
		rate, command, fits = drivers.Rate212, probeF, isSensfRes
	}
	// A probe that fails tells nothing, and the link's own socket reports what is wrong.
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(r.address))
	if err != nil {
		return false, nil
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(probeWait))
	_, _ = conn.Write(appendDatagram(r.out[:0], rate, []byte(command)))
	n, _ := conn.Read(r.in[:])
	d, ok := parseDatagram(r.in[:n], &r.payload)
	return ok && d.rate == rate && fits(d.payload), r.check(ctx)
}
