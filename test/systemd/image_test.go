//go:build systemd

package systemd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"example.com/nfcsec/test/vm"
)

// What the guest takes from this machine. It is copied, since a guest on virtual
// time cannot use a share, and dpkg needs a /usr that it can write.
var (
	wholePackages = strings.Fields(`systemd udev kmod dpkg apt init-system-helpers perl-base
		bash dash coreutils diffutils grep sed tar libnfc6 libsofthsm2`)
	programs = strings.Fields(`/usr/bin/mount /usr/bin/umount /usr/bin/setpriv /usr/bin/unshare /usr/bin/curl
		/usr/bin/softhsm2-util /usr/sbin/useradd /usr/sbin/groupadd /usr/sbin/ldconfig`)
	// Of /etc, which is this machine's own business, only the packages' defaults for modprobe are taken.
	wanted   = regexp.MustCompile(`^/(usr|lib|bin|sbin|etc/modprobe\.d)/`)
	unwanted = regexp.MustCompile(`^/usr/share/(doc|man|info|lintian|locale|zsh|bash-completion)/|/hwdb\.d/|/system-generators/|/lib/apt/(methods/(http|ftp|mirror|rsh|ssh|cdrom)|solvers/|planners/)`)
)

// The units that would only slow the boot.
var masked = strings.Fields(`systemd-udev-trigger.service systemd-hwdb-update.service ldconfig.service systemd-firstboot.service
	systemd-journal-catalog-update.service systemd-random-seed.service systemd-repart.service systemd-binfmt.service
	systemd-update-utmp.service systemd-update-done.service systemd-machine-id-commit.service systemd-sysctl.service`)

var guestFiles = map[string]string{
	"/etc/passwd":        "root:x:0:0::/root:/bin/sh\n_apt:x:42:65534::/:/bin/false\nnobody:x:65534:65534::/:/bin/false\n",
	"/etc/group":         "root:x:0:\nplugdev:x:46:\nnogroup:x:65534:\n",
	"/etc/nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
	"/etc/hosts":         "127.0.0.1 localhost ca.example ttp-a.example\n127.0.0.2 ttp-b.example\n",
	"/etc/machine-id":    "0123456789abcdef0123456789abcdef\n",
	"/etc/os-release":    "ID=debian\n",
	"/etc/login.defs":    "USERGROUPS_ENAB yes\n",
}

// The folders that a Debian system has even when they are empty.
var guestFolders = strings.Fields(`/etc/apt/apt.conf.d /etc/apt/preferences.d /etc/apt/sources.list.d /etc/udev/rules.d /usr/local/bin
	/var/lib/dpkg/updates /var/lib/apt/lists/partial /var/cache/apt/archives/partial /var/log/apt /var/www/html /run`)

// An image is a small Debian system.
type image struct {
	vm.Initramfs
	added    map[string]bool
	programs []string // this machine's paths of the ELF files added
}

func newImage() *image { return &image{added: map[string]bool{}} }

func (m *image) addDebian() error {
	for _, dir := range []string{"bin", "sbin", "lib", "lib64"} {
		m.AddLink("/"+dir, "usr/"+dir)
	}
	for path, text := range guestFiles {
		m.AddFile(path, 0o644, []byte(text))
	}
	for _, dir := range guestFolders {
		m.AddFile(dir+"/.keep", 0o644, nil)
	}
	for _, unit := range masked {
		m.AddLink("/etc/systemd/system/"+unit, "/dev/null")
	}

	// dpkg is told the true versions of what the package depends on.
	const format = "Package: ${Package}\nStatus: ${Status}\nMaintainer: none\nArchitecture: ${Architecture}\nVersion: ${Version}\nDescription: none\n\n"
	dependencies := []string{"libc6", "libnfc6", "systemd", "udev"}
	status, err := output("dpkg-query", append([]string{"-W", "-f", format}, dependencies...)...)
	if err != nil {
		return err
	}
	m.AddFile("/var/lib/dpkg/status", 0o644, []byte(status))
	for _, name := range dependencies {
		m.AddFile("/var/lib/dpkg/info/"+name+".list", 0o644, nil)
	}

	listed, err := output("dpkg-query", append([]string{"-L"}, wholePackages...)...)
	if err != nil {
		return err
	}
	for _, path := range append(strings.Split(listed, "\n"), programs...) {
		if wanted.MatchString(path) && !unwanted.MatchString(path) {
			if err := m.mirror(path); err != nil {
				return err
			}
		}
	}
	return m.addLibraries()
}

// addNextVersion repacks the package here, and without compression, since the guest is slow.
func (m *image) addNextVersion(deb string) error {
	dir, err := os.MkdirTemp("", "next")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	const repack = `dpkg-deb -R "$1" "$2/root"; cd "$2"
		sed -i 's/^Version: .*/&+next/' root/DEBIAN/control
		dpkg-deb --root-owner-group -Znone -b root next.deb`
	if _, err := output("sh", "-ec", repack, "sh", deb, dir); err != nil {
		return err
	}
	return errors.Join(m.copy(dir+"/next.deb", nextPath), m.copy(dir+"/root/etc/nfcsec-ttp/options", optionsPath))
}

// mirror adds a file or a link under its own name.
func (m *image) mirror(path string) error {
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		return err
	case info.Mode().IsRegular():
		return m.copy(path, merged(path))
	case info.Mode().Type() == fs.ModeSymlink:
		target, err := os.Readlink(path)
		m.AddLink(merged(path), target)
		m.added[merged(path)] = true
		return err
	}
	return nil
}

func (m *image) copy(from, to string) error {
	if m.added[to] {
		return nil
	}
	m.added[to] = true
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	data, err := os.ReadFile(from)
	m.AddFile(to, uint32(info.Mode().Perm()), data)
	if len(data) > 4 && string(data[:4]) == "\x7fELF" && filepath.Base(from) != "ldconfig" { // which is static
		m.programs = append(m.programs, from)
	}
	return err
}

func (m *image) addLibraries() error {
	needed, err := output("ldd", m.programs...)
	if err != nil {
		return err
	}
	for _, match := range regexp.MustCompile(`(/\S+) \(0x`).FindAllStringSubmatch(needed, -1) {
		if err := m.copy(match[1], merged(match[1])); err != nil {
			return err
		}
	}
	return nil
}

// merged moves a path under /bin, /sbin or /lib to /usr, where those lead.
func merged(path string) string {
	if strings.HasPrefix(path, "/usr/") || strings.HasPrefix(path, "/etc/") {
		return path
	}
	return "/usr" + path
}

func output(program string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", program, err, &stderr)
	}
	return string(out), nil
}
