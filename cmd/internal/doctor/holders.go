package doctor

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/printable"
)

// A process is another program. Its name is its own claim.
type process struct {
	pid  int
	name string
}

func (p process) String() string { return fmt.Sprintf("%q (process %d)", p.name, p.pid) }

// find returns the first process, of those that this user may see, whose folder in /proc matches.
func (m Machine) find(match func(dir string) bool) (process, bool) {
	entries, _ := os.ReadDir(m.path("/proc"))
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if dir := m.path("/proc/" + entry.Name()); err == nil && pid != os.Getpid() && match(dir) {
			return process{pid, attribute(dir, "comm")}, true
		}
	}
	return process{}, false
}

func (m Machine) running(name string) (process, bool) {
	return m.find(func(dir string) bool { return attribute(dir, "comm") == name })
}

func (m Machine) holding(node string) (process, bool) {
	return m.find(func(dir string) bool {
		fds, _ := os.ReadDir(dir + "/fd") // hidden, or gone
		return slices.ContainsFunc(fds, func(fd os.DirEntry) bool {
			target, _ := os.Readlink(dir + "/fd/" + fd.Name())
			return target == node
		})
	})
}

// marked reports whether some nfcsecd has put the kernel driver's mark on a device.
func (m Machine) marked(name string) bool {
	return strings.Contains(attribute(m.path("/proc/net"), "unix")+"\n", " @nfcsec/kernel/"+name+"\n")
}

const stopPCSC = "sudo systemctl disable --now pcscd.socket pcscd.service"

// holderOf names the program that has a node open. claimed is true if one is known to have it.
func (m Machine) holderOf(node string, claimed bool) (holder string, f *drivers.Fault) {
	p, seen := m.holding(node)
	holder, remedy := p.String(), fmt.Sprintf("stop that program: sudo kill %d", p.pid)
	switch {
	case !seen && !claimed:
		return "", nil
	case !seen:
		holder, remedy = "another program", "see which with sudo nfcsec doctor, or sudo fuser -v "+printable.ShellWord(node)
		if p, ok := m.running("pcscd"); ok {
			holder, remedy = "another program, probably "+p.String(), stopPCSC+"; or "+remedy
		}
	case p.name == "pcscd":
		remedy = stopPCSC + `; or, for phones alone, set device = "pcsc"`
	case p.name == "ModemManager":
		remedy = "sudo systemctl disable --now ModemManager"
	case p.name == "nfcsecd":
		remedy = "examine that daemon by naming its socket with --socket, or " + remedy
	case strings.HasSuffix(p.name, "getty"):
		remedy = "sudo systemctl mask --now " + printable.ShellWord("serial-getty@"+filepath.Base(node)+".service")
	}
	return holder, &drivers.Fault{Cause: fmt.Sprintf("%s is held by %s", node, holder), Remedy: remedy}
}
