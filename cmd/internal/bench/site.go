package bench

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/credential"
)

const service = "door"

// A site is a folder of throw-away credentials, as nfcsec init makes them.
type site struct {
	dir             string
	ca, door, badge *credential.Ident
	processes       int // started so far
}

func newSite(ctx context.Context) (*site, error) {
	parent := os.TempDir()
	if len(parent) > 60 { // a socket's path is short
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "nfcsec-bench-")
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a folder that can be written", err)
	}
	s := &site{dir: dir}
	if err := s.provision(ctx); err != nil {
		return nil, errors.Join(err, s.remove())
	}
	return s, nil
}

func (s *site) provision(ctx context.Context) (err error) {
	if _, err := (provision.Site{TTP: provision.DefaultTTP}).Init(ctx, s.dir); err != nil {
		return err
	}
	if _, err := provision.AddPSK(ctx, s.path(provision.SiteRing), provision.PSKOrder{Name: provision.BadgeName, Dir: s.dir}); err != nil {
		return err
	}
	if s.ca, err = credential.Authority(s.authority().CertificatePath(), s.authority().KeyPath(), ""); err != nil {
		return err
	}
	if s.door, err = s.identity(provision.DoorName); err != nil {
		return err
	}
	s.badge, err = s.identity(provision.BadgeName)
	return err
}

func (s *site) identity(name string) (*credential.Ident, error) {
	return credential.Identity(s.path(name+".crt"), s.path(name+".key"), "")
}

func (s *site) authority() provision.CA { return provision.CA{Dir: s.path(provision.SiteCA)} }
func (s *site) path(name string) string { return filepath.Join(s.dir, name) }
func (s *site) remove() error           { return os.RemoveAll(s.dir) }

// reissue returns a certificate for id that nobody has seen before.
func (s *site) reissue(id *credential.Ident) (*x509.Certificate, error) {
	old, issuer := id.Certificate, *s.ca.Certificate
	issuer.SubjectKeyId = nil // so that, like the site's own, it has no extensions
	template := &x509.Certificate{Subject: pkix.Name{CommonName: old.Subject.CommonName}, NotBefore: old.NotBefore, NotAfter: old.NotAfter}
	der, err := x509.CreateCertificate(rand.Reader, template, &issuer, old.PublicKey, s.ca.Signer)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

// writeCRL writes a list of so many certificates, none of which the site has issued.
func (s *site) writeCRL(name string, entries int) error {
	now := time.Now()
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: now.Add(-time.Hour), NextUpdate: now.AddDate(0, 1, 0)}
	serial := make([]byte, 19)
	for range entries {
		rand.Read(serial)
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
			x509.RevocationListEntry{SerialNumber: new(big.Int).SetBytes(serial), RevocationTime: now})
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, s.ca.Certificate, s.ca.Signer)
	if err != nil {
		return err
	}
	return os.WriteFile(s.path(name), der, 0o600)
}

// A setup describes a door and a badge.
type setup struct {
	suite, carrier string
	ttp            bool
	phonesToo      bool   // the door has apdu beside the carrier
	crl            string // in place of the CA's empty one
	readers        int    // at each end; zero means one
	noAir          bool   // the readers meet with no field between them
}

func (k setup) String() string {
	if k.ttp {
		return k.suite + " and a TTP on " + k.carrier
	}
	return k.suite + " on " + k.carrier
}

func readerName(i int) string { return fmt.Sprint("r", i) }

// config returns the configuration of one end, with a reader on each field.
func (k setup) config(isDoor bool, fields []netip.AddrPort, ttp netip.AddrPort) string {
	mode, role, name, peers, psk := "target", "recipient", provision.BadgeName, "door-*", "psk = 'badge-1.psk'"
	if isDoor {
		mode, role, name, peers, psk = "initiator", "sender", provision.DoorName, "badge-*", "peer_keys = 'badges.keys'"
	}
	carrier := k.carrier
	if k.phonesToo && isDoor {
		carrier += "', 'apdu"
	}
	var text []byte
	line := func(format string, args ...any) { text = fmt.Appendf(text, format+"\n", args...) }
	for i, address := range fields {
		line("[[reader]]\nname = '%s'\ndevice = 'udp:%s'\nmode = '%s'\ncarrier = ['%s']\nrepeat = true", readerName(i), address, mode, carrier)
	}
	line("[[service]]\nname = '%s'\nrole = '%s'\nsuites = ['%s']", service, role, k.suite)
	switch k.suite {
	case "psk":
		line("%s", psk)
	case "cert":
		crl := k.crl
		if crl == "" {
			crl = "ca/ca.crl"
		}
		line("certificate = '%[1]s.crt'\nkey = '%[1]s.key'\nca = 'ca/ca.crt'\ncrl = '%s'\nallow_peers = ['%s']", name, crl, peers)
	}
	if k.ttp {
		line("ttp_policy = 'required'\nttp_certificate = 'ttp.crt'")
	}
	if k.ttp && isDoor {
		line("ttp_addresses = ['%s']", ttp)
	}
	return string(text)
}
