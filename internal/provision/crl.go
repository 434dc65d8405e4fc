package provision

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/textfile"
)

// Reasons are the reasons that a revocation may give (RFC 5280 5.3.1).
var Reasons = []string{"keyCompromise", "affiliationChanged", "superseded", "cessationOfOperation"}

// A CRL describes a revocation list that was just written.
type CRL struct {
	Path       string
	Revoked    int // certificates on it
	Days       int
	NextUpdate time.Time
}

// A Revocation picks certificates by one of Name and Serial.
type Revocation struct {
	Name   string // all of this name's, renewals included
	Serial string // in hex
	Reason string // one of Reasons, or empty
}

// Revoke marks certificates in the register and rewrites the CRL. It returns
// all that were picked, also those that were revoked before: running it again
// completes a command that was cut short.
func (ca CA) Revoke(ctx context.Context, r Revocation) (picked []Entry, crl CRL, err error) {
	picks, err := r.picker()
	if err != nil {
		return nil, crl, err
	}
	reason := slices.IndexFunc(Reasons, func(s string) bool { return strings.EqualFold(s, r.Reason) })
	if reason >= 0 {
		r.Reason = Reasons[reason]
	} else if r.Reason != "" {
		return nil, crl, inputf("the reason must be one of %s", strings.Join(Reasons, ", "))
	}
	err = ca.edit(ctx, func(s *signer) error {
		for i, e := range s.register.entries {
			if picks(e) {
				if e.Status != Revoked {
					s.register.revoke(i, r.Reason)
				}
				picked = append(picked, s.register.entries[i])
			}
		}
		if picked == nil {
			return s.unknown(cmp.Or(r.Name, r.Serial))
		}
		if err := s.saveRegister(); err != nil {
			return err
		}
		if crl, err = s.writeCRL(0); err != nil {
			return fmt.Errorf(`the revocation is in the register but not yet in force: %w; then run "nfcsec ca crl"`, err)
		}
		return nil
	})
	return picked, crl, err
}

func (r Revocation) picker() (func(Entry) bool, error) {
	if (r.Name == "") == (r.Serial == "") {
		return nil, inputf("give either a name or --serial")
	}
	if r.Serial == "" {
		// Another CA's tools may have entered a name that ours would not.
		clean, _ := credential.CleanName(r.Name)
		return func(e Entry) bool { return e.Name == cmp.Or(clean, r.Name) }, nil
	}
	serial, err := parseSerial(r.Serial)
	if err != nil {
		return nil, inputf("the serial number %q is not hex", r.Serial)
	}
	return func(e Entry) bool { return e.number.Cmp(serial) == 0 }, nil
}

// RefreshCRL signs the CRL afresh. If days is 0, it lasts as long as the last one did.
func (ca CA) RefreshCRL(ctx context.Context, days int) (crl CRL, err error) {
	err = ca.edit(ctx, func(s *signer) error {
		crl, err = s.writeCRL(days)
		return err
	})
	return crl, err
}

func (s *signer) writeCRL(days int) (CRL, error) {
	if err := s.allowed(x509.KeyUsageCRLSign, "cRLSign"); err != nil {
		return CRL{}, err
	}
	number, lastDays, err := s.nextCRL()
	if err != nil {
		return CRL{}, err
	}
	list := &x509.RevocationList{Number: number}
	if list.ThisUpdate, list.NextUpdate, err = validity(days, lastDays); err != nil {
		return CRL{}, err
	}
	// Expired certificates stay on the list, for doors whose clocks are behind.
	for _, e := range s.register.entries {
		if e.Status == Revoked {
			list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{
				SerialNumber: e.number, RevocationTime: e.Revoked, ReasonCode: reasonCodes[strings.ToLower(e.Reason)],
			})
		}
	}
	// crypto/x509 insists on two extensions that a site's own CA may lack.
	issuer := *s.Certificate
	issuer.KeyUsage |= x509.KeyUsageCRLSign
	if len(issuer.SubjectKeyId) == 0 {
		sum := sha256.Sum256(issuer.RawSubjectPublicKeyInfo)
		issuer.SubjectKeyId = sum[:20]
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, &issuer, s.Signer)
	if err != nil {
		return CRL{}, fmt.Errorf("cannot sign the CRL: %w", err)
	}
	// The number is used up first, so that no two lists share one.
	next := serialHex(new(big.Int).Add(number, big.NewInt(1)))
	if err := replace(s.path(crlNumberFile), []byte(next+"\n"), publicMode); err != nil {
		return CRL{}, err
	}
	crl := CRL{s.CRLPath(), len(list.RevokedCertificateEntries), cmp.Or(days, lastDays), list.NextUpdate}
	return crl, replace(crl.Path, encodePEM("X509 CRL", der), publicMode)
}

// nextCRL returns the next list's number, and how many days the last one had.
func (s *signer) nextCRL() (number *big.Int, days int, err error) {
	number, days = big.NewInt(1), DefaultCRLDays
	text, err := textfile.Read(s.path(crlNumberFile), 1<<10)
	if err == nil {
		if number, err = parseSerial(text); err != nil {
			return nil, 0, fmt.Errorf("%s: %w: remove it, and numbering goes on from the last CRL", s.path(crlNumberFile), err)
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, 0, err
	}
	// A list that is lost or damaged is simply made again.
	der, _, _ := textfile.ReadBytes(s.CRLPath(), maxRegister)
	if block, _ := pem.Decode([]byte(textfile.Lenient(der))); block != nil {
		der = block.Bytes
	}
	last, err := x509.ParseRevocationList(der)
	if err != nil || last.CheckSignatureFrom(s.Certificate) != nil {
		return number, days, nil
	}
	if last.Number != nil && last.Number.Cmp(number) >= 0 {
		number.Add(last.Number, big.NewInt(1))
	}
	if !last.NextUpdate.IsZero() {
		days = min(max(int(last.NextUpdate.Sub(last.ThisUpdate)/day), 1), MaxDays)
	}
	return number, days, nil
}
