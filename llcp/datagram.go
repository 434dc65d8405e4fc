package llcp

import (
	"bytes"
	"context"
	"fmt"
)

// maxDatagrams bounds the datagrams that wait to be sent, and those that wait at each service.
const maxDatagrams = 16

type datagram struct {
	from SAP
	data []byte
}

func (l *Link) endpoint(service string) (*service, error) {
	if service == "" {
		return l.anonymous(), nil
	}
	if s := l.serviceNamed(service); s != nil {
		return s, nil
	}
	return nil, notListening(service)
}

// SendTo queues p as one connectionless PDU (5.5), and blocks while the queue is
// full. It comes from a service in [Config.Listen] or, if that is empty, from an
// address with no name. Nothing tells whether it arrived. SendTo does not keep p.
func (l *Link) SendTo(ctx context.Context, service string, to SAP, p []byte) error {
	s, err := l.endpoint(service)
	switch {
	case err != nil:
		return err
	case to <= sapDiscovery || to > sapAnonymous:
		return fmt.Errorf("llcp: %d is not a service's address; Discover finds one", to)
	case len(p) > l.peer.miu:
		return fmt.Errorf("llcp: a datagram of %d octets exceeds the peer's MIU of %d", len(p), l.peer.miu)
	}
	select {
	case l.room <- struct{}{}:
	case <-l.done:
		return l.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.usable(); err != nil {
		<-l.room
		return err
	}
	l.datagrams = append(l.datagrams, append(appendHeader(nil, to, typeUI, s.sap), p...))
	signal(l.wake)
	return nil
}

// ReceiveFrom returns the next datagram for a service, named as for [Link.SendTo],
// and the address that it came from. Up to 16 wait for it; any more are dropped.
func (l *Link) ReceiveFrom(ctx context.Context, service string) ([]byte, SAP, error) {
	s, err := l.endpoint(service)
	if err != nil {
		return nil, 0, err
	}
	d, err := take(ctx, l, s.inbox)
	return d.data, d.from, err
}

func (l *Link) receiveDatagram(p pdu) {
	s := l.serviceAt(p.dsap)
	if p.dsap == sapAnonymous {
		s = l.anonymous()
	}
	if s != nil && len(p.info) <= l.cfg.MIU && len(s.inbox) < cap(s.inbox) {
		s.inbox <- datagram{p.ssap, bytes.Clone(p.info)}
	}
}
