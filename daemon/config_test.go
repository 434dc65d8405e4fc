package daemon

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

const (
	// Seven lines, and three.
	certService = "[[service]]\nname = \"door\"\nrole = \"sender\"\nsuites = [\"cert\"]\ncertificate = \"door.crt\"\nkey = \"door.key\"\nca = \"ca.crt\"\n"
	udpReader   = "[[reader]]\nname = \"front\"\ndevice = \"udp:127.0.0.1:54321\"\n"

	ownKey = "000102030405060708090a0b0c0d0e0f"
)

// load reads a configuration in a folder that has a site's files, and checks those that it names.
func load(t *testing.T, text string) (*Config, error) {
	dir := rig.Dir(t)
	ca := testpki.NewCA(t, "site")
	ca.Write(dir, "ca")
	ca.WriteCRL(filepath.Join(dir, "ca.crl"))
	ca.Leaf("door-1").Write(dir, "door")
	_, open := ca.Leaf("door-2").Write(dir, "open")
	must(t, os.Chmod(open, 0o644))
	testpki.SelfSigned(t, "ttp").Write(dir, "ttp")
	testpki.NewCA(t, "other").WriteCRL(filepath.Join(dir, "other.crl"))
	testpki.WriteFile(t, filepath.Join(dir, "own.psk"), []byte(ownKey))
	testpki.WriteFile(t, filepath.Join(dir, "badges.keys"), []byte("badge-1 "+strings.Repeat("a1", 8)+strings.Repeat("5c", 8)))
	testpki.WriteFile(t, filepath.Join(dir, "self.keys"), []byte("me "+ownKey))
	cfg, err := Load(testpki.WriteFile(t, filepath.Join(dir, "d.toml"), []byte(text)))
	if err == nil {
		_, err = cfg.Check()
	}
	return cfg, err
}

func swap(text, old, with string) string { return strings.Replace(text, old, with, 1) }

