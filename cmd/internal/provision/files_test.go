package provision

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
)

func TestModesIgnoreTheUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	for _, umask := range []int{0, 0o077} {
		syscall.Umask(umask)
		dir := t.TempDir()
		must(Site{TTP: DefaultTTP}.Init(t.Context(), filepath.Join(dir, "cert")))
		must(Site{Suite: "psk"}.Init(t.Context(), filepath.Join(dir, "psk")))
		for path := range snapshot(dir) {
			want := fs.FileMode(publicMode)
			if ext := filepath.Ext(path); ext == ".key" || ext == ".keys" || ext == ".psk" {
				want = secretMode
			}
			if info := must(os.Stat(path)); !info.IsDir() && info.Mode() != want || strings.HasPrefix(info.Name(), ".") {
				t.Errorf("umask %03o: %s has mode %v", umask, path, info.Mode())
			}
		}
	}
}

func TestReplacingKeepsOwnerModeAndLink(t *testing.T) {
	dir := t.TempDir()
	ring, link := filepath.Join(dir, "ring"), filepath.Join(t.TempDir(), "link")
	check(t, errors.Join(os.WriteFile(ring, []byte("# ours\n"), 0o600), os.Chmod(ring, 0o440), os.Symlink(ring, link)))
	uid, gid := os.Geteuid(), os.Getegid()
	if uid == 0 {
		uid, gid = 1234, 5678
	}
	check(t, os.Chown(ring, uid, gid))
	before := must(os.Stat(ring))

	key := must(AddPSK(t.Context(), link, PSKOrder{Name: "a", Dir: dir}))
	after := must(os.Stat(ring))
	if owner := after.Sys().(*syscall.Stat_t); after.Mode() != 0o440 || int(owner.Uid) != uid || int(owner.Gid) != gid || os.SameFile(before, after) {
		t.Errorf("mode %v, owner %d:%d, written in place: %v", after.Mode(), owner.Uid, owner.Gid, os.SameFile(before, after))
	}
	if got, want := string(must(os.ReadFile(ring))), "# ours\na "+string(must(os.ReadFile(key))); got != want || must(os.Readlink(link)) != ring {
		t.Errorf("the ring is %q, want %q", got, want)
	}
}

func TestALinkIsFollowedOnlyToItsOwnersFile(t *testing.T) {
	dir := t.TempDir()
	file, link, outer := filepath.Join(dir, "file"), filepath.Join(dir, "link"), filepath.Join(dir, "outer")
	check(t, errors.Join(os.WriteFile(file, []byte("old"), 0o600), os.Symlink("file", link), os.Symlink(link, outer)))
	want := "new"
	if os.Geteuid() == 0 { // only root can make another user's link
		check(t, os.Lchown(link, 1234, 1234))
		want = "old"
	}
	err := replace(outer, []byte("new"), 0o600)
	if got := string(must(os.ReadFile(file))); got != want || (err == nil) != (want == "new") {
		t.Errorf("the file holds %q, and the error is %v", got, err)
	}
}

func TestALockBelongsToTheFoldersOwner(t *testing.T) {
	dir, owner := t.TempDir(), os.Geteuid()
	if owner == 0 {
		owner = 1234
	}
	check(t, os.Chown(dir, owner, -1))
	defer must(lock(t.Context(), filepath.Join(dir, "index.txt")))()
	if got := must(os.Stat(filepath.Join(dir, ".index.txt.lock"))).Sys().(*syscall.Stat_t).Uid; int(got) != owner {
		t.Errorf("it is user %d's, want %d's", got, owner)
	}
}

func TestRingRefusals(t *testing.T) {
	dir := t.TempDir()
	ring := filepath.Join(dir, "ring")
	add := func(o PSKOrder) func() error {
		return func() error { return errorOf(AddPSK(t.Context(), ring, o)) }
	}
	remove := func() error { return RemovePSK(t.Context(), ring, "b") }
	refused(t, dir, "no such file", remove)
	key := must(AddPSK(t.Context(), ring, PSKOrder{Name: "a", Dir: dir}))
	refused(t, dir, "already on line 1", add(PSKOrder{Name: "a", Dir: filepath.Join(dir, "out")}))
	refused(t, dir, "has this key", add(PSKOrder{Name: "b", Key: key}))
	refused(t, dir, "no key for", remove)
	check(t, os.WriteFile(ring, []byte("damaged\n"), 0o600))
	refused(t, dir, "line 1", add(PSKOrder{Name: "b", Dir: dir}))
}

func TestLockWaitIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "ring")
		unlock := must(lock(t.Context(), path))
		wantError(t, errorOf(lock(t.Context(), path)), "another command")
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, errorOf(lock(ctx, path)), "canceled")
		unlock()

		// The file of a command that was killed holds nobody up.
		check(t, os.WriteFile(filepath.Join(filepath.Dir(path), ".ring.lock"), nil, 0o600))
		must(lock(t.Context(), path))()
	})
}

func TestSiteRefusals(t *testing.T) {
	dir := t.TempDir()
	for want, site := range map[string]Site{
		"cert or psk":       {Suite: "ecdh256"},
		"llcp, dep or apdu": {Carrier: "tcp"},
		"no driver":         {DoorDevice: "usb:1"},
		"kernel":            {DoorDevice: "kernel:nfc0", Carrier: "dep"},
		"cannot meet":       {DoorDevice: "auto", BadgeDevice: DefaultField},
		"invisible":         {DoorDevice: "libnfc:a\nb"},
		"the suite cert":    {Suite: "psk", TTP: DefaultTTP},
		"HOST:PORT":         {TTP: "a b:1"},
	} {
		refused(t, dir, want, func() error { return errorOf(site.Init(t.Context(), filepath.Join(dir, "site"))) })
	}
	for address, want := range map[string]string{DefaultTTP: DefaultTTP, "::1": "[::1]:5111", "ttp.example": ":5111", "192.0.2.1:99": ":99"} {
		if got := (Site{TTP: address}).TTPListen(); got != want {
			t.Errorf("%s: listens on %s, want %s", address, got, want)
		}
	}
}
