package provision

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/textfile"
)

// A ledger is all that a CA's folder knows. No one file is trusted to be whole:
// the register is completed from the copies of the certificates, from its own
// twins and from every list. So the files may be written in any order, and the
// next command mends what a crash or a restore left.
type ledger struct {
	CA
	// issuers are the CA's certificate, and then any of its name for earlier keys.
	issuers  []*x509.Certificate
	register *register
	damaged  []byte // the register's file, if it has lines that do not parse

	last   *list // the one in ca.crl, if that is sound
	newest *list // of all that were found

	copies map[string]*x509.Certificate // by serial; nil if there is none to be read
	unkept []*x509.Certificate          // those that newcerts lacks
}

// openLedger reads the CA's folder and the lists in the files of merge. It writes nothing.
func (ca CA) openLedger(cert *x509.Certificate, merge []string) (*ledger, error) {
	l := &ledger{CA: ca, issuers: []*x509.Certificate{cert}, copies: map[string]*x509.Certificate{}}
	files, err := os.ReadDir(ca.Dir)
	if err != nil {
		return nil, err
	}
	var twins []string
	for _, file := range files {
		switch name := file.Name(); {
		case strings.HasPrefix(name, registerFile) && name != registerFile && !strings.Contains(name, ".attr"):
			twins = append(twins, ca.path(name))
		case strings.HasPrefix(name, "ca") && strings.Contains(name, ".crt"):
			certs, _ := credential.Certificates(ca.path(name))
			l.issuers = append(l.issuers, slices.DeleteFunc(certs, func(c *x509.Certificate) bool {
				return !c.IsCA || c.Equal(cert) || !sameName(c.Subject, cert.Subject)
			})...)
		}
	}

	var published []*list
	for _, path := range merge {
		lists, err := l.readLists(path)
		if err != nil {
			return nil, fmt.Errorf("%w: name the list that the doors have, as a file", err)
		}
		published = append(published, lists...)
	}
	own, ownErr := l.readLists(ca.CRLPath())
	if own != nil {
		l.last = slices.MaxFunc(own, compareLists)
	}
	lists := slices.Concat(published, own, l.searchLists())
	if lists != nil {
		l.newest = slices.MaxFunc(lists, compareLists)
	}
	ownDamaged := ownErr != nil && !errors.Is(ownErr, fs.ErrNotExist)

	data, _, err := textfile.ReadBytes(ca.path(registerFile), maxRegister)
	missing := errors.Is(err, fs.ErrNotExist)
	if err != nil && !missing {
		return nil, err
	}
	var bad []badLine
	if l.register, bad = parseRegister(textfile.Lenient(data)); bad != nil {
		l.damaged = data
	}
	emptied := len(l.register.entries) == 0 && ownDamaged
	if short := l.enterCopies(); lists == nil && (missing || emptied || short || bad != nil) {
		return nil, fmt.Errorf(`%s is missing, damaged or incomplete, and no sound CRL is left in the folder to say who is revoked: `+
			`take the latest list from a door or the web server, and run "nfcsec ca crl --merge FILE"`, ca.path(registerFile))
	}
	if missing {
		l.notef("%s is missing, so it is made again from the rest of the folder.", ca.path(registerFile))
	}
	if bad != nil {
		l.notef("%s: line %d: %v. It is mended from the rest of the folder, and the damaged file is kept beside it.",
			ca.path(registerFile), bad[0].number, bad[0].err)
		l.take(ca.path(registerFile), l.salvageLines(ca.path(registerFile), bad), nil)
	}
	for _, found := range lists {
		// A hold on an earlier list is one that ca.crl has lifted.
		current := l.last == nil || compareLists(found, l.last) >= 0 || slices.Contains(published, found)
		l.take(found.path, found.revoked, func(Entry) bool { return !current })
	}
	for _, path := range twins {
		l.takeTwin(path)
	}
	if ownDamaged {
		l.notef("%v. If the doors have a later list than this folder knows of, run \"nfcsec ca crl --merge FILE\" on it.", ownErr)
		l.take(ca.CRLPath(), l.salvageList(ca.CRLPath()), nil)
	}
	return l, nil
}

