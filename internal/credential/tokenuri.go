package credential

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const tokenScheme = "pkcs11:"

// IsToken reports whether key is a PKCS #11 URI rather than a path.
func IsToken(key string) bool {
	return len(key) >= len(tokenScheme) && strings.EqualFold(key[:len(tokenScheme)], tokenScheme)
}

// Redact returns a key's path or URI fit for a log. Of a URI it keeps only the
// attributes that find the key, so that even a misspelt PIN stays out.
func Redact(key string) string {
	if !IsToken(key) {
		return key
	}
	path, _, _ := strings.Cut(key[len(tokenScheme):], "?")
	var kept []string
	for attribute := range strings.SplitSeq(path, ";") {
		name, value, _ := strings.Cut(attribute, "=")
		if strings.Contains(strings.ToLower(name), "pin") {
			break // a semicolon in the PIN must not let its tail through
		}
		if slices.Contains([]string{"token", "serial", "slot-id", "object", "id"}, name) && !strings.Contains(value, "=") {
			kept = append(kept, attribute)
		}
	}
	return tokenScheme + strings.Join(kept, ";")
}

// Resolve makes a key's path, or the pin-source of its URI, relative to dir.
func Resolve(dir, key string) string {
	if !IsToken(key) {
		if key == "" || filepath.IsAbs(key) {
			return key
		}
		return filepath.Join(dir, key)
	}
	uri, err := parseTokenURI(key)
	if err != nil || uri.pinFile == "" || filepath.IsAbs(uri.pinFile) {
		return key
	}
	escaped := strings.ReplaceAll(url.QueryEscape(filepath.Join(dir, uri.pinFile)), "+", "%20")
	return strings.Replace(key, uri.pinSource, "pin-source="+escaped, 1)
}

// A tokenURI is the part of RFC 7512 that finds one private key.
type tokenURI struct {
	module        string
	token, serial string
	slot          *int
	object, id    string
	pin, pinFile  string
	pinSource     string // the whole attribute, as written
}

// parseTokenURI names an attribute in an error only if it is one of RFC 7512's:
// anything else may be a piece of the PIN.
func parseTokenURI(s string) (*tokenURI, error) {
	uri, seen := &tokenURI{}, map[string]bool{}
	path, query, _ := strings.Cut(s[len(tokenScheme):], "?")
	for n, attribute := range append(strings.Split(path, ";"), strings.Split(query, "&")...) {
		if attribute == "" {
			continue
		}
		name, escaped, found := strings.Cut(attribute, "=")
		name = strings.ToLower(strings.TrimSpace(name))
		value, err := url.PathUnescape(escaped)
		if !found || err != nil {
			return nil, fmt.Errorf("attribute %d of the URI is not name=value: write %%25 for %%, %%26 for & and %%3B for ;", n+1)
		}
		switch name {
		case "module-path":
			uri.module = value
		case "token":
			uri.token = value
		case "serial":
			uri.serial = value
		case "slot-id":
			slot, err := strconv.ParseUint(value, 10, 31)
			if err != nil {
				return nil, errors.New("slot-id is not a decimal number")
			}
			uri.slot = new(int(slot))
		case "object":
			uri.object = value
		case "id":
			uri.id = value
		case "pin-value":
			uri.pin = value
		case "pin-source":
			uri.pinSource, uri.pinFile = attribute, strings.TrimPrefix(strings.TrimPrefix(value, "file://"), "file:")
		case "type":
			if value != "private" {
				return nil, errors.New("the URI must name a private key: write type=private")
			}
		case "module-name":
			return nil, errors.New("module-name is not supported: give the library's file as module-path")
		case "model", "manufacturer", "library-description", "library-manufacturer", "library-version",
			"slot-description", "slot-manufacturer":
			// p11tool prints these. The token's label or serial number already
			// finds it, and the key must still match its certificate.
		default:
			return nil, fmt.Errorf("attribute %d of the URI is unknown: use token, serial, slot-id, object and id, then ? and module-path, pin-source or pin-value", n+1)
		}
		if seen[name] {
			return nil, fmt.Errorf("the URI gives %s twice", name)
		}
		seen[name] = true
	}
	return uri, uri.check()
}

func (uri *tokenURI) check() error {
	switch {
	case !filepath.IsAbs(uri.module):
		return errors.New("the URI must name the token's library by its full path: add ?module-path=/usr/lib/…")
	case uri.token == "" && uri.serial == "" && uri.slot == nil:
		return errors.New("the URI names no token: add token=LABEL, serial= or slot-id=")
	case uri.object == "" && uri.id == "":
		return errors.New("the URI names no key: add object=LABEL or id=")
	case uri.pin != "" && uri.pinFile != "":
		return errors.New("the URI gives both pin-source and pin-value: keep one")
	}
	return nil
}

// tokenKey opens the key of a URI. passphrase is the PIN if the URI has none.
func tokenKey(s, passphrase string) (*Ident, error) {
	uri, err := parseTokenURI(s)
	if err != nil {
		return nil, err
	}
	switch {
	case uri.pinFile != "":
		if uri.pin, err = readPassphrase(uri.pinFile); err != nil {
			return nil, fmt.Errorf("pin-source: %w", err)
		}
	case uri.pin == "":
		uri.pin = passphrase
	}
	return openToken(uri)
}
