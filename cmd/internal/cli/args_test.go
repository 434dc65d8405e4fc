package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"example.com/nfcsec/internal/credential"
)

func TestArguments(t *testing.T) {
	const key = "000102030405060708090a0b0c0d0e0f"
	t.Chdir(t.TempDir())
	if err := os.Mkdir("$odd", 0o700); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"--out=~/keys"}, 2, "--out: ~ does not stand for a home folder"},
		{[]string{"--out", "$HOME/keys"}, 2, "variables"},
		{[]string{"--out", "http://a.example/"}, 2, "not fetched"},
		{[]string{"--out", "$odd/new"}, 0, ""},
		{[]string{"--crl", "http://a.example/a.crl", "--crl", "a.crl"}, 0, ""},
		{[]string{"--crl", "a.crl", "--crl", "file:///a.crl"}, 2, "file://"},
		{[]string{"--passphrase", "sesame"}, 1, "not what the file holds"},
		{[]string{"--passphrase", key}, 1, "not shown"},
		{[]string{"--passphrase", "-----BEGIN PRIVATE KEY-----\nsesame\n"}, 1, "not shown"},
		{[]string{"-psesame"}, 2, "unknown shorthand flag"},
		{[]string{"-----BEGIN PRIVATE KEY-----\nsesame\n"}, 2, "not shown"},
		{[]string{key}, 2, "unknown command"},
		{[]string{"--rate=" + key}, 2, "--rate"},
		{[]string{"--rate", "http://me:sesame@a.example"}, 2, "--rate"},
		{[]string{"--serial", "6E00044D6E00044D6E00044D6E00044D"}, 2, "no serial 6E00044D"},
	} {
		cmd := &cobra.Command{Use: "x", Args: cobra.NoArgs}
		cmd.Flags().String("out", "", "a `FOLDER`")
		cmd.Flags().StringArray("crl", nil, "a `file` or URL")
		cmd.Flags().Int("rate", 0, "")
		serial, passphrase := cmd.Flags().String("serial", "", ""), cmd.Flags().String("passphrase", "", "a `file`")
		cmd.RunE = func(*cobra.Command, []string) (err error) {
			if *serial != "" {
				return Usagef("no serial %s", *serial)
			}
			if *passphrase != "" {
				_, err = credential.Key("a.key", *passphrase)
			}
			return err
		}
		var out strings.Builder
		cmd.SetErr(&out)
		status := Run(t.Context(), cmd, c.args)
		if got := out.String(); status != c.status || !strings.Contains(got, c.want) || strings.Contains(got, "sesame") || strings.Contains(got, key) {
			t.Errorf("%q: got %d and %q, want %d and %q", c.args, status, got, c.status, c.want)
		}
	}
}
