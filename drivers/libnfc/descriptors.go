package libnfc

import (
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/internal/node"
)

const (
	// selectLimit is FD_SETSIZE. A select on a descriptor that is any higher
	// overruns the stack or aborts.
	selectLimit = 1024
	// headroom is the three descriptors that an open takes, and some for the
	// goroutines that open others meanwhile.
	headroom = 8
)

// selects reports whether the bus is waited on with select: a serial line by the
// library itself, and USB by libusb 0.1 beneath it.
func selects(b node.Bus) bool { return b == node.Serial || b == node.USB }

// spares are low descriptors, put by so that a busy process can still reopen a reader.
var spares struct {
	sync.Mutex
	fds []int
}

// makeRoom sees to it that the next few descriptors will be low ones.
func makeRoom() error {
	spares.Lock()
	defer spares.Unlock()
	free := takeLow(nil)
	if len(free) < headroom {
		free, spares.fds = append(free, spares.fds...), nil
	}
	for _, fd := range free {
		unix.Close(fd)
	}
	if len(free) < headroom/2 {
		return &drivers.Fault{
			Cause:  "libnfc needs file descriptors below 1024, and this process has none free",
			Remedy: "close some of the daemon's connections, or share its readers among several daemons",
		}
	}
	return nil
}

// keepSpares tops the spares up.
func keepSpares() {
	spares.Lock()
	defer spares.Unlock()
	spares.fds = takeLow(spares.fds)
}

// closeOnExec keeps the library's descriptor for a node from this process's children,
// which would hold the reader for as long as they lived.
func closeOnExec(path string) {
	const dir = "/proc/self/fd/"
	entries, _ := os.ReadDir(dir) // without /proc there is no finding it
	for _, e := range entries {
		if target, _ := os.Readlink(dir + e.Name()); target == path {
			fd, _ := strconv.Atoi(e.Name())
			unix.CloseOnExec(fd)
		}
	}
}

// takeLow fills fds up to headroom, as far as there are low descriptors.
func takeLow(fds []int) []int {
	for len(fds) < headroom {
		fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
		if err != nil {
			break
		}
		if fd >= selectLimit {
			unix.Close(fd)
			break
		}
		fds = append(fds, fd)
	}
	return fds
}
