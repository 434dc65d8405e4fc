package daemon

import (
	"os"
	"path/filepath"
	"strings"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/tomlfile"
)

// credentialPrefix marks a file that systemd passes with LoadCredential= or its kin.
const credentialPrefix = "credential:"

// path returns the file that a key names, or "" if it is absent.
func (c *Config) path(t *tomlfile.Table, key string) string { return c.resolve(t, key, t.Text(key)) }

func (c *Config) resolve(t *tomlfile.Table, key, path string) string {
	if name, ok := strings.CutPrefix(path, credentialPrefix); ok {
		dir := os.Getenv("CREDENTIALS_DIRECTORY")
		if dir == "" {
			t.Failf(key, "systemd has passed no credentials: add LoadCredential=%s:FILE to the unit, or give a path here", name)
		}
		return filepath.Join(dir, name)
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(c.dir, path)
}

// keyPath is path for a private key, which may also be in a token.
func (c *Config) keyPath(t *tomlfile.Table, key string) string {
	text := t.Text(key)
	if credential.IsToken(text) {
		if info, err := os.Stat(t.At(key).Path); err == nil && info.Mode()&0o004 != 0 && strings.Contains(strings.ToLower(text), "pin-value=") {
			t.Failf(key, "it holds a PIN, and this file is world-readable: move the PIN to a private file, and name that with pin-source=FILE")
		}
		return credential.Resolve(c.dir, text)
	}
	return c.resolve(t, key, text)
}

func isURL(s string) bool {
	s = strings.ToLower(s)
	return strings.HasPrefix(s, "http://") || strings.HasPrefix(s, "https://")
}
