package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

func loadText(t *testing.T, path, text string) (*Config, error) {
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path)
}

func warningsOf(cfg *Config) string {
	warnings := cfg.textWarnings()
	for _, svc := range cfg.services {
		warnings = append(warnings, svc.textWarnings()...)
	}
	return strings.Join(warnings, "\n")
}

func TestOneFaultIsReportedAloneOnItsLineWithSafeAdvice(t *testing.T) {
	named := certService + "allow_peers = [\"badge-*\"]\n"
	offer := udpReader + "services = [\"door\"]\ncarrier = \"dep\"\n"
	unsafe := regexp.MustCompile(`remove|nearest.*"(allow_|vault)`)
	for _, c := range []struct {
		text string
		line int
		want string
	}{
		{swap(named, `"cert"`, `"certs"`), 4, `"certs" is not known`},
		{swap(named, `"cert"`, `"psk", "ecdh256"`), 4, "cannot share"},
		{swap(swap(named, `"cert"`, `"psk"`), "sender", "sendr"), 3, `"sendr" is not known`},
		{swap(named, `ca = "ca.crt"`, `ttp_policy = "require"`), 7, `"require" is not known`},
		{offer + swap(named, `"door"`, `7`), 7, "quotes"},
		{offer + swap(named, "[[service]]", "[service]"), 6, "double brackets"},
		{swap(offer, `["door"]`, "true"), 4, "write a list"},
		{swap(offer, `["door"]`, `["a", "b"]`) + named, 4, "no service"},
		{swap(offer, `["door"]`, `[]`) + named, 4, "the list is empty"},
		{offer + swap(named, `"door"`, `"vault"`), 4, "no service"},
		{swap(named, `"cert"`, `"ecdh256"`), 8, `write suites = ["cert"]`},
		{swap(certService, `"cert"`, `"ecdh256"`) + `ttp_policy = "required"`, 8, "add it to suites"},
		{named + `crl = ""`, 9, "not empty"},
		{named + `crl = [" "]`, 9, "not empty"},
		{named + `ocsp = ""`, 9, "it is empty"},
		{named + `allow_peers = "!badge-1"`, 9, "already set on line 8"},
		{named + `deny_peers = "badge-1"`, 9, `"!badge-1"`},
		{named + `disallow_users = "eve"`, 9, "no key lists who is refused"},
		{named + `hidden_peers = "badge-1"`, 9, "the keys here are"},
		{named + `revocation_refresh = "2d"`, 9, "at most 24h"},
		{"reader = [\n {name = \"a\"},\n {name = \"b\", mode = \"poll\"},\n]", 3, "mode"},
		{"reader = [\n {name = \"a\"},\n\n {mode = \"both\"},\n]", 4, "needs it"},
		{"reader = [\n {name = \"a\"},\n {name = \"a\"},\n]", 3, "taken on line 2"},
		{"reader = [\n {name = \"a\",\n  nama = 1},\n]", 3, "unknown key"},
		{"reader = [\n {name = \"a\",\n  NAME = \"b\"},\n]", 3, "already set on line 2"},
	} {
		_, err := loadText(t, filepath.Join(t.TempDir(), "d.toml"), c.text)
		_, got, _ := strings.Cut(fmt.Sprint(err), "d.toml:")
		if !strings.HasPrefix(got, strconv.Itoa(c.line)+": ") || !strings.Contains(got, c.want) || strings.Contains(got, "\n") || unsafe.MatchString(got) {
			t.Errorf("%s\ngave %v\nwant only line %d and %q", c.text, err, c.line, c.want)
		}
	}
}

func TestWhatMayBeMisreadStillLoadsWithAWarning(t *testing.T) {
	recipient := "[[service]]\nname = \"s\"\nrole = \"recipient\"\nsuites = [\"psk\"]\npsk = \"own.psk\"\n"
	for text, want := range map[string]string{
		`socket = "~/s"`:                                "socket, on line 1: ~ does not",
		udpReader + `trace = "t.pcapng "`:               `reader "front": trace, on line 4: the path has a stray space`,
		swap(udpReader, "front", "front "):              `write "front"`,
		certService + `crl = "http://a.example/a.crl "`: "holds a space",
		certService + `revocation_unknown = "refuse"`:   "checks no revocation",
		certService + `revocation_refresh = "1 5s"`:     "read as 15s",
		certService + `revocation_refresh = "1M"`:       "read as 1m0s",
		recipient + `key = "~/unread.key"`:              "~ does not",
		recipient + `crl = "http://a:b#c@a.example"`:    "malformed",
		recipient + `allow_peers = ["*", "!door-2"]`:    "gets past every pattern",
	} {
		cfg, err := loadText(t, filepath.Join(t.TempDir(), "d.toml"), text)
		if err != nil {
			t.Errorf("%s\ngave %v", text, err)
		} else if got := warningsOf(cfg); !strings.Contains(got, want) {
			t.Errorf("%s\ngave %q, want %q", text, got, want)
		}
	}
}

func TestNamesAndTimesAsPeopleWriteThem(t *testing.T) {
	cfg, err := load(t, udpReader+"services = [\" front  door\", \"gate\"]\n"+
		swap(certService, `"door"`, `"front door"`)+"revocation_refresh = \"5 min\"\n"+swap(certService, `"door"`, `"gate "`)+`revocation_refresh = "1d"`)
	must(t, err)
	if r := cfg.readers[0]; !r.Offers("front door") || !r.Offers("gate ") || cfg.services[1].name != "gate " ||
		cfg.services[0].revocation.Refresh != 5*time.Minute || cfg.services[1].revocation.Refresh != 24*time.Hour {
		t.Errorf("got %q, %+v and %+v", r.Services, cfg.services[0], cfg.services[1])
	}
}

