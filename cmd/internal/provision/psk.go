package provision

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/sec"
)

// pskSize matches the 128-bit keys that ECMA-411 derives from it.
const pskSize = 16

// A PSKOrder asks for a peer to be entered in a key ring.
type PSKOrder struct {
	Name string
	// Dir is where the peer's new key goes, as NAME.psk.
	Dir string
	// Key is the file of a key that the peer already has. No key is then made.
	Key string
}

// AddPSK enters a peer in a ring, which it creates if need be. It returns the
// file that holds the peer's key.
func AddPSK(ctx context.Context, ring string, o PSKOrder) (keyPath string, err error) {
	name, err := credential.CleanName(o.Name)
	if err != nil {
		return "", InputError{err}
	}
	var key []byte
	var newPath string
	if o.Key != "" {
		keyPath = o.Key
		key, err = credential.PSK(o.Key)
	} else {
		keyPath, err = fileStem(o.Dir, name)
		keyPath += ".psk"
		key, newPath = make([]byte, pskSize), keyPath
		rand.Read(key)
	}
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(filepath.Dir(ring), 0o755); err != nil {
		return "", err
	}
	unlock, err := lock(ctx, ring)
	if err != nil {
		return "", err
	}
	defer unlock()

	file, err := credential.ReadRing(ring)
	store := replace
	if errors.Is(err, fs.ErrNotExist) {
		file, store = &credential.RingFile{}, create
	} else if err != nil {
		return "", err
	}
	for _, entry := range file.Entries {
		if entry.Name == name {
			return "", fmt.Errorf(`%s: %q is already on line %d: to change its key, first run "nfcsec psk remove"`, ring, name, entry.Line)
		}
		if subtle.ConstantTimeCompare(entry.Key, key) == 1 {
			return "", fmt.Errorf("%s: %q, on line %d, has this key: each peer needs its own", ring, entry.Name, entry.Line)
		}
	}
	data, err := file.With(sec.NamedKey{Name: name, Key: key})
	if err != nil {
		return "", fmt.Errorf("%s: %w", ring, err)
	}
	return keyPath, withNewFile(newPath, fmt.Appendf(nil, "%x\n", key), secretMode, func() error { return store(ring, data, secretMode) })
}

// RemovePSK takes a peer out of a ring.
func RemovePSK(ctx context.Context, ring, name string) error {
	name, err := credential.CleanName(name)
	if err != nil {
		return InputError{err}
	}
	unlock, err := lock(ctx, ring)
	if err != nil {
		return err
	}
	defer unlock()
	file, err := credential.ReadRing(ring)
	if err != nil {
		return err
	}
	entry, found := file.Find(name)
	if !found {
		return fmt.Errorf(`%s has no key for %q: "nfcsec psk list" shows the names`, ring, name)
	}
	data, err := file.Without(entry)
	if err != nil {
		return fmt.Errorf("%s: %w", ring, err)
	}
	return replace(ring, data, secretMode)
}