func (l *ledger) takeTwin(path string) {
	data, _, err := textfile.ReadBytes(path, maxRegister)
	if err != nil {
		l.notef("%v. Any revocation that only this file has is left out.", err)
		return
	}
	twin, bad := parseRegister(textfile.Lenient(data))
	l.take(path, append(twin.list(), l.salvageLines(path, bad)...), func(e Entry) bool {
		return l.last != nil && !e.Revoked.After(l.last.thisUpdate.Add(backdate))
	})
}

func (l *ledger) salvageLines(path string, bad []badLine) (found []Entry) {
	for _, line := range bad {
		if e, ok := salvageEntry(line.text); ok {
			found = append(found, e)
		} else if strings.HasPrefix(line.text, "R") {
			l.notef(`%s: line %d was a revocation, and its serial number is lost. Check "nfcsec ca list", and revoke again whatever it wrongly shows as valid. `+
				"This is repeated until that line is taken out of the damaged copy.", path, line.number)
		}
	}
	return found
}

// take enters what source has and the register lacks, but for the holds that were lifted since.
func (l *ledger) take(source string, found []Entry, lifted func(Entry) bool) {
	var taken []*Entry
	for _, f := range found {
		if f.revokedAs(hold) && lifted != nil && lifted(f) {
			continue
		}
		e := l.register.find(f.number)
		if e == nil {
			e = l.enterUnknown(f)
		} else if e.subject == noSubject && f.subject != "" {
			l.register.describe(e, f.subject, f.Expires)
		}
		if f.Status == Revoked && l.register.revoke(e, f.Revoked, f.Reason) {
			taken = append(taken, e)
		}
	}
	if taken == nil {
		return
	}
	l.notef("%s has revocations or reasons that %s lacked, and they are taken in: %s.", source, registerFile, enumerate(taken))
	if slices.ContainsFunc(taken, func(e *Entry) bool { return e.revokedAs(hold) }) {
		l.notef(`A hold stays until "nfcsec ca crl --lift SERIAL" ends it.`)
	}
	if slices.ContainsFunc(taken, func(e *Entry) bool { return e.subject == noSubject }) {
		l.notef("This folder does not know all that the CA has issued, as after a restore. %s "+
			"Only --certificate also keeps its key from being certified again.", revokeUnknown)
	}
}

const revokeUnknown = `A certificate issued since the backup is not revoked by name: use "nfcsec ca revoke" with --certificate or --serial.`

// enterUnknown enters a certificate of which there is no copy, with as much as f tells.
func (l *ledger) enterUnknown(f Entry) *Entry {
	if f.subject == "" {
		f.subject = noSubject
	}
	if f.Expires.IsZero() {
		f.Expires = l.issuers[0].NotAfter
	}
	return l.register.add(f.subject, f.number, f.Expires)
}

// noteUnlisted is for a command that signs no list: it names the revocations that ca.crl lacks.
func (l *ledger) noteUnlisted() {
	listed := map[*Entry]bool{}
	if l.last != nil {
		for _, e := range l.last.revoked {
			listed[l.register.find(e.number)] = true
		}
	}
	unlisted := slices.DeleteFunc(slices.Clone(l.register.entries), func(e *Entry) bool { return e.Status != Revoked || listed[e] })
	if len(unlisted) > 0 {
		l.notef(`These revocations are not in force until "nfcsec ca crl" puts them on %s: %s.`, l.CRLPath(), enumerate(unlisted))
	}
}

// save writes the register, after the files that it refers to or replaces.
func (l *ledger) save() error {
	for _, cert := range l.unkept {
		if err := l.store(l.issuedPath(printable.Serial(cert.SerialNumber)), encodePEM("CERTIFICATE", cert.Raw)); err != nil {
			return err
		}
	}
	if l.damaged != nil {
		if err := l.store(l.path(fmt.Sprintf("%s.damaged-%d", registerFile, time.Now().UnixMilli())), l.damaged); err != nil {
			return err
		}
	}
	l.unkept, l.damaged = nil, nil
	return l.store(l.path(registerFile), l.register.bytes())
}

// enumerate names the first few entries.
func enumerate(entries []*Entry) string {
	const most = 10
	var names []string
	for _, e := range entries[:min(len(entries), most)] {
		names = append(names, e.String())
	}
	if len(entries) > most {
		names = append(names, fmt.Sprintf("and %d more", len(entries)-most))
	}
	return strings.Join(names, ", ")
}
