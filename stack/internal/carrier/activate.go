package carrier

import (
	"context"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/llcp"
)

// releaseWait is how long a target stays on a link that it cannot use.
const releaseWait = 100 * time.Millisecond

// activate brings up NFC-DEP through begin, and the reader's carrier on it.
func (f *Finder) activate(begin func(dep.Config) (*dep.Link, error)) (Arrival, error) {
	found := Arrival{Kind: LLCP, Began: time.Now(), Offer: f.cfg.Offered()}
	services := found.Offer.Services()
	cfg := dep.Config{Rate: f.rate, Observer: f.cfg.Observer}
	var start func(*dep.Link) (Link, error)
	if f.kinds[DEP] {
		found.Kind, start = DEP, prepareDEP(&cfg, f.cfg.Protocol, services[0].Sender)
	} else {
		start = prepareLLCP(&cfg, f.cfg.Protocol, llcp.Config{MIU: f.cfg.MIU, Listen: listenNames(services), Records: true})
	}

	link, err := begin(cfg)
	if err != nil {
		return Arrival{}, err
	}
	if found.Link, err = start(link); err != nil {
		awaitRelease(link)
		closeDEP(link)
	}
	return found, err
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

// closeDEP releases a link. A reader that fails meanwhile fails its next call too.
func closeDEP(link *dep.Link) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTime)
	defer cancel()
	_ = link.Close(ctx)
}
