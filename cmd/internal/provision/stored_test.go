package provision

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/internal/credential"
)

// storedSite returns a copy of a throw-away site as the first release wrote it.
// Sites keep such files for years: add samples, and never make these again.
func storedSite(t *testing.T) string {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/site")))
	for _, secret := range []string{"ca/ca.key", "door-1.key", "badges.keys", "badge-1.psk"} {
		check(t, os.Chmod(filepath.Join(dir, secret), secretMode))
	}
	return dir
}

func TestStoredCA(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)))
		dir := storedSite(t)
		ca := CA{Dir: filepath.Join(dir, "ca")}
		var got []string
		for _, e := range must(ca.List()) {
			got = append(got, strings.Join([]string{e.Name, e.Serial, e.Status, e.Expires.Format(time.DateOnly), e.Reason}, "|"))
		}
		if want := []string{
			"door-1|5C41B3D0|valid|2053-05-19|",
			"Zoë B+|5F5088AF|valid|2028-12-31|",
			"badge-2|2693AFCD|expired|2026-01-02|",
			"badge-3|6E00044D|revoked|2028-12-31|keyCompromise",
		}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}

		renewed := must(ca.Renew(t.Context(), Order{Name: "door-1", Dir: dir}))
		check(t, verify(ca, must(credential.Identity(renewed.CertificatePath, filepath.Join(dir, "door-1.key"), "")).Certificate))
		check(t, revoke(t, ca, Revocation{Name: "Zoë B+"}))
		list, serials := readCRL(t, ca)
		if !slices.Equal(serials, []string{"5F5088AF", "6E00044D"}) || list.Number.Int64() != time.Now().UnixMicro() || time.Until(list.NextUpdate) != 90*day {
			t.Errorf("CRL %v has %s, until %v", list.Number, serials, list.NextUpdate)
		}

		// What is written today has the same form.
		want := strings.Replace(string(must(os.ReadFile("testdata/site/ca/index.txt"))), "V\t281231120000Z\t\t", "R\t281231120000Z\t260601000000Z\t", 1) +
			fmt.Sprintf("V\t290531000000Z\t\t%08X\tunknown\t/CN=door-1\n", renewed.Certificate.SerialNumber)
		if got := string(must(os.ReadFile(ca.path(registerFile)))); got != want {
			t.Errorf("the register is\n%swant\n%s", got, want)
		}
	})
}

func TestStoredRing(t *testing.T) {
	dir := storedSite(t)
	path := filepath.Join(dir, "badges.keys")
	ring, own := must(credential.ReadRing(path)).Keys(), must(credential.PSK(filepath.Join(dir, "badge-1.psk")))
	got := fmt.Sprintf("%d %s %x %s %x", len(ring), ring[0].Name, ring[0].Key, ring[1].Name, ring[1].Key)
	if got != "2 badge-1 732556479b8f448875472aac349e2c2c Zoë, #2 ad8ec44717d977af83a551ead16835cd" || !slices.Equal(own, ring[0].Key) {
		t.Errorf("got %s, and the key %x", got, own)
	}
	check(t, RemovePSK(t.Context(), path, "badge-1"))
	must(AddPSK(t.Context(), path, PSKOrder{Name: "badge-1", Key: filepath.Join(dir, "badge-1.psk")}))
	first, second, _ := strings.Cut(string(must(os.ReadFile("testdata/site/badges.keys"))), "\n")
	if got := string(must(os.ReadFile(path))); got != second+first+"\n" {
		t.Errorf("the ring is %q", got)
	}
}
