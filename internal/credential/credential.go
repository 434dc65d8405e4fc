// Package credential loads certificates, private keys, pre-shared keys and key
// rings in the forms that docs/reference/files.md lists. Each error names the file, the
// cause and the remedy, and none quotes a secret.
package credential

import (
	"fmt"
	"strings"

	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/textfile"
)

// Limits on the size of files, in octets.
const (
	maxBundle = 4 << 20  // certificates and private keys
	maxRing   = 16 << 20 // 100,000 badges, even in UTF-16
	maxSecret = 64 << 10 // one key, passphrase or PIN
)

// readSecret reads a file that others may neither read nor write. Its group
// may, which is how a daemon is given a key that root owns, and how systemd's
// credentials appear.
func readSecret(path string, limit int64) ([]byte, error) {
	data, info, err := textfile.ReadBytes(path, limit)
	if err != nil {
		return nil, err
	}
	mode := info.Mode().Perm()
	if mode&0o006 == 0 {
		return data, nil
	}
	access := "readable"
	if mode&0o004 == 0 {
		access = "writable"
	}
	return nil, fmt.Errorf("%s: this secret is world-%s (mode %04o): run chmod o-rwx %s", path, access, mode, printable.ShellWord(path))
}

// readPassphrase returns a file's first line, as OpenSSL's "-passin file:" does.
func readPassphrase(path string) (string, error) {
	data, err := readSecret(path, maxSecret)
	if err != nil {
		return "", err
	}
	line, _, _ := strings.Cut(textfile.Lenient(data), "\n")
	if line == "" {
		return "", fmt.Errorf("%s: the first line is empty: put the passphrase or PIN there", path)
	}
	return line, nil
}
