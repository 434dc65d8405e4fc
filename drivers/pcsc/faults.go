package pcsc

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// ErrNoService is matched by the fault that says that pcscd is not there.
var ErrNoService = errors.New("nothing listens on its socket")

const remedyRestart = "see `journalctl -u pcscd`, and run `sudo systemctl restart pcscd`"

func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE)
}

func faultDial(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ECONNREFUSED):
		return &drivers.Fault{
			Cause:  "pcscd, which drives PC/SC readers, is not running",
			Remedy: "run `sudo apt-get install pcscd && sudo systemctl enable --now pcscd.socket`",
			Err:    ErrNoService,
		}
	case errors.Is(err, fs.ErrPermission):
		return &drivers.Fault{
			Cause:  "this user may not open pcscd's socket",
			Remedy: "set SocketMode=0666 with `sudo systemctl edit pcscd.socket`, as pcscd's package does", Err: err,
		}
	}
	return faultService(err)
}

func faultService(err error) error {
	switch {
	case hungUp(err):
		return &drivers.Fault{Cause: "pcscd has stopped", Remedy: "if it does not come back, " + remedyRestart}
	case errors.Is(err, os.ErrDeadlineExceeded):
		return &drivers.Fault{Cause: "pcscd does not answer", Remedy: remedyRestart}
	}
	return &drivers.Fault{Cause: "pcscd has failed", Remedy: remedyRestart, Err: err}
}

func faultRefused() error {
	return &drivers.Fault{
		Cause: fmt.Sprintf("pcscd refuses user %d", os.Geteuid()),
		Remedy: "allow that user the polkit actions org.debian.pcsc-lite.access_pcsc and access_card, as the package's " +
			"/usr/share/polkit-1/rules.d/60-nfcsec.rules does for the user nfcsec; `journalctl -u pcscd` shows the refusal",
	}
}

func faultVersion(theirMajor, theirMinor uint32) error {
	return &drivers.Fault{
		Cause: fmt.Sprintf("pcscd speaks protocol %d.%d, and this build of nfcsec only %d.%d and %[3]d.%[5]d",
			theirMajor, theirMinor, major, oldestMinor, newestMinor),
		Remedy: "install a pcscd from 1.9 to 2.5, or a newer nfcsec",
	}
}

func faultNoReader(part string, slots []slot) error {
	f := &drivers.Fault{
		Cause:  "pcscd has no contactless reader",
		Remedy: "plug it in; if the kernel has taken an ACR122U, run `sudo modprobe -r pn533_usb` and plug it in again",
	}
	if part != "" {
		f.Cause += fmt.Sprintf(" with %q in its name", part)
	}
	var others []string
	for _, s := range slots {
		if !isContact(s.name) {
			others = append(others, fmt.Sprintf("%q", "pcsc:"+s.name))
		}
	}
	if len(others) > 0 {
		f.Remedy = "plug it in, or set device to one that is there: " + strings.Join(others, ", ")
	}
	return f
}

func faultRemoved(name string) error {
	return &drivers.Fault{Cause: fmt.Sprintf("pcscd has lost the reader %q", name), Remedy: "plug it in again; it is picked up when it returns"}
}

func faultClaimed(name string, pid int32) error {
	holder := "nfcsec in a container"
	if pid != 0 {
		holder = fmt.Sprintf("nfcsec (process %d)", pid)
	}
	return &drivers.Fault{
		Cause:  fmt.Sprintf("%q is in use by %s", name, holder),
		Remedy: "name each reader once in the configuration, and run one daemon: `sudo systemctl stop nfcsecd` stops the system's",
	}
}

func faultShared(name string) error {
	return &drivers.Fault{
		Cause:  fmt.Sprintf("another program holds the card in %q", name),
		Remedy: "stop that program, or have it ignore this reader; `sudo nfcsec doctor` names pcscd's clients",
	}
}

func faultOverdue(name string) error {
	return &drivers.Fault{
		Cause:  fmt.Sprintf("%q is still waiting for a card to answer, and pcscd cannot interrupt it", name),
		Remedy: "take the card off the reader; if there is none, unplug the reader and plug it in again",
	}
}

func faultClosed(name string) error {
	return &drivers.Fault{Cause: fmt.Sprintf("%q is closed", name), Remedy: "open it again"}
}
