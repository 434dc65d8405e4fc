//go:build systemd

// Package packaging tests what `make deb` and `make install` deliver, in
// throw-away folders. test/systemd runs the package under systemd.
package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

var programs = []string{"nfcsec", "nfcsecd", "nfcsec-ttp"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run runs a command that must succeed, and returns both its outputs.
func run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	// The variables of an outer make must not steer an inner one.
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C.UTF-8", "MAKEFLAGS=", "DESTDIR=")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(data)
}

func contains(t *testing.T, what, text string, want ...string) {
	t.Helper()
	for _, part := range want {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%.2000s", what, part, text)
		}
	}
}

// matches returns what the pattern's first group matches, which must be something.
func matches(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if found == nil {
		t.Fatalf("nothing matches %s in:\n%.2000s", pattern, text)
	}
	return found
}

func deb(t *testing.T) string {
	t.Helper()
	path := os.Getenv("NFCSEC_DEB")
	if path == "" {
		t.Fatal("NFCSEC_DEB must name the package: run make test-package")
	}
	return path
}

// unpack returns a folder with the package's files. No script of it is run.
func unpack(t *testing.T) string {
	t.Helper()
	root := rig.Dir(t)
	run(t, root, "dpkg-deb", "-x", deb(t), ".")
	return root
}

func TestPrograms(t *testing.T) {
	root := unpack(t)
	version := strings.TrimSpace(run(t, root, "dpkg-deb", "-f", deb(t), "Version"))
	for _, program := range programs {
		path := filepath.Join(root, "usr/bin", program)
		contains(t, program+" --version", run(t, root, path, "--version"), version)
		contains(t, program+"'s build", run(t, root, "go", "version", "-m", path), "-tags=libnfc,pkcs11")
	}
	contains(t, "Depends", run(t, root, "dpkg-deb", "-f", deb(t), "Depends"), "libnfc6", "libc6 (>= 2.")
	contains(t, "Suggests", run(t, root, "dpkg-deb", "-f", deb(t), "Suggests"), "pcscd")
	contains(t, "the polkit rule", read(t, root, "usr/share/polkit-1/rules.d/60-nfcsec.rules"), "access_pcsc", "access_card")
	for line := range strings.Lines(run(t, root, "dpkg-deb", "-c", deb(t))) {
		if !regexp.MustCompile(`^(drwxr-xr-x|-rwxr-xr-x|-rw-r--r--) root/root `).MatchString(line) {
			t.Errorf("an odd owner or mode: %s", line)
		}
	}
}

func TestVersionsSortInOrder(t *testing.T) {
	dir := t.TempDir()
	script := filepath.Join(rig.Root(t), "systemd/package/version")
	const commit = "git -c user.name=test -c user.email=test@example.com commit -q --allow-empty -m next"
	var versions []string
	for _, step := range []string{":", "git init -q; " + commit, "git tag v1.0.0-rc1", commit, "git tag v1.0.0", commit, "git tag v1.0.1"} {
		run(t, dir, "sh", "-ec", step)
		versions = append(versions, strings.TrimSpace(run(t, dir, script)))
		if n := len(versions); n > 1 {
			run(t, dir, "dpkg", "--compare-versions", versions[n-2], "lt", versions[n-1])
		}
	}
	if !slices.Contains(versions, "1.0.0") {
		t.Errorf("the tag v1.0.0 did not give 1.0.0: %q", versions)
	}
}

func TestShippedConfiguration(t *testing.T) {
	root := unpack(t)
	etc, bin := filepath.Join(root, "etc/nfcsec"), filepath.Join(root, "usr/bin")
	run(t, etc, bin+"/nfcsecd", "--check", "--config", "nfcsecd.toml")

	// First as its own comment says, and then with the optional lines too.
	run(t, etc, "env", "PATH="+bin+":/bin", "sh", "-ec",
		"nfcsec ca init --dir ca; nfcsec ca issue door-1; nfcsec ca ttp; nfcsec psk add --ring badges.keys badge-1; cp ca/ca.cr? .")
	for _, comment := range []string{`(?m)^#(\S)`, `(?m)^#(?:   )?(\S)`} {
		text := regexp.MustCompile(comment).ReplaceAllString(read(t, etc, "nfcsecd.toml"), "$1")
		check(t, os.WriteFile(filepath.Join(etc, "door.toml"), []byte(text), 0o644))
		if out := run(t, etc, bin+"/nfcsecd", "--check", "--config", "door.toml"); strings.Contains(out, "no service") {
			t.Errorf("without its comment marks the file is still no door's: %s", out)
		}
	}
}
