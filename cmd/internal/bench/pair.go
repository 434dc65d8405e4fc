package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
)

// A node is a daemon, and the client that its apps use.
type node struct {
	*process
	app *client.Client
}

// A pair is a door's daemon and a badge's, with a field between each two readers.
type pair struct {
	door, badge node
	ttp         *ttpServer
	airs        []*air
	port        *net.UDPConn // held for readers that meet with no air
}

// withPairs runs do with a pair for each of kinds.
func (s *site) withPairs(ctx context.Context, kinds []setup, do func([]*pair) error) (err error) {
	pairs := make([]*pair, len(kinds))
	for i, kind := range kinds {
		pairs[i] = new(pair)
		defer func() { err = errors.Join(err, pairs[i].stop()) }()
		if err := pairs[i].start(ctx, s, kind); err != nil {
			return err
		}
	}
	return do(pairs)
}

func (s *site) withPair(ctx context.Context, kind setup, do func(*pair) error) error {
	return s.withPairs(ctx, []setup{kind}, func(pairs []*pair) error { return do(pairs[0]) })
}

func (p *pair) start(ctx context.Context, s *site, kind setup) error {
	doorFields, badgeFields, err := p.makeFields(kind)
	if err != nil {
		return err
	}
	var ttp netip.AddrPort
	if kind.ttp {
		if p.ttp, err = s.startTTP(ctx); err != nil {
			return err
		}
		ttp = p.ttp.address
	}
	if err := p.badge.start(ctx, s, kind.config(false, badgeFields, ttp)); err != nil {
		return err
	}
	return p.door.start(ctx, s, kind.config(true, doorFields, ttp))
}

// makeFields returns the addresses for the readers of each end.
func (p *pair) makeFields(kind setup) (doors, badges []netip.AddrPort, err error) {
	if kind.noAir {
		if p.port, err = listenUDP(); err != nil {
			return nil, nil, err
		}
		both := []netip.AddrPort{twinOf(p.port)}
		return both, both, nil
	}
	spin := spinTime
	if kind.readers > 1 {
		spin = 0 // so many clocks would take a core
	}
	for range max(1, kind.readers) {
		a, err := newAir(spin)
		if err != nil {
			return nil, nil, err
		}
		p.airs, doors, badges = append(p.airs, a), append(doors, addressOf(a.near)), append(badges, a.badge)
	}
	return doors, badges, nil
}

func (n *node) start(ctx context.Context, s *site, config string) (err error) {
	name := fmt.Sprint("daemon-", s.processes)
	if err := os.WriteFile(s.path(name+".toml"), fmt.Appendf(nil, "socket = '%s.sock'\n%s", name, config), 0o600); err != nil {
		return err
	}
	if n.process, err = s.start("nfcsecd", "--config", s.path(name+".toml")); err != nil {
		return err
	}
	n.app = client.New(s.path(name + ".sock"))
	return n.await(ctx, func() bool {
		status, err := n.app.Status(ctx)
		return err == nil && !slices.ContainsFunc(status.Readers, func(r api.ReaderStatus) bool { return !r.Up })
	})
}

func (p *pair) stop() (err error) {
	p.door.stop()
	p.badge.stop()
	p.ttp.stop()
	for _, a := range p.airs {
		err = errors.Join(err, a.close())
	}
	if p.port != nil {
		p.port.Close()
	}
	return err
}

// A channel is both apps' ends of one.
type channel struct {
	door, badge *client.Conn
	opened      time.Time // when the later app had it
	visit       *visit    // nil with no air
}

// open has an app wait at each end, and after a pause brings the badge to a reader.
func (p *pair) open(ctx context.Context, reader int, pause time.Duration) (*channel, error) {
	c := new(channel)
	options := &client.Options{Reader: readerName(reader), Timeout: pause + patience, StopOnRefusal: true}
	var opened [2]time.Time
	var conns [2]*client.Conn
	apps, waiting := errgroup.WithContext(ctx)
	for i, n := range []node{p.door, p.badge} {
		listener, err := n.app.Listen(ctx, service, options)
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		defer context.AfterFunc(waiting, func() { listener.Close() })()
		apps.Go(func() (err error) {
			conns[i], err = listener.AcceptConn()
			opened[i] = time.Now()
			return err
		})
	}
	if sleep(waiting, pause) == nil && p.airs != nil {
		c.visit = p.airs[reader].enter()
	}
	if err := apps.Wait(); err != nil {
		return nil, err
	}
	c.door, c.badge, c.opened = conns[0], conns[1], slices.MaxFunc(opened[:], time.Time.Compare)
	return c, nil
}

// close ends the channel from the door, and waits until the badge has left.
func (c *channel) close(ctx context.Context) error {
	if c.visit != nil {
		c.visit.served.Store(true)
	}
	if err := errors.Join(c.door.Shutdown(ctx), c.badge.Shutdown(ctx)); err != nil || c.visit == nil {
		return err
	}
	select {
	case <-c.visit.over:
		return nil
	case <-time.After(patience):
		return errors.New("the door did not drop its field after the channel")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// abandonWith drops the channel, which ends its reads and writes, when ctx ends or drop is called.
func (c *channel) abandonWith(ctx context.Context) (drop func()) {
	ctx, drop = context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = c.close(ctx) })
	return drop
}
