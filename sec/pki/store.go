package pki

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// What a Ledger keeps in a state folder. These names and the format are a promise.
const (
	storeFolder   = "revocation"
	ledgerFile    = "revoked.json"
	damagedFile   = "revoked.damaged"
	ledgerVersion = 1
)

const (
	maxLedgerFile = 512 << 20
	// A tap that brings a new revocation waits this long for the disk, and a Close longer.
	tapSaveTime   = 250 * time.Millisecond
	closeSaveTime = 3 * time.Second
)

var errDamaged = errors.New("it is damaged")

type storedLedger struct {
	Version int                   `json:"version"`
	Books   map[string]storedBook `json:"issuers"`
}

type storedBook struct {
	Subject string              `json:"subject"`
	Name    string              `json:"name"`
	Marks   []string            `json:"speaks_for"`
	Revoked map[string][]serial `json:"revoked"` // by origin
	Held    []hold              `json:"held,omitempty"`
}

// A store is a Ledger's dealings with its folder. Writing goes on beside the taps,
// so that a disk that is full or stuck keeps no door shut.
type store struct {
	mu       sync.Mutex
	from, to string
	dirty    bool
	lists    map[string][]byte // to be written, by file name
	saving   chan struct{}     // closed when the writer ends
	err      error
}

// Read takes in the revocations that the state folder dir holds, and lets new
// Verifiers start from the CRLs that were fetched there. It writes nothing.
// What goes wrong shows in [Verifier.Warnings].
func (l *Ledger) Read(dir string) {
	if dir == "" {
		return
	}
	dir = filepath.Join(dir, storeFolder)
	err := l.load(dir)
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	l.store.from, l.store.err = dir, err
}

// Keep saves the ledger in the state folder dir from now on, beside what is there
// already; with "" it stops. Several processes may share a folder.
func (l *Ledger) Keep(dir string) {
	l.store.mu.Lock()
	if l.store.to = ""; dir != "" {
		l.store.to = filepath.Join(dir, storeFolder)
	}
	l.store.mu.Unlock()
	l.changed()
}

func (l *Ledger) changed() {
	l.store.mu.Lock()
	l.store.dirty = true
	l.store.mu.Unlock()
	l.save(tapSaveTime)
}

// keepList has a list from a URL saved, for a restart without the network.
func (l *Ledger) keepList(url, slot string, raw []byte) {
	l.store.mu.Lock()
	if l.store.lists == nil {
		l.store.lists = map[string][]byte{}
	}
	l.store.lists[fingerprint(url)+"-"+fingerprint(slot)+".crl"] = raw
	l.store.mu.Unlock()
	l.save(tapSaveTime)
}

// keptLists returns what keepList has saved. A file that is lost costs only a fetch.
func (l *Ledger) keptLists(url string) (lists [][]byte) {
	l.store.mu.Lock()
	dir := l.store.from
	l.store.mu.Unlock()
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), fingerprint(url)) {
			if data, _, err := readFile(filepath.Join(dir, entry.Name()), maxCRL); err == nil {
				lists = append(lists, data)
			}
		}
	}
	return lists
}

// save starts to write what is unsaved, and waits for at most limit.
func (l *Ledger) save(limit time.Duration) {
	s := &l.store
	s.mu.Lock()
	if s.saving == nil && s.pending() {
		s.saving = make(chan struct{})
		go l.writeAll()
	}
	saving := s.saving
	s.mu.Unlock()
	if saving != nil {
		select {
		case <-saving:
		case <-time.After(limit):
		}
	}
}

func (s *store) pending() bool { return s.to != "" && (s.dirty || len(s.lists) > 0) }

func (l *Ledger) writeAll() {
	s := &l.store
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.pending() {
		dir, dirty, lists := s.to, s.dirty, s.lists
		s.dirty, s.lists = false, map[string][]byte{}
		s.mu.Unlock()
		err := l.write(dir, dirty, lists)
		s.mu.Lock()
		if s.err = err; err != nil { // the next save tries again
			maps.Copy(lists, s.lists)
			s.dirty, s.lists = true, lists
			break
		}
	}
	close(s.saving)
	s.saving = nil
}

// write saves the revocations before the lists that they came on.
func (l *Ledger) write(dir string, dirty bool, lists map[string][]byte) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX); err != nil {
		return fmt.Errorf("locking %s: %w", dir, err)
	}
	if dirty {
		if err = l.load(dir); errors.Is(err, errDamaged) {
			err = os.Rename(filepath.Join(dir, ledgerFile), filepath.Join(dir, damagedFile))
		}
		if err == nil {
			err = replaceFile(folder, ledgerFile, l.encode())
		}
	}
	for name, raw := range lists {
		if err == nil {
			err = replaceFile(folder, name, raw)
		}
	}
	return err
}

// replaceFile leaves the old file or the new one, whenever the power fails.
func replaceFile(folder *os.File, name string, data []byte) error {
	next := filepath.Join(folder.Name(), "next")
	_ = os.Remove(next) // a crash may have left it
	f, err := os.OpenFile(next, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = cmp.Or(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return cmp.Or(os.Rename(next, filepath.Join(folder.Name(), name)), folder.Sync())
}

// load adds the folder's revocations to the ledger.
func (l *Ledger) load(dir string) error {
	path := filepath.Join(dir, ledgerFile)
	data, _, err := readFile(path, maxLedgerFile)
	var stored storedLedger
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	}
	switch err := json.Unmarshal(data, &stored); {
	case stored.Version > ledgerVersion:
		return fmt.Errorf("%s is from a later release", path)
	case err != nil || stored.Version != ledgerVersion:
		return fmt.Errorf("%s: %w", path, errDamaged)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, s := range stored.Books {
		b := l.open(id, s.Subject, s.Name)
		b.mark(s.Marks...)
		for origin, serials := range s.Revoked {
			l.revoke(b, cmp.Or(origin, "a CRL"), serials)
		}
		for _, h := range s.Held {
			l.hold(b, h)
		}
	}
	return nil
}

func (l *Ledger) encode() []byte {
	stored := storedLedger{Version: ledgerVersion, Books: map[string]storedBook{}}
	l.mu.RLock()
	for id, b := range l.books {
		s := storedBook{b.subject, b.name, b.marks, map[string][]serial{}, slices.Collect(maps.Values(b.held))}
		for number, origin := range b.revoked {
			s.Revoked[origin] = append(s.Revoked[origin], number)
		}
		stored.Books[id] = s
	}
	l.mu.RUnlock()
	data, _ := json.MarshalIndent(stored, "", " ") // every date was parsed from four digits
	return append(data, '\n')
}

// warning says what is wrong with the folder, or is "". It also tries a failed save again.
func (l *Ledger) warning() string {
	l.save(0)
	l.store.mu.Lock()
	dir, err := cmp.Or(l.store.to, l.store.from), l.store.err
	l.store.mu.Unlock()
	const lost = "so a revocation that the current CRLs do not name may be forgotten"
	switch damaged := filepath.Join(dir, damagedFile); {
	case errors.Is(err, errDamaged):
		return fmt.Sprintf("%v, %s: restore it from a backup or from another door", err, lost)
	case err != nil:
		return fmt.Sprintf("the state folder cannot be used (%v), %s at a restart: mend it, and make it this user's", err, lost)
	case dir != "" && unix.Access(damaged, unix.F_OK) == nil:
		return fmt.Sprintf("%s was damaged, %s: put a good copy in its place and reload, or check the CRLs; then remove %s",
			filepath.Join(dir, ledgerFile), lost, damaged)
	}
	return ""
}
