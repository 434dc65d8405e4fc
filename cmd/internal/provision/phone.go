package provision

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/textfile"
	"example.com/nfcsec/internal/typed"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// The bundle, as docs/reference/enrolment.md has it.
const (
	bundleStart  = "nfcsec\x01"
	bundleSuffix = ".nfcsec"
	maxBundle    = 32000
)

const (
	fieldService = iota + 1
	fieldDoors
	fieldCA
	fieldTTP
	fieldCertificate
)

// Terms say which doors a phone's badge answers.
type Terms struct {
	Service string
	Doors   []string // patterns on their names
	TTP     string   // the path of a TTP's certificate, or empty
}

// A Phone is an order for a badge whose key is in a phone. Unlike another device's,
// its name may have certificates already: those of the phone that it replaces.
type Phone struct {
	Name string

	ca   CA
	days int
	site []byte // the bundle up to the badge's certificate
}

// A Badge is what a phone is given.
type Badge struct {
	Certificate *x509.Certificate
	Bundle      []byte
	// KeyPrint and CAPrint are the fingerprints that the app shows too.
	KeyPrint, CAPrint string
	// Earlier holds the name's other certificates that are still valid.
	Earlier []Entry
}

// Phone checks an order and the CA, so that neither fails with a person waiting. It issues nothing.
func (ca CA) Phone(ctx context.Context, o Order, t Terms) (*Phone, error) {
	name, _, err := deviceName(o.Dir, o.Name)
	if err == nil {
		err = t.check()
	}
	if err != nil {
		return nil, err
	}
	p := &Phone{Name: name, ca: ca, days: o.Days}
	err = ca.edit(ctx, nil, func(s *signer) (err error) {
		if err := s.allowed(x509.KeyUsageCertSign, "keyCertSign"); err != nil {
			return err
		}
		p.site, err = t.encode(s)
		return err
	})
	if err == nil && t.admit(name) {
		ca.notef("%q matches --doors, so other badges would take this one for a door: choose another name, or a narrower pattern.", name)
	}
	return p, err
}

// match takes a class that starts with "!" as the shell and the app do.
func match(pattern, name string) (bool, error) {
	return path.Match(strings.ReplaceAll(pattern, "[!", "[^"), name)
}

// admit is near enough to the app's rules for a warning.
func (t Terms) admit(name string) (admitted bool) {
	for _, pattern := range t.Doors {
		pattern, excludes := strings.CutPrefix(typed.Name(pattern), "!")
		matched, _ := match(pattern, name)
		if matched && excludes {
			return false
		}
		admitted = admitted || matched
	}
	return admitted
}

func (t Terms) check() error {
	if err := stack.CheckName(t.Service); err != nil {
		return inputf("--service: %w", err)
	}
	for _, pattern := range t.Doors {
		pattern = typed.Name(pattern)
		if _, err := match(pattern, ""); err != nil || strings.TrimPrefix(pattern, "!") == "" || !utf8.ValidString(pattern) {
			return inputf("--doors: %s is not a pattern such as 'door-*'", typed.Quote(pattern))
		}
		if len(pattern) > maxPattern {
			return inputf("--doors: a phone takes patterns of up to %d octets, and one has %d: shorten it", maxPattern, len(pattern))
		}
		if strings.Contains(strings.ReplaceAll(pattern, `\,`, ""), ",") {
			return inputf(`--doors takes one pattern: give it again for each, and put \ before a comma that is part of a name`)
		}
	}
	if !slices.ContainsFunc(t.Doors, func(pattern string) bool { return !strings.HasPrefix(typed.Name(pattern), "!") }) {
		return inputf("patterns that start with ! only shut doors out, so the badge would answer none: add --doors 'door-*'")
	}
	return nil
}

