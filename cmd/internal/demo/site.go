package demo

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"example.com/nfcsec/cmd/internal/provision"
)

// The folders of the site's credentials and of the stranger's.
const (
	home   = "site"
	abroad = "elsewhere"
)

const (
	service   = "door"
	homeCA    = "Demo CA"
	doorName  = "door-1"
	badgeName = "badge-1"
)

func (d *demo) path(parts ...string) string { return filepath.Join(d.dir, filepath.Join(parts...)) }

func (d *demo) ca(folder string) provision.CA { return provision.CA{Dir: d.path(folder, "ca")} }

// provision makes the site's credentials.
func (d *demo) provision(ctx context.Context) error {
	switch d.Suite {
	case "cert":
		return d.certify(ctx, home, homeCA, doorName, badgeName)
	case "psk":
		if err := d.enrol(ctx, home); err != nil {
			return err
		}
		d.say("keys", plain, "made a random key for %s, and put it in the door's ring", badgeName)
	default:
		d.say("keys", plain, "none: %s makes fresh ones for each tap", d.Suite)
	}
	return nil
}

// provisionStranger makes credentials that are as good as the badge's, but not the site's.
func (d *demo) provisionStranger(ctx context.Context) error {
	switch d.Suite {
	case "cert":
		return d.certify(ctx, abroad, "Other CA", badgeName)
	case "psk":
		if err := d.enrol(ctx, abroad); err != nil {
			return err
		}
		d.say("keys", plain, "made another random key, which the door's ring does not have")
	}
	return nil
}

func (d *demo) certify(ctx context.Context, folder, caName string, names ...string) error {
	if err := os.MkdirAll(d.path(folder), 0o700); err != nil {
		return err
	}
	if _, _, err := d.ca(folder).Init(ctx, provision.CAOptions{Name: caName}); err != nil {
		return err
	}
	for _, name := range names {
		files, err := d.ca(folder).Issue(ctx, provision.Order{Name: name, Dir: d.path(folder)})
		if err != nil {
			return err
		}
		cert := files.Certificate
		d.say(cert.Issuer.CommonName, plain, "issued %q a certificate of %d octets", cert.Subject.CommonName, len(cert.Raw))
	}
	return nil
}

func (d *demo) enrol(ctx context.Context, folder string) error {
	if err := os.MkdirAll(d.path(folder), 0o700); err != nil {
		return err
	}
	_, err := provision.AddPSK(ctx, d.path(folder, "badges.keys"), provision.PSKOrder{Name: badgeName, Dir: d.path(folder)})
	return err
}

func (d *demo) revoke(ctx context.Context) error {
	revoked, _, err := d.ca(home).Revoke(ctx, provision.Revocation{Name: badgeName})
	for _, entry := range revoked {
		d.say(homeCA, plain, "revoked %q in its CRL, which only the TTP reads; nothing is restarted", entry.Name)
	}
	return err
}

func (d *demo) doorConfig() string {
	config := d.tables("initiator", "sender")
	switch d.Suite {
	case "cert":
		config += d.certificateKeys(home, doorName, "badge-*")
	case "psk":
		config += fmt.Sprintf("peer_keys = '%s/badges.keys'\n", home)
	}
	if d.TTP {
		config += fmt.Sprintf("ttp_addresses = ['%s']\n", d.ttp.conn.LocalAddr())
	}
	return config
}

func (d *demo) badgeConfig(folder string) string {
	config := d.tables("target", "recipient")
	switch d.Suite {
	case "cert":
		config += d.certificateKeys(folder, badgeName, "door-*")
	case "psk":
		config += fmt.Sprintf("psk = '%s/%s.psk'\n", folder, badgeName)
	}
	return config
}

// tables returns the reader and the start of the service. A simulated
// badge is never lifted, so the readers repeat.
func (d *demo) tables(mode, role string) string {
	return fmt.Sprintf(`
[[reader]]
name = 'field'
device = '%s'
mode = '%s'
carrier = '%s'
repeat = true

[[service]]
name = '%s'
role = '%s'
suites = ['%s']
`, d.field, mode, d.Carrier, service, role, d.Suite)
}

// certificateKeys always trusts the site's CA, so that it is the door that refuses the stranger.
func (d *demo) certificateKeys(folder, name, peers string) string {
	ca := provision.CA{Dir: filepath.Join(home, "ca")}
	keys := fmt.Sprintf("certificate = '%[1]s/%[2]s.crt'\nkey = '%[1]s/%[2]s.key'\nca = '%s'\nallow_peers = ['%s']\n",
		folder, name, ca.CertificatePath(), peers)
	if d.TTP {
		keys += fmt.Sprintf("ttp_policy = 'required'\nttp_certificate = '%s/ttp.crt'\n", home)
	}
	return keys
}
