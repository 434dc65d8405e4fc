package provision

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"time"

	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/textfile"
)

// A CRL describes a revocation list that was just written.
type CRL struct {
	Path       string
	Revoked    int // certificates on it
	Days       int
	NextUpdate time.Time
}

// CRLOptions shape a fresh CRL.
type CRLOptions struct {
	Days  int      // how long it lasts; 0 for as long as the last one did
	Merge []string // files with lists of this CA's, whose revocations it takes in
	Lift  string   // the serial number of a certificate whose hold ends
}

// RefreshCRL signs the CRL afresh.
func (ca CA) RefreshCRL(ctx context.Context, o CRLOptions) (crl CRL, err error) {
	err = ca.edit(ctx, o.Merge, func(s *signer) error {
		s.followKeys()
		if o.Lift != "" {
			if err := s.lift(o.Lift); err != nil {
				return err
			}
		}
		// The list goes out even if the register cannot be saved: doors need
		// it, and the next command reads the same revocations back from it.
		var unsaved error
		if s.register.changed || s.damaged != nil || !s.hasRegister() {
			unsaved = s.save()
		}
		if crl, err = s.writeCRL(o.Days); err == nil && unsaved != nil {
			return fmt.Errorf("%s is fresh and complete, but the register is not saved: %w", crl.Path, unsaved)
		}
		return err
	})
	return crl, err
}

func (l *ledger) lift(typed string) error {
	serial, err := typedSerial(typed)
	if err != nil {
		return err
	}
	e := l.register.find(serial)
	if e == nil || !e.revokedAs(hold) {
		return errors.New(`no certificate with this serial number is on hold, and any other revocation is for good: "nfcsec ca list" shows which is which`)
	}
	l.register.lift(e)
	l.notef("The hold on %s is lifted.", e)
	return nil
}

func (s *signer) writeCRL(days int) (crl CRL, err error) {
	if err := s.allowed(x509.KeyUsageCRLSign, "cRLSign"); err != nil {
		return CRL{}, err
	}
	lastDays := DefaultCRLDays
	if last := cmp.Or(s.last, s.newest); last != nil && !last.nextUpdate.IsZero() {
		lastDays = min(max(int(last.nextUpdate.Sub(last.thisUpdate)/day), 1), MaxDays)
	}
	list := &x509.RevocationList{}
	if list.ThisUpdate, list.NextUpdate, err = validity(days, lastDays); err != nil {
		return CRL{}, err
	}
	list.Number = s.nextNumber(list.ThisUpdate)
	// Expired certificates stay on the list, for doors whose clocks are behind.
	for _, e := range s.register.entries {
		if e.Status == Revoked {
			list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{
				SerialNumber: e.number, RevocationTime: e.Revoked, ReasonCode: reasonCode(e.Reason),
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
	next := printable.Serial(new(big.Int).Add(list.Number, big.NewInt(1)))
	if err := s.store(s.path(crlNumberFile), []byte(next+"\n")); err != nil {
		return CRL{}, err
	}
	crl = CRL{s.CRLPath(), len(list.RevokedCertificateEntries), cmp.Or(days, lastDays), list.NextUpdate}
	return crl, s.store(crl.Path, encodePEM("X509 CRL", der))
}

// nextNumber returns the number of a list dated thisUpdate. It is the clock in
// microseconds, which a restore cannot turn back, unless the folder knows a
// higher one, which a wrong clock cannot turn back.
func (l *ledger) nextNumber(thisUpdate time.Time) *big.Int {
	number := big.NewInt(time.Now().UnixMicro())
	raise := func(floor *big.Int) {
		if floor.Cmp(number) > 0 {
			number = floor
		}
	}
	if l.newest != nil {
		// Numbers that are ahead of the clock keep its pace, so they too outrun a restore.
		step := big.NewInt(1)
		if l.newest.number.Cmp(number) >= 0 {
			step.SetInt64(max(1, thisUpdate.UnixMicro()-l.newest.thisUpdate.UnixMicro()))
		}
		raise(step.Add(step, l.newest.number))
		if l.newest.thisUpdate.Sub(thisUpdate) > day {
			l.notef("%s is dated %s, and this machine's clock says %s. If the clock is wrong, set it and run \"nfcsec ca crl\", or doors will find the new list stale.",
				l.newest.path, l.newest.thisUpdate.Format(time.DateOnly), time.Now().UTC().Format(time.DateOnly))
		}
	}
	text, err := textfile.Read(l.path(crlNumberFile), 1<<10)
	if errors.Is(err, fs.ErrNotExist) {
		return number
	}
	if counted, bad := parseSerial(text); err == nil && bad == nil && counted.BitLen() < 8*maxSerial-1 {
		raise(counted)
	} else {
		l.notef("%s holds no usable number, so numbering goes on from the clock and the last list.", l.path(crlNumberFile))
	}
	return number
}