func TestAConfigurationErrorNamesTheFileTheLineAndTheFix(t *testing.T) {
	bare := "[[service]]\nname = \"s\"\n"
	for _, c := range []struct {
		text string
		line int
		want string
	}{
		{"sockt = \"s\"", 1, `nearest known key is "socket"`},
		{"socket = \"" + strings.Repeat("s", 200) + "\"", 1, "choose a shorter one"},
		{"metrics = \"9743\"", 1, "metrics"},
		{"\n\nsocket = /run/s", 3, "not valid TOML"},
		{"```toml\n" + udpReader, 1, "backticks"},
		{"socket = “s”", 1, "curly quotes"},
		{"[reader]\nname = \"a\"", 1, "double brackets, [[reader]]"},
		{"[[readers]]\nname = \"a\"", 1, `nearest known key is "reader"`},
		{udpReader + "socket = \"s\"", 4, "move it above the first [[section]]"},
		{udpReader + "Name = \"back\"", 4, "already set on line 2"},
		{udpReader + udpReader, 5, "already taken on line 2"},
		{udpReader + "mode = \"reader\"", 4, `choose from "both", "initiator", "target"`},
		{udpReader + "repeat = \"yes\"", 4, "true or false"},
		{udpReader + "rate = 200", 4, "106, 212 and 424"},
		{udpReader + "miu = 64", 4, "from 128 to 2175"},
		{udpReader + "carrier = \"dep\"", 4, "exactly one service"},
		{udpReader + `carrier = ["llcp", "dep"]`, 4, "exclude each other"},
		{udpReader + `carrier = ["apdu", "dep"]`, 4, "exactly one service"},
		{udpReader + `carrier = []`, 4, `["llcp", "apdu"] for both`},
		{udpReader + `carrier = ["llcp", "adpu"]`, 4, `choose from "apdu", "dep", "llcp"`},
		{udpReader + "services = [\"dor\"]\n" + certService, 4, `the nearest is "door"`},
		{udpReader + "services = []\n" + certService, 4, "the list is empty"},
		{udpReader + "ca = \"ca.crt\"\n" + certService, 4, "move it under [[service]]"},
		{"[[reader]]\ndevice = \"udp:127.0.0.1:1\"", 1, `add a line such as name = "front"`},
		{swap(udpReader, "udp:127.0.0.1:54321", "usb:1"), 3, `no driver "usb"`},
		{swap(udpReader, ":54321", ""), 3, "a host and a port"},
		{swap(udpReader, "udp:127.0.0.1:54321", "kernel:nfc0") + "carrier = \"dep\"\n" + certService, 4, "keeps NFC-DEP to itself"},
		{swap(udpReader, "udp:127.0.0.1:54321", "libnfc:acr122_usb") + "mode = \"target\"", 4, "cannot be a target"},
		{swap(udpReader, "udp:127.0.0.1:54321", "pn532:/dev/serial0") + "mode = \"target\"\ncarrier = \"apdu\"", 4, "poses as a phone"},
		{swap(udpReader, "udp:127.0.0.1:54321", "auto") + "mode = \"target\"\ncarrier = [\"apdu\"]", 4, "poses as a phone"},
		{certService + "cert = \"x\"", 8, `nearest known key is "certificate"`},
		{certService + certService, 9, "already taken on line 2"},
		{swap(certService, "door\"", "a/b\""), 2, "letters, digits and dashes"},
		{swap(certService, "role = \"sender\"\n", ""), 1, `role = "sender"`},
		{swap(certService, `["cert"]`, `["cert", "ecdh256"]`), 4, "authenticates nobody"},
		{swap(certService, `["cert"]`, `["cert", "CERT"]`), 4, "listed twice"},
		{swap(certService, `["cert"]`, `["rsa"]`), 4, `choose from "cert"`},
		{swap(certService, `["cert"]`, `[]`), 4, "the list is empty"},
		{swap(certService, "ca = \"ca.crt\"\n", ""), 1, `ca = "ca.crt"`},
		{swap(certService, "door.crt", "gone.crt"), 5, "gone.crt"},
		{swap(certService, "key = \"door.key\"\n", ""), 1, `key = "device.key"`},
		{swap(certService, "door.key", "ttp.key"), 6, "ttp.key"},
		{strings.ReplaceAll(certService, "\"door.", "\"open."), 6, "chmod"},
		{swap(certService, "door.key", "credential:door.key"), 6, "LoadCredential"},
		{swap(certService, "ca.crt", "door.crt"), 7, "ca:"},
		{certService + "crl = \"other.crl\"", 8, "other.crl"},
		{certService + "ocsp = \"yes\"", 8, "http://"},
		{certService + "revocation_timeout = 2", 8, "with its unit"},
		{certService + "allow_users = [\"no such user\"]", 8, "useradd"},
		{certService + "allow_groups = [\"no such group\"]", 8, "groupadd"},
		{certService + "allow_peers = [\"[a\"]", 8, "close each ["},
		{certService + "ttp_policy = \"required\"", 1, `ttp_certificate = "ttp.crt"`},
		{certService + "ttp_policy = \"any\"\nttp_certificate = \"ttp.crt\"", 1, "ttp_addresses"},
		{certService + "ttp_policy = \"any\"\nrevocation_timeout = \"3s\"", 9, "lower it to 2s"},
		{certService + "psk = \"own.psk\"\npeer_keys = \"self.keys\"", 9, "this device's own"},
		{bare + "role = \"sender\"\nsuites = [\"psk\"]", 1, "peer_keys"},
		{bare + "role = \"recipient\"\nsuites = [\"psk\"]", 1, `psk = "own.psk"`},
		{bare + "role = \"sender\"\nsuites = [\"ecdh256\"]\nallow_peers = [\"a\"]", 5, "learns no name"},
		{bare + "role = \"sender\"\nsuites = [\"ecdh256\"]\nttp_policy = \"required\"", 5, `only the "cert" suite`},
	} {
		t.Setenv("CREDENTIALS_DIRECTORY", "")
		_, err := load(t, c.text)
		if !errors.As(err, new(*ConfigError)) {
			t.Errorf("%s\ngave %v", c.text, err)
			continue
		}
		found := false
		for line := range strings.Lines(err.Error()) {
			found = found || strings.Contains(line, fmt.Sprintf("d.toml:%d: ", c.line)) && strings.Contains(line, c.want)
		}
		if !found || strings.Contains(err.Error(), ownKey) {
			t.Errorf("%s\ngave %v\nwant line %d and %q", c.text, err, c.line, c.want)
		}
	}
}

