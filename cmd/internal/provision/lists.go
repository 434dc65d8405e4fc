package provision

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/textfile"
)

// A search of the CA's folder goes this deep, and reads a larger file only if
// its name suggests a list.
const (
	searchDepth = 3
	searchSize  = 1 << 20
)

const removeFromCRL = 8 // the reason by which a delta list lifts a hold

var (
	oidNumber = asn1.ObjectIdentifier{2, 5, 29, 20}
	oidReason = asn1.ObjectIdentifier{2, 5, 29, 21}
)

// A list is a CRL that this CA signed.
type list struct {
	path                   string
	number                 *big.Int // 0 if it has none
	thisUpdate, nextUpdate time.Time
	revoked                []Entry
}

func compareLists(a, b *list) int {
	return cmp.Or(a.number.Cmp(b.number), a.thisUpdate.Compare(b.thisUpdate))
}

// readLists returns this CA's lists in a file. It fails if there is none.
func (l *ledger) readLists(path string) (lists []*list, err error) {
	data, _, err := textfile.ReadBytes(path, maxRegister)
	if err != nil {
		return nil, err
	}
	cause := errors.New("it is no CRL in PEM or DER, or it is cut short")
	for _, der := range unarmour(data) {
		crl, err := x509.ParseDERCRL(der) //nolint:staticcheck // its successor refuses version 1, which OpenSSL writes
		if err != nil {
			continue
		}
		var name pkix.Name
		name.FillFromRDNSequence(&crl.TBSCertList.Issuer)
		if !sameName(name, l.issuers[0].Subject) || !slices.ContainsFunc(l.issuers, func(ca *x509.Certificate) bool {
			return ca.CheckCRLSignature(crl) == nil //nolint:staticcheck // as above
		}) {
			cause = fmt.Errorf("it does not bear the signature of this CA, %q", l.issuers[0].Subject.CommonName)
			continue
		}
		found := &list{path: path, number: new(big.Int), thisUpdate: crl.TBSCertList.ThisUpdate, nextUpdate: crl.TBSCertList.NextUpdate}
		readExtension(crl.TBSCertList.Extensions, oidNumber, &found.number)
		for _, raw := range crl.TBSCertList.RevokedCertificates {
			if e, ok := listEntry(raw); ok {
				found.revoked = append(found.revoked, e)
			}
		}
		lists = append(lists, found)
	}
	if lists == nil {
		return nil, fmt.Errorf("%s: %w", path, cause)
	}
	return lists, nil
}

func sameName(a, b pkix.Name) bool { return strings.EqualFold(a.String(), b.String()) }

// unarmour returns the DER of each CRL in a file, as far as it decodes.
func unarmour(data []byte) (blocks [][]byte) {
	text := strings.Join(strings.Fields(textfile.Lenient(data)), "")
	for _, part := range strings.Split(text, "-----BEGINX509CRL-----")[1:] {
		body, _, _ := strings.Cut(part, "-----END")
		// A damaged character then spoils one octet, and not all that follow.
		body = strings.Map(func(r rune) rune {
			if r == '+' || r >= '/' && r <= '9' || r >= 'A' && r <= 'Z' || r >= 'a' && r <= 'z' {
				return r
			}
			return 'A'
		}, strings.TrimRight(body, "="))
		der, _ := base64.RawStdEncoding.DecodeString(body)
		blocks = append(blocks, der)
	}
	if blocks == nil {
		return [][]byte{data}
	}
	return blocks
}

func readExtension(extensions []pkix.Extension, id asn1.ObjectIdentifier, value any) {
	for _, ext := range extensions {
		if ext.Id.Equal(id) {
			_, _ = asn1.Unmarshal(ext.Value, value) // which leaves the default
		}
	}
}

func listEntry(raw pkix.RevokedCertificate) (e Entry, ok bool) {
	var code asn1.Enumerated
	readExtension(raw.Extensions, oidReason, &code)
	e = Entry{number: raw.SerialNumber, Status: Revoked, Revoked: raw.RevocationTime.UTC()}
	if code >= 0 && int(code) < len(reasons) {
		e.Reason = reasons[code].name
	}
	return e, code != removeFromCRL && e.number.Sign() >= 0
}

// searchLists returns this CA's lists in the rest of its folder, whatever their files are called.
func (l *ledger) searchLists() (lists []*list) {
	_ = fs.WalkDir(os.DirFS(l.Dir), ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil, name == crlFile, name == keyFile:
			return nil
		case d.IsDir() && (name == issuedFolder || strings.Count(name, "/") >= searchDepth-1):
			return fs.SkipDir
		}
		path, lower := l.path(name), strings.ToLower(name)
		likely := strings.Contains(lower, "crl") || slices.Contains([]string{".pem", ".der"}, filepath.Ext(lower))
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > searchSize && !likely {
			return nil
		}
		found, err := l.readLists(path)
		if errors.Is(err, fs.ErrPermission) && strings.Contains(lower, "crl") {
			l.notef("%v. Any revocation that only this file has is left out.", err)
		}
		lists = append(lists, found...)
		return nil
	})
	return lists
}

// salvageList returns the entries that can still be made out in a damaged list.
// No signature vouches for them, so only those of known certificates count.
func (l *ledger) salvageList(path string) (revoked []Entry) {
	data, _, _ := textfile.ReadBytes(path, maxRegister)
	for _, der := range unarmour(data) {
		if !bytes.Contains(der, l.issuers[0].RawSubject) {
			continue
		}
		for i := range der {
			var raw pkix.RevokedCertificate
			if der[i] != 0x30 { // SEQUENCE
				continue
			}
			if _, err := asn1.Unmarshal(der[i:], &raw); err != nil {
				continue
			}
			if e, ok := listEntry(raw); ok && l.register.find(e.number) != nil {
				revoked = append(revoked, e)
			}
		}
	}
	return revoked
}
