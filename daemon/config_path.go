package daemon

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/tomlfile"
	"example.com/nfcsec/internal/typed"
)

// credentialPrefix marks a file that systemd passes with LoadCredential= or its kin.
const credentialPrefix = "credential:"

// A pathUse says what becomes of a path that may not name what it seems to. It
// is a fault unless the daemon can run with the path as it stands, since a
// stored configuration may do just that. Then it gets a warning.
type pathUse int

const (
	pathRead pathUse = iota // a file that must exist
	pathIdle                // a file that is not read, for want of another key
	pathMade                // a file that the daemon makes
	pathKept                // the state folder, where a slip would lose revocations: always a fault
)

// readWith is the use of a file that is read only if another key is set.
func readWith(t *tomlfile.Table, other string) pathUse {
	if t.Has(other) {
		return pathRead
	}
	return pathIdle
}

// path returns the file that a key names, or "" if it is absent or at fault.
func (c *Config) path(t *tomlfile.Table, key string, use pathUse) string {
	return c.resolve(t, key, t.Text(key), use)
}

func (c *Config) resolve(t *tomlfile.Table, key, text string, use pathUse) string {
	if text == "" {
		return ""
	}
	path, doubt := text, typed.PathSlip(text)
	if name, ok := strings.CutPrefix(text, credentialPrefix); ok {
		dir := os.Getenv("CREDENTIALS_DIRECTORY")
		if dir == "" {
			t.Failf(key, "systemd has passed no credentials: add LoadCredential=%s:FILE to the unit, or give a path here", name)
			return ""
		}
		if path, doubt = filepath.Join(dir, name), typed.PathSlip(name); name == "" || name == ".." || strings.Contains(name, "/") {
			doubt = "a credential has a plain name, as in LoadCredential=NAME:FILE: write credential:NAME, or a path with no prefix"
		}
	} else if !filepath.IsAbs(text) {
		path = filepath.Join(c.dir, text)
		doubt = cmp.Or(doubt, c.otherReading(text, path, use))
	}
	_, missing := typed.Missing(path)
	if use == pathRead && typed.Secret(missing) && (doubt == "" || strings.Contains(text, "\n")) {
		doubt = "no file has this name, which looks like a key or a certificate itself: put that in a file, and write the file's path here"
	}
	switch {
	case doubt == "":
	case use == pathKept, use == pathRead && missing != "":
		t.Fail(key, doubt)
		return ""
	default:
		t.Warn(key, doubt)
	}
	return path
}

// otherReading says so if a symbolic link gives a relative path a second
// meaning. The daemon starts from the folder in which the configuration was
// named, and lets ".." undo the name before it. To a shell, ".." is the parent of where a link leads.
func (c *Config) otherReading(text, path string, use pathUse) string {
	if use == pathMade || use == pathKept {
		if !slices.Contains(strings.Split(text, "/"), "..") {
			return ""
		}
		text, _ = filepath.Split(text)
		path = filepath.Dir(path)
	}
	taken, _ := os.Stat(path)
	for _, dir := range c.realDirs {
		other, err := filepath.EvalSymlinks(dir + "/" + text) // Join would drop the ".."
		if info, _ := os.Stat(other); err == nil && !os.SameFile(info, taken) {
			return fmt.Sprintf("the path is read as %s, but by way of a symbolic link it could mean %s: write the full path", path, other)
		}
	}
	return ""
}

// realDirs returns the folder that holds a file's name, and the one that holds the file, with no link in either.
func realDirs(path string) (dirs []string) {
	if wd, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		path = wd + "/" + path
	}
	dir, _ := filepath.Split(path)
	if dir, err := filepath.EvalSymlinks(dir); err == nil {
		dirs = append(dirs, dir)
	}
	if file, err := filepath.EvalSymlinks(path); err == nil {
		dirs = append(dirs, filepath.Dir(file))
	}
	return slices.Compact(dirs)
}

// keyPath is path for a private key, which may also be in a token.
func (c *Config) keyPath(t *tomlfile.Table, key string, use pathUse) string {
	text := t.Text(key)
	if credential.IsToken(text) {
		if info, err := os.Stat(t.At(key).Path); err == nil && info.Mode()&0o004 != 0 && strings.Contains(strings.ToLower(text), "pin-value=") {
			t.Fail(key, "it holds a PIN, and this file is world-readable: move the PIN to a private file, and name that with pin-source=FILE")
		}
		return credential.Resolve(c.dir, text)
	}
	return c.resolve(t, key, text, use)
}

func isURL(s string) bool {
	s = strings.ToLower(s)
	return strings.HasPrefix(s, "http://") || strings.HasPrefix(s, "https://")
}

// checkURL does not quote the URL: where one does not parse, its password cannot be told from the rest.
func checkURL(t *tomlfile.Table, key, text string, use pathUse) {
	const malformed = "the URL is malformed: write http://HOST/PATH, and in a password write %2F for /, %23 for #, %3F for ? and %25 for %"
	switch u, err := url.Parse(text); {
	case (err != nil || u.Host == "") && use == pathRead:
		t.Fail(key, malformed)
	case err != nil || u.Host == "":
		t.Warn(key, malformed)
	case strings.ContainsAny(text, " \u00a0\u200b\\\"") || strings.Contains(text, "${") || strings.Contains(text, ",http"):
		t.Warn(key, "the URL holds a space, a backslash, a quotation mark, a variable or a second URL, and is fetched as it stands: write one plain URL")
	}
}