func TestAMistakenPathIsAFaultUnlessItsFileExists(t *testing.T) {
	for text, want := range map[string]string{
		"~/a.crl": "home folder", "~ann/a.crl": "home folder", "$HOME/a.crl": "variables", "${D}/a.crl": "variables", "%d/a.crl": "variables",
		"file:///a.crl": "leave out file://", "ldap://a.example/a.crl": "not fetched", "http:/a.crl": "not fetched",
		" a.crl": "stray space", "a.crl\u00a0": "stray space", "a\u200b.crl": "invisible", " http://a.example": "stray space",
		"'a.crl'": "quotation", "“a.crl”": "quotation", `pki\a.crl`: "Windows", "C:/pki/a.crl": "Windows",
		"credential:../a.crl": "plain name", "Credential:a.crl": "prefix",
	} {
		dir := t.TempDir()
		t.Setenv("CREDENTIALS_DIRECTORY", filepath.Join(dir, "run"))
		path, line := filepath.Join(dir, "d.toml"), strconv.Quote(text)
		if _, err := loadText(t, path, certService+"crl = "+line); !strings.Contains(fmt.Sprint(err), "d.toml:8: crl: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
		file := filepath.Join(dir, strings.TrimPrefix(text, "credential:../"))
		must(t, os.MkdirAll(filepath.Dir(file), 0o700))
		testpki.WriteFile(t, file, nil)
		cfg, err := Load(path)
		must(t, err)
		if got := cfg.services[0].revocation.CRLs[0]; got != file || !strings.Contains(warningsOf(cfg), want) {
			t.Errorf("%s: got %s with %q", line, got, warningsOf(cfg))
		}
		if _, err := loadText(t, path, "state = "+line); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("state = %s: got %v", line, err)
		}
	}
}

func TestAPathThatALinkGivesTwoMeanings(t *testing.T) {
	for _, c := range []struct{ config, crl, read, other string }{
		{"etc/linked/d.toml", "../a.crl", "etc/a.crl", "srv/a.crl"},
		{"etc/own.toml", "linked/../a.crl", "etc/a.crl", "srv/a.crl"},
		{"etc/link.toml", "a.crl", "etc/a.crl", "srv/site/a.crl"},
		{"etc/linked/../up.toml", "a.crl", "etc/a.crl", "srv/a.crl"},
	} {
		t.Chdir(rig.Dir(t))
		must(t, os.MkdirAll("srv/site", 0o700))
		must(t, os.Mkdir("etc", 0o700))
		must(t, os.Symlink("../srv/site", "etc/linked"))
		must(t, os.Symlink("../srv/site/d.toml", "etc/link.toml"))
		testpki.WriteFile(t, c.other, nil)
		if _, err := loadText(t, c.config, certService+"crl = "+strconv.Quote(c.crl)); !strings.Contains(fmt.Sprint(err), c.other+": write the full path") {
			t.Errorf("%v with only the other file: got %v", c, err)
		}
		testpki.WriteFile(t, c.read, nil)
		cfg, err := Load(c.config)
		must(t, err)
		if got := cfg.services[0].revocation.CRLs[0]; !strings.HasSuffix(got, c.read) || !strings.Contains(warningsOf(cfg), c.other) {
			t.Errorf("%v with both files: got %s and %q", c, got, warningsOf(cfg))
		}
		must(t, os.Remove(c.read))
		must(t, os.Link(c.other, c.read))
		if cfg, err = Load(c.config); err != nil || warningsOf(cfg) != "" {
			t.Errorf("%v with one file in both places: got %v", c, err)
		}
	}
}

func TestNoFaultQuotesASecret(t *testing.T) {
	const body = "MIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQg/sesame+9Xq"
	secrets := []string{ownKey, body, "-----BEGIN PRIVATE KEY-----\n" + body + "\n-----END PRIVATE KEY-----",
		"ldap://me:sesame@a.example/a.crl", "http://me:sesame#1@a.example/a.crl", " pkcs11:token=t?pin-value=sesame"}
	// A passphrase cannot be told from the name of a user, a service or a driver.
	takesNames := regexp.MustCompile(`^(name|device|services|allow_\w+|crl)$`)
	text := everyKey + "key_passphrase = \"own.psk\"\nocsp = \"certificate\"\n"
	cfg, err := load(t, text)
	must(t, err)
	try := func(text string) {
		changed, err := loadText(t, filepath.Join(cfg.dir, "d.toml"), text)
		var warnings []string
		if err == nil {
			warnings, err = changed.Check()
		}
		if got := fmt.Sprint(err, warnings); err != nil && (strings.Contains(got, "sesame") || strings.Contains(got, ownKey[8:24]) || strings.Contains(got, "99999")) {
			t.Errorf("a secret shows in: %s", got)
		}
	}
	for line := range strings.Lines(text) {
		key, _, ok := strings.Cut(line, " = ")
		if !ok {
			continue
		}
		for _, secret := range append(secrets, "open sesame!") {
			if secret != "open sesame!" || !takesNames.MatchString(key) {
				try(swap(text, line, key+" = "+strconv.Quote(secret)+"\n"))
			}
		}
	}
	for _, secret := range append(secrets, "1e99999999") {
		try(text + "revocation_refresh = " + secret)
		try(text + secret)
	}
	try(text + ownKey + " = 1")
	try(text + ownKey + " = 1\n" + ownKey + " = 2")
	try(text + "[" + ownKey + "]\n[" + ownKey + "]")
}
