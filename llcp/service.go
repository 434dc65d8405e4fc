package llcp

import (
	"context"
	"errors"
	"fmt"

	"example.com/nfcsec/drivers"
)

const (
	// maxBacklog bounds a service's connections that wait for Accept.
	maxBacklog = 4
	// maxLookups bounds the calls of Discover that wait for an answer.
	maxLookups = 32
	// unheededTID marks a lookup whose answer nobody waits for.
	unheededTID = 0
)

// A service is a name that is bound to an address for the life of the link.
type service struct {
	name    string
	sap     SAP
	backlog chan *conn
	inbox   chan datagram
}

// bind gives each name its address. The service with no name takes datagrams alone.
func bind(names []string) []*service {
	services := []*service{{sap: sapAnonymous, inbox: make(chan datagram, maxDatagrams)}}
	for i, name := range names {
		s := &service{name, sapNamed + SAP(i), make(chan *conn, maxBacklog), make(chan datagram, maxDatagrams)}
		if name == nameSNEP {
			s.sap = sapSNEP
		}
		services = append(services, s)
	}
	return services
}

func (l *Link) anonymous() *service { return l.services[0] }

func (l *Link) serviceNamed(name string) *service {
	for _, s := range l.services[1:] {
		if s.name == name {
			return s
		}
	}
	return nil
}

func (l *Link) serviceAt(sap SAP) *service {
	for _, s := range l.services[1:] {
		if s.sap == sap {
			return s
		}
	}
	return nil
}

func notListening(name string) error {
	return fmt.Errorf("llcp: %q is not in Config.Listen", name)
}

// Accept returns the next connection to a service in [Config.Listen]. Up to four
// wait for it; the peer is refused any more.
func (l *Link) Accept(ctx context.Context, service string) (drivers.Conn, error) {
	s := l.serviceNamed(service)
	if s == nil {
		return nil, notListening(service)
	}
	l.mu.Lock()
	if l.opening {
		l.opening = false // the peer is to dial: let it
		signal(l.wake)
	}
	l.mu.Unlock()
	c, err := take(ctx, l, s.backlog)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// take returns the next value of a channel that the link feeds. What arrived
// before the link ended comes before its error.
func take[T any](ctx context.Context, l *Link, from chan T) (v T, err error) {
	select {
	case v = <-from:
		return v, nil
	case <-ctx.Done():
		return v, ctx.Err()
	case <-l.done:
	}
	select {
	case v = <-from:
		return v, nil
	default:
		return v, l.Err()
	}
}

// checkName returns the error for a Dial or Discover that cannot be sent.
func (l *Link) checkName(name string) error {
	const otherParams = 4 + 3 + 2 // in a CONNECT: MIUX, RW and the head of SN
	if most := min(maxName, l.peer.miu-otherParams); name == "" || len(name) > most {
		return fmt.Errorf("llcp: the service name %q must have 1 to %d octets for this peer", name, most)
	}
	return l.usable()
}

// Discover asks the peer for the address of a service (5.9).
// It returns [drivers.ErrNoService] if there is none.
func (l *Link) Discover(ctx context.Context, service string) (SAP, error) {
	answer := make(chan SAP, 1)
	tid, err := l.startLookup(service, answer)
	if err != nil {
		return 0, err
	}
	sap, err := take(ctx, l, answer)
	l.mu.Lock()
	delete(l.lookups, tid)
	l.mu.Unlock()
	if err == nil && sap == 0 {
		err = drivers.ErrNoService
	}
	return sap, err
}

func (l *Link) startLookup(service string, answer chan SAP) (tid byte, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.checkName(service); err != nil {
		return 0, err
	}
	if l.peer.version < version {
		return 0, fmt.Errorf("llcp: the peer has version 1.0, which has no discovery: %w", errors.ErrUnsupported)
	}
	for l.lastTID++; l.lastTID == unheededTID || l.lookups[l.lastTID] != nil; {
		l.lastTID++
	}
	if len(l.lookups) == maxLookups || !l.queueControl(lookupPDU(l.lastTID, service)) {
		return 0, errors.New("llcp: too many lookups are under way")
	}
	l.lookups[l.lastTID] = answer
	signal(l.wake)
	return l.lastTID, nil
}

func lookupPDU(tid byte, name string) []byte {
	b := appendHeader(nil, sapDiscovery, typeSNL, sapDiscovery)
	return append(append(b, tlvSDREQ, byte(1+len(name)), tid), name...)
}

// receiveLookup handles an SNL PDU, which may hold both questions and answers.
func (l *Link) receiveLookup(p pdu) {
	var answers []byte
	eachTLV(p.info, func(typ byte, v []byte) {
		switch {
		case typ == tlvSDREQ && len(v) > 0:
			answers = append(answers, tlvSDRES, 2, v[0], byte(l.resolve(string(v[1:]))))
		case typ == tlvSDRES && len(v) == 2:
			select {
			case l.lookups[v[0]] <- SAP(v[1] & 0x3f):
			default: // nobody asked, or it has been answered
			}
		}
	})
	for len(answers) > 0 {
		n := min(len(answers), l.peer.miu/4*4)
		l.reply(p, typeSNL, answers[:n]...)
		answers = answers[n:]
	}
}

func (l *Link) resolve(name string) SAP {
	if name == nameDiscovery {
		return sapDiscovery
	}
	if s := l.serviceNamed(name); s != nil {
		return s.sap
	}
	return 0
}
