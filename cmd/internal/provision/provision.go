// Package provision makes and keeps a site's credentials: a CA in OpenSSL's
// layout, device keys, key rings, and a first pair of configurations.
//
// Files are written atomically, and no key is ever written over. Any number of
// processes may work on one CA or ring at once.
package provision

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/nfcsec/internal/credential"
)

// How long things last, in days, unless the caller says otherwise.
const (
	DefaultCADays          = 7300
	DefaultCertificateDays = 1095
	DefaultCRLDays         = 30
	MaxDays                = 36500
)

const (
	day = 24 * time.Hour
	// backdate lets a device whose clock is a little behind accept what was just signed.
	backdate = time.Hour

	maxCommonName = 64  // characters: ub-common-name of RFC 5280
	maxSerial     = 20  // octets, also of a CRL's number (RFC 5280 4.1.2.2, 5.2.3)
	maxFileStem   = 250 // octets, which leaves room for an extension
)

// An InputError is a wrong name or option, as opposed to a failure to act on it.
type InputError struct{ error }

func inputf(format string, args ...any) error { return InputError{fmt.Errorf(format, args...)} }

// validity returns the span that starts now and lasts days, or fallback days if that is 0.
func validity(days, fallback int) (from, to time.Time, err error) {
	if days == 0 {
		days = fallback
	}
	if days < 1 || days > MaxDays {
		return from, to, inputf("the number of days must be from 1 to %d", MaxDays)
	}
	now := time.Now().UTC().Truncate(time.Second)
	return now.Add(-backdate), now.Add(time.Duration(days) * day), nil
}

func commonName(name string) (string, error) {
	name, err := credential.CleanName(name)
	if err != nil {
		return "", InputError{err}
	}
	if utf8.RuneCountInString(name) > maxCommonName {
		return "", inputf("a name in a certificate has at most %d characters", maxCommonName)
	}
	return name, nil
}

// tidy returns a name as it compares. Another CA's tools may have entered one that ours would refuse.
func tidy(name string) string {
	if clean, err := credential.CleanName(name); err == nil {
		return clean
	}
	return name
}

// fileStem returns the path, less its extension, of name's files in dir.
func fileStem(dir, name string) (string, error) {
	if strings.ContainsAny(name, `/\`) || strings.HasPrefix(name, ".") || strings.HasPrefix(name, "-") || len(name) > maxFileStem {
		return "", inputf(`the name %q cannot be a file's: choose one with no / or \ that starts with neither . nor -`, name)
	}
	return filepath.Join(dir, name), nil
}

// deviceName checks a name that goes both in a certificate and on its files.
func deviceName(dir, name string) (clean, stem string, err error) {
	if clean, err = commonName(name); err != nil {
		return "", "", err
	}
	stem, err = fileStem(dir, clean)
	return clean, stem, err
}

// newKey returns a P-256 key, and its PKCS #8 form in PEM.
func newKey() (*ecdsa.PrivateKey, []byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, encodePEM("PRIVATE KEY", der), err
}

// newSerial returns a number whose DER has four octets. The register keeps
// serials unique. The 64 bits that public CAs use guard against collisions in
// hashes weaker than SHA-256, and would cost air time on every tap.
func newSerial() *big.Int {
	for {
		var b [4]byte
		rand.Read(b[:])
		if b[0] &= 0x7f; b[0] != 0 {
			return new(big.Int).SetBytes(b[:])
		}
	}
}

func parseSerial(s string) (*big.Int, error) {
	s = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "0x")
	n, ok := new(big.Int).SetString(strings.ReplaceAll(s, ":", ""), 16)
	if !ok || strings.ContainsAny(s, "+-") {
		return nil, errors.New("not a number in hex")
	}
	return n, nil
}

// typedSerial reads a serial number as any tool prints it. The error does not
// quote it, since other things are written in hex too.
func typedSerial(s string) (*big.Int, error) {
	s = strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "serial="), "0x")
	octets := strings.FieldsFunc(s, func(r rune) bool { return r == ':' || unicode.IsSpace(r) })
	for i, octet := range octets {
		if len(octets) > 1 && len(octet) > 2 {
			return nil, inputf("give one serial number, in one piece or in pairs of digits")
		} else if len(octet) == 1 {
			octets[i] = "0" + octet
		}
	}
	n, err := parseSerial(strings.Join(octets, ""))
	if err != nil || n.BitLen() > 8*maxSerial {
		return nil, inputf(`the serial number is not hex of at most %d digits, as "nfcsec ca list" and the door's log show it`, 2*maxSerial)
	}
	return n, nil
}

func encodePEM(label string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})
}