const everyKey = `socket = "nfcsecd.sock"
metrics = "127.0.0.1:9743"

[[reader]]
name = "Tür vorn"
device = "udp:127.0.0.1:54321"
mode = "both"
carrier = "dep"
services = ["entrée"]
repeat = true
rate = 212

[[service]]
name = "entrée"
role = "sender"
suites = ["cert", "psk"]
allow_users = ["root"]
allow_groups = []
allow_peers = ["badge-*"]
certificate = "door.crt"
key = "door.key"
ca = "ca.crt"
crl = "ca.crl"
revocation_unknown = "allow"
revocation_timeout = "1s"
ttp_policy = "any"
ttp_certificate = "ttp.crt"
ttp_addresses = ["127.0.0.1"]
psk = "own.psk"
peer_keys = "badges.keys"
`

func TestAConfigurationReadsTheSameHoweverItWasSaved(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(everyKey)) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	for name, text := range map[string]string{
		"clean":           everyKey,
		"byte-order mark": "\ufeff" + everyKey,
		"UTF-16":          string(wide),
		"CRLF":            strings.ReplaceAll(everyKey, "\n", "\r\n"),
		"no last newline": strings.TrimSpace(everyKey),
		"blank lines":     strings.ReplaceAll(everyKey, "\n", "\n \n\n"),
		"tabs":            strings.NewReplacer(" = ", "\t=\t", "\n", "\t\n\t").Replace(everyKey),
		"split accents":   swap(everyKey, "é", "e\u0301"),
		"upper case": strings.NewReplacer(`"both"`, `"Both"`, `"dep"`, `"DEP"`, `"sender"`, `"SENDER"`, `"cert"`, `"Cert"`, `"any"`, `"ANY"`,
			"udp:", "UDP:", "[[reader]]", "[[Reader]]", "role =", "ROLE =").Replace(everyKey),
	} {
		cfg, err := load(t, text)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		r, s := cfg.readers[0], cfg.services[0]
		got := fmt.Sprintln(filepath.Base(cfg.Socket()), r.Name, r.Device, r.Mode, r.Carriers[0], r.Services, r.Repeat, r.Rate,
			s.name, s.role, s.suites[0], s.suites[1], s.apps, s.peers, s.revocation.AllowUnknown, s.revocation.Timeout, s.ttpPolicy, s.peerKeys == filepath.Join(cfg.dir, "badges.keys"))
		if want := "nfcsecd.sock Tür vorn udp:127.0.0.1:54321 both dep [entrée] true 212F entrée sender cert psk {[0] []} [badge-*] true 1s 2 true\n"; got != want {
			t.Errorf("%s:\n got %swant %s", name, got, want)
		}
	}
}

func TestAnEmptyFileIsNoConfiguration(t *testing.T) {
	if _, err := load(t, "# nothing\n"); err == nil || !strings.Contains(err.Error(), "d.toml: the file sets nothing") {
		t.Errorf("got %v", err)
	}
}

func TestKeysWithNoEffectAreWarnedOf(t *testing.T) {
	for text, want := range map[string]string{
		certService: "",
		certService + `ttp_certificate = "ttp.crt"`: "the TTP is not asked",
		certService + `crl = []`:                    "crl: no effect",
		certService + `peer_keys = "badges.keys"`:   "peer_keys: no effect",
		swap(certService, `"cert"`, `"ecdh256"`):    "certificate, ca: no effect",
	} {
		cfg, err := load(t, udpReader+text)
		must(t, err)
		warnings, err := cfg.Check()
		if got := strings.Join(warnings, "\n"); err != nil || !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s\ngave %q and %v, want %q", text, got, err, want)
		}
	}
}

