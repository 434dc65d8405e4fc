package node

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// A process is its folder under /proc. One that is hidden or gone reads as empty.
type process string

func (p process) read(name string) []byte {
	b, _ := os.ReadFile(filepath.Join(string(p), name))
	return b
}

func (p process) String() string {
	return fmt.Sprintf("%q (process %s)", bytes.TrimSpace(p.read("comm")), filepath.Base(string(p)))
}

func (p process) usesLibnfc() bool { return bytes.Contains(p.read("maps"), []byte("/libnfc.so")) }

// holds reports whether p has node open. The maker of a pseudo-terminal, such as a
// bridge to a remote line, does not count: it is the far end.
func (p process) holds(node string) (held bool) {
	dir := filepath.Join(string(p), "fd")
	fds, _ := os.ReadDir(dir)
	for _, fd := range fds {
		target, _ := os.Readlink(filepath.Join(dir, fd.Name()))
		if strings.HasSuffix(target, "/ptmx") && strings.HasPrefix(node, "/dev/pts/") {
			return false
		}
		held = held || target == node
	}
	return held
}

// holders returns the other processes that have node open, of those that this user may see.
func (h *Host) holders(node string) (found []process) {
	dirs, _ := filepath.Glob(h.Path("/proc/[0-9]*")) // the pattern is well formed
	for _, dir := range dirs {
		if p := process(dir); filepath.Base(dir) != strconv.Itoa(os.Getpid()) && p.holds(node) {
			found = append(found, p)
		}
	}
	return found
}