func (t Terms) encode(s *signer) ([]byte, error) {
	cas, err := credential.Certificates(s.CertificatePath())
	if err != nil {
		return nil, err
	}
	cas = slices.DeleteFunc(cas, func(ca *x509.Certificate) bool { return !ca.IsCA || ca.Equal(s.Certificate) })
	cas = slices.Insert(cas, 0, s.Certificate)
	if err := checkForPhones(cas); err != nil {
		return nil, fmt.Errorf("a phone would refuse %s: %w", s.CertificatePath(), err)
	}
	site := appendField([]byte(bundleStart), fieldService, []byte(t.Service))
	for _, pattern := range t.Doors {
		site = appendField(site, fieldDoors, []byte(typed.Name(pattern)))
	}
	for _, ca := range cas {
		site = appendField(site, fieldCA, ca.Raw)
	}
	if t.TTP != "" {
		ttp, err := credential.TTPCertificate(t.TTP)
		if err != nil {
			return nil, inputf("--ttp-certificate: %w", err)
		}
		if s.issued(ttp) || credential.SameKey(ttp.PublicKey, s.Certificate.PublicKey) {
			return nil, inputf(`--ttp-certificate: %s is this CA's or from it, and a TTP's is self-signed: name the one that "nfcsec ca ttp" made`, t.TTP)
		}
		site = appendField(site, fieldTTP, ttp.Raw)
	}
	if len(site)+3+sec.MaxCertificate > maxBundle {
		return nil, inputf("the CA's certificates and the patterns leave no room in a bundle of %d octets: use fewer", maxBundle)
	}
	return site, nil
}

// appendField leaves a value that is too long for its length to the check on the whole.
func appendField(bundle []byte, kind byte, value []byte) []byte {
	return append(append(bundle, kind, byte(len(value)>>8), byte(len(value))), value...)
}

// Fingerprint returns the first 10 octets of data's SHA-256, for people to compare.
func Fingerprint(data []byte) string {
	sum := sha256.Sum256(data)
	return fmt.Sprintf("%X %X %X %X %X", sum[0:2], sum[2:4], sum[4:6], sum[6:8], sum[8:10])
}

// Certify enters a certificate for the phone's key in the register.
func (p *Phone) Certify(ctx context.Context, key crypto.PublicKey) (Badge, error) {
	return p.certify(ctx, key, "start again, since the app makes a new key for a new code", func([]byte) error { return nil })
}

func (p *Phone) certify(ctx context.Context, key crypto.PublicKey, remedy string, store func(bundle []byte) error) (b Badge, err error) {
	err = p.ca.edit(ctx, nil, func(s *signer) (err error) {
		s.followKeys()
		s.noteUnlisted()
		if err := s.checkKey(p.Name, key, remedy); err != nil {
			return err
		}
		for _, e := range s.register.entries {
			if e.Name == p.Name && e.Status == Valid {
				b.Earlier = append(b.Earlier, *e)
			}
		}
		b.Certificate, err = s.issue(p.Name, key, p.days, func(cert *x509.Certificate) error {
			b.Bundle = appendField(slices.Clip(p.site), fieldCertificate, cert.Raw)
			b.KeyPrint, b.CAPrint = Fingerprint(cert.RawSubjectPublicKeyInfo), Fingerprint(p.site)
			return store(b.Bundle)
		})
		return err
	})
	return b, err
}

// IssueBundle answers a phone's signing request with a file for the phone to open, and returns its path.
func (ca CA) IssueBundle(ctx context.Context, o Order, t Terms) (Badge, string, error) {
	if o.Request == "" {
		return Badge{}, "", inputf("--bundle needs --request, with the file that the app has shared")
	}
	_, stem, key, err := o.open()
	if err != nil {
		return Badge{}, "", err
	}
	phone, err := ca.Phone(ctx, o, t)
	if err != nil {
		return Badge{}, "", err
	}
	file := stem + bundleSuffix
	if old, _, _ := textfile.ReadBytes(file, maxBundle); absent(file) != nil && !bytes.HasPrefix(old, []byte(bundleStart)) {
		return Badge{}, "", taken(file)
	}
	const remedy = `have the person choose "Discard this request" in the app, and share a new one`
	badge, err := phone.certify(ctx, key, remedy, func(bundle []byte) error {
		return errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), replace(file, bundle, publicMode))
	})
	return badge, file, err
}