func TestAPINInAWorldReadableConfigurationIsRefused(t *testing.T) {
	text := swap(certService, "door.key", "pkcs11:token=door?module-path=/none.so&pin-value=8642")
	path := testpki.WriteFile(t, filepath.Join(t.TempDir(), "d.toml"), []byte(text))
	_, err := Load(path)
	must(t, err)
	must(t, os.Chmod(path, 0o644))
	if _, err := Load(path); err == nil || !strings.Contains(err.Error(), "d.toml:6: key: it holds a PIN") || strings.Contains(err.Error(), "=8642") {
		t.Errorf("got %v", err)
	}
}

func TestDefaults(t *testing.T) {
	cfg, err := load(t, udpReader+certService)
	must(t, err)
	if r := cfg.readers[0]; cfg.Socket() != api.DefaultSocket || cfg.metrics != "" || !slices.Equal(r.Carriers, []stack.Carrier{stack.LLCP}) || r.Mode != drivers.Initiator ||
		r.Repeat || !r.Offers("door") || cfg.services[0].revocation.AllowUnknown {
		t.Errorf("got %+v with %+v", cfg, r)
	}
}

func TestTheStateFolderIsTheKeysOrElseSystemds(t *testing.T) {
	for _, c := range []struct{ line, env, want string }{
		{"", "", ""},
		{"", "/var/lib/a:/var/lib/b", "/var/lib/a"},
		{`state = "/srv/kept"`, "/var/lib/a", "/srv/kept"},
		{`state = "kept"`, "", "DIR/kept"},
	} {
		t.Setenv("STATE_DIRECTORY", c.env)
		cfg, err := Load(testpki.WriteFile(t, filepath.Join(t.TempDir(), "d.toml"), []byte(c.line+"\n"+udpReader)))
		must(t, err)
		if want := swap(c.want, "DIR", cfg.dir); cfg.state != want {
			t.Errorf("%q with %q: got %q, want %q", c.line, c.env, cfg.state, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(everyKey)
	f.Add("reader = [{name = 1}]\n[service.a.\"b\"]\n\"\" = 2")
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(t.TempDir(), "d.toml")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		if _, err := Load(path); err != nil && !strings.Contains(err.Error(), "d.toml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func TestAReaderWithAPDUAloneWarnsOfTheServicesThatItLeavesOut(t *testing.T) {
	recipient := swap(swap(certService, "sender", "recipient"), `"door"`, `"log"`)
	for text, warned := range map[string]bool{
		"carrier = 'apdu'\n" + recipient:                                           true,
		"carrier = 'apdu'\nmode = 'target'\n" + certService:                        true,
		"carrier = 'apdu'\nservices = ['door', 'log']\n" + certService + recipient: true,
		"carrier = 'apdu'\n" + certService + recipient:                             false,
		"carrier = ['APDU', 'llcp', 'apdu']\n" + recipient:                         false,
	} {
		cfg, err := load(t, udpReader+text)
		must(t, err)
		if got := strings.Join(cfg.textWarnings(), "\n"); strings.Contains(got, "leaves out") != warned {
			t.Errorf("%s\ngave the warnings %q", text, got)
		}
	}
}

func TestAServiceThatEveryReaderLeavesOutIsWarnedOf(t *testing.T) {
	services := certService + swap(swap(certService, "sender", "recipient"), `"door"`, `"log"`)
	for text, warned := range map[string]bool{
		"carrier = 'apdu'\n":                                    true,
		"carrier = 'apdu'\nmode = 'both'\n":                     false,
		"carrier = 'apdu'\n" + swap(udpReader, "front", "back"): false,
	} {
		cfg, err := load(t, udpReader+text+services)
		must(t, err)
		warnings, err := cfg.Check()
		must(t, err)
		got := strings.Join(warnings, "\n")
		if strings.Contains(got, `"log": no reader offers it`) != warned || strings.Contains(got, `"door": no reader`) {
			t.Errorf("%s\ngave the warnings %q", text, got)
		}
	}
}
