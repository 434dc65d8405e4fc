package typed

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func TestNames(t *testing.T) {
	for _, text := range []string{"Zoë Ed", " Zoe\u0308  Ed\n", "Zoë\u00a0Ed", "\u3000Zoë\tEd"} {
		if got := Name(text); got != "Zoë Ed" {
			t.Errorf("%q became %q", text, got)
		}
	}
	names := []string{"a  b", "a b", "gate ", "é"}
	for text, want := range map[string]string{"a b": "a b", "a  b": "a  b", "gate": "gate ", " e\u0301": "é", "x ": "x ", " ": " ", "": ""} {
		if got := Among(text, names); got != want {
			t.Errorf("%q stands for %q, want %q", text, got, want)
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "+5s": 5 * time.Second, ".5s": 500 * time.Millisecond, "250 MS": 250 * time.Millisecond, "3µs": 3000,
		"5 min": 5 * time.Minute, " 5\u00a0Minutes ": 5 * time.Minute, "1h30m": 90 * time.Minute, "1 hour, 30 mins": 90 * time.Minute,
		"1 hour and 30 minutes": 90 * time.Minute, "1d": 24 * time.Hour, "1.5d": 36 * time.Hour, "30 days": 720 * time.Hour, "2w": 336 * time.Hour,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for want, texts := range map[error][]string{
		errDuration: {"", "5", "s", "-5s", "1,5s", "1,500 ms", "1 5s", "1h30", "1h,5m", "1:30", "1e3s", "5 parsecs", "PT5M", "5s ago", "1h and"},
		errCalendar: {"1M", "3 months", "1y"},
		errTooLong:  {"106752d", "99999999999999999999s", "100000d 100000d"},
	} {
		for _, text := range texts {
			if got, err := ParseDuration(text); fmt.Sprint(err) != want.Error() {
				t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
			}
		}
	}
}

func TestADurationAsAFlag(t *testing.T) {
	wait, flags := time.Minute, pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Var((*Duration)(&wait), "wait", "")
	if flags.Set("wait", "soon") == nil || wait != time.Minute || !strings.Contains(flags.FlagUsages(), "(default 1m0s)") {
		t.Errorf("got %v, and the help %q", wait, flags.FlagUsages())
	}
	if err := flags.Set("wait", "30d"); err != nil || wait != 720*time.Hour {
		t.Errorf("got %v, %v", wait, err)
	}
}

func TestSecrets(t *testing.T) {
	secrets := []string{"-----BEGIN PRIVATE KEY-----", "ldap://me:p/w@host", "me:pw@host", " pkcs11:token=t?pin-value=1234", "two\nlines"}
	random := rand.NewChaCha8([32]byte{})
	for range 200 {
		key := make([]byte, 138) // a P-256 key in PKCS #8
		_, _ = random.Read(key)
		secrets = append(secrets, fmt.Sprintf("%x", key[:16]), fmt.Sprintf("% X", key[:16]), fmt.Sprintf("% #x", key[:16]),
			base64.StdEncoding.EncodeToString(key[:16]), base64.StdEncoding.EncodeToString(key))
	}
	for _, text := range secrets {
		if Quote(text) != Hidden {
			t.Errorf("%q would be shown", text)
		}
	}
	for _, text := range []string{"badge-*", "/var/lib/nfcsec/Doors/Front/ca.crt", "udp:127.0.0.1:1", "http://ca.example/ca.crl", "ann@example.org", "04:A2:24:5A:1B:3C:80"} {
		if Secret(text) {
			t.Errorf("%q would be hidden", text)
		}
	}
}

func TestOnlyWhatExistsOrIsAFilesNameIsShown(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.MkdirAll("keys/pin", 0o700); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		"keys/pin": "keys/pin", "kesy/door.key": "kesy/door.key", "hunter2": Hidden, "keys/open/se.same": "keys/" + Hidden, "/1234": "/" + Hidden,
		"https:/me:pw@host/ca.crt": Hidden,
	} {
		if got := ShowPath(path); got != want {
			t.Errorf("%q is shown as %q, want %q", path, got, want)
		}
	}
}
