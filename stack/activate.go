package stack

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/llcp"
	"example.com/nfcsec/sec"
)

// releaseWait is how long a target stays on a link that it cannot use.
const releaseWait = 100 * time.Millisecond

var (
	errWantDEP  = errors.New(`the peer does not speak NFC-SEC over NFC-DEP: it may be set to carrier = "llcp"`)
	errWantLLCP = errors.New(`the peer does not speak LLCP: it may be set to carrier = "dep"`)
)

// activate brings up NFC-DEP through begin, and the reader's carrier on it.
func (f *finder) activate(begin func(dep.Config) (*dep.Link, error)) (arrival, error) {
	found := arrival{began: time.Now()}
	found.services, found.changed = f.reader.offered()
	cfg := dep.Config{Rate: f.rate, Observer: f.reader.config.Observer}
	var start func(*dep.Link) (carrier, error)
	if f.reader.config.Carrier == DEP {
		start = prepareDEP(&cfg, found.services[0].role)
	} else {
		start = prepareLLCP(&cfg, llcp.Config{MIU: f.reader.config.MIU, Listen: listenNames(found.services), Records: true})
	}

	link, err := begin(cfg)
	if err != nil {
		return arrival{}, err
	}
	if found.carrier, err = start(link); err != nil {
		awaitRelease(link)
		closeDEP(link)
	}
	return found, err
}

func prepareDEP(cfg *dep.Config, role sec.Role) func(*dep.Link) (carrier, error) {
	c := newDEPCarrier(role)
	cfg.Secure, cfg.MaxMessage, cfg.Progress = true, sec.MaxPDU, c.progress
	return func(link *dep.Link) (carrier, error) {
		if !link.PeerSecure() {
			return nil, errWantDEP
		}
		c.start(link)
		return c, nil
	}
}

func prepareLLCP(cfg *dep.Config, params llcp.Config) func(*dep.Link) (carrier, error) {
	cfg.General = params.GeneralBytes()
	return func(link *dep.Link) (carrier, error) {
		if link.Role() == drivers.Target { // a slow target asks for its time with RTOX
			link.RaiseTimeout(llcp.PeerTimeout(link.PeerGeneral()))
		}
		upper, err := llcp.Start(depExchanger{link}, link.Role(), link.PeerGeneral(), params)
		if err != nil {
			return nil, fmt.Errorf("%w (%w)", errWantLLCP, err)
		}
		return &llcpCarrier{link: upper, release: func() { closeDEP(link) }}, nil
	}
}

// awaitRelease has a target stay on a link that it cannot use, and so answer PSL.
// If it left at once, the initiator would not get as far as to see what is wrong.
func awaitRelease(link *dep.Link) {
	if link.Role() == drivers.Target {
		ctx, cancel := context.WithTimeout(context.Background(), releaseWait)
		defer cancel()
		_, _, _ = link.Receive(ctx) // the link is over, whatever comes
	}
}
