// Package demo sets up a throw-away site, taps badges on its door, and tells what happens.
//
// The daemons run in this process, but meet over UDP and serve their apps on Unix sockets
// as any others do. Each step checks its outcome, so a demo that ends well has seen it all.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/printable"
)

// patience bounds the whole demo, which needs well under a second.
const patience = time.Minute

// What the demo can show.
var (
	Suites   = []string{"cert", "psk", "ecdh256", "ecdh192"}
	Carriers = []string{"llcp", "dep", "apdu"}
)

// Options choose what is shown.
type Options struct {
	Suite, Carrier string
	TTP            bool
	Colour         bool
	Logger         *slog.Logger // hears from the daemons
}

// Check says what is wrong with o.
func (o Options) Check() error {
	switch {
	case !slices.Contains(Suites, o.Suite):
		return fmt.Errorf("there is no suite %q; choose from %s", o.Suite, strings.Join(Suites, ", "))
	case !slices.Contains(Carriers, o.Carrier):
		return fmt.Errorf("there is no carrier %q; choose from %s", o.Carrier, strings.Join(Carriers, ", "))
	case o.TTP && o.Suite != "cert":
		return fmt.Errorf("a trusted third party judges certificates, and %s has none; leave out --suite", o.Suite)
	}
	return nil
}

type demo struct {
	Options
	*story
	dir         string
	field       string // the device that every reader opens
	door, badge *node
	ttp         *thirdParty // nil without one
}

// Run plays the demo to out. However it ends, it stops what it started and removes what it wrote.
func Run(ctx context.Context, out io.Writer, o Options) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("the demo made no end within %s; try --verbose", patience))
	defer cancel()
	dir, err := tempDir()
	if err != nil {
		return err
	}
	d := &demo{Options: o, story: &story{out: out, colour: o.Colour}, dir: dir}
	if err = d.play(ctx); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err = errors.Join(err, d.door.stop(), d.badge.stop(), d.ttp.stop(), os.RemoveAll(dir)); err != nil {
		return err
	}
	d.paragraph("Stopped the daemons and removed the site. For one of your own: nfcsec init")
	return d.err
}

func (d *demo) play(ctx context.Context) error {
	d.title("A door and a badge on a simulated NFC field: suite %s, carrier %s", d.Suite, d.Carrier)
	if d.Carrier == "apdu" {
		d.paragraph("The badge is a simulated phone: it poses as a card, and answers the door's APDUs over ISO-DEP.")
	}
	acts := []func(context.Context) error{d.setUp, d.admitBadge}
	if d.TTP {
		acts = append(acts, d.revokeBadge)
	}
	for _, act := range append(acts, d.meetStranger) {
		if err := errors.Join(act(ctx), d.err); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) setUp(ctx context.Context) (err error) {
	d.act("Set up a throw-away site in " + printable.Text(d.dir))
	if err := d.provision(ctx); err != nil {
		return err
	}
	if d.TTP {
		if d.ttp, err = d.startTTP(); err != nil {
			return err
		}
	}
	if d.field, err = freeField(); err != nil {
		return err
	}
	if d.badge, err = d.start(ctx, "badge", d.badgeConfig(home)); err != nil {
		return err
	}
	d.door, err = d.start(ctx, "door", d.doorConfig())
	return err
}

func (d *demo) admitBadge(ctx context.Context) error {
	d.act("The badge taps")
	return d.admit(ctx)
}

func (d *demo) revokeBadge(ctx context.Context) error {
	d.act("The badge is reported lost, and taps again")
	if err := d.revoke(ctx); err != nil {
		return err
	}
	return d.refuse(ctx, "revoked")
}

// meetStranger swaps the badge for one that the site did not issue.
func (d *demo) meetStranger(ctx context.Context) (err error) {
	var reason string
	switch d.Suite {
	case "cert":
		d.act("A badge from another CA taps, under the same name")
		reason = "untrusted"
	case "psk":
		d.act("A badge with an unknown key taps")
		reason = "unknown-key"
	default:
		d.act("A stranger taps")
	}
	if err := d.provisionStranger(ctx); err != nil {
		return err
	}
	err, d.badge = d.badge.stop(), nil
	if err != nil {
		return err
	}
	if d.badge, err = d.start(ctx, "stranger", d.badgeConfig(abroad)); err != nil {
		return err
	}
	if reason != "" {
		return d.refuse(ctx, reason)
	}
	if err := d.admit(ctx); err != nil {
		return err
	}
	d.paragraph("The stranger got in: %s authenticates nobody. It keeps out listeners, and only people who\n"+
		"compare the whole binding can tell who is at the other end. Guard a door with cert or psk.", d.Suite)
	return nil
}

// tempDir returns a new folder whose path leaves room for a socket's name.
func tempDir() (string, error) {
	parent := os.TempDir()
	if len(parent) > 60 {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "nfcsec-demo-")
	if err != nil {
		return "", fmt.Errorf("%w; set TMPDIR to a folder that can be written", err)
	}
	return dir, nil
}
