package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
)

// Obstacle returns what stands in the way of opening rd, without opening it.
func (h *Host) Obstacle(rd *Reader) *drivers.Fault {
	switch rd.Holder {
	case "":
	case "usbfs":
		return h.busy(rd)
	default:
		return &drivers.Fault{
			Cause:  fmt.Sprintf("%s is held by the kernel's %s driver", rd, rd.Holder),
			Remedy: fmt.Sprintf(`set device = "auto" to use it through the kernel, or free it: sudo modprobe -r %s`, rd.Holder),
			Err:    unix.EBUSY,
		}
	}
	if err := unix.Faccessat(unix.AT_FDCWD, rd.Node, unix.R_OK|unix.W_OK, unix.AT_EACCESS); err != nil {
		return h.Explain(rd, err)
	}
	return nil
}

// Explain explains an error from reaching or locking a reader's node.
func (h *Host) Explain(rd *Reader, err error) *drivers.Fault {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENXIO), errors.Is(err, unix.ENODEV):
		return absent(rd)
	case errors.Is(err, fs.ErrPermission):
		return notPermitted(rd)
	case errors.Is(err, unix.EBUSY):
		return h.busy(rd)
	case errors.Is(err, unix.ENOTTY):
		return &drivers.Fault{
			Cause:  fmt.Sprintf("%s is not a device that %s can drive", rd.Node, rd.Driver),
			Remedy: fmt.Sprintf("name the reader's node, as in %s:%s", rd.Driver, rd.Bus.Example()),
		}
	}
	return &drivers.Fault{Cause: fmt.Sprintf("cannot open %s", rd), Remedy: rd.checkWiring(), Err: err}
}

// Silent explains a reader that was free to be claimed, and then gave no answer.
func (h *Host) Silent(rd *Reader) *drivers.Fault {
	if rd.Bus == Serial && len(h.holders(rd.Node)) > 0 { // a login prompt or a modem manager, eating the replies
		return h.busy(rd)
	}
	return rd.Failed(NoAnswer)
}

func absent(rd *Reader) *drivers.Fault {
	remedy := "plug the reader in"
	switch rd.Bus {
	case Serial:
		remedy += ", or correct the path; on a Raspberry Pi, switch the port on: sudo raspi-config nonint do_serial_hw 0"
	case SPI:
		remedy = "correct the path, or switch SPI on; on a Raspberry Pi: sudo raspi-config nonint do_spi 0"
	case I2C:
		remedy = "correct the path, or switch I2C on; on a Raspberry Pi: sudo raspi-config nonint do_i2c 0"
	}
	// By the name that was given, so that the cause stays the same while the reader stays away.
	cause := fmt.Sprintf("the %s at %s is absent", rd.Name, cmp.Or(rd.Path, rd.Node))
	return &drivers.Fault{Cause: cause, Remedy: remedy, Err: fs.ErrNotExist}
}

// NoAnswer is how a silent reader has failed.
const NoAnswer = "does not answer"

// Failed describes a reader that was there, and then misbehaved or left.
func (rd *Reader) Failed(how string) *drivers.Fault {
	if _, err := os.Stat(rd.Node); errors.Is(err, fs.ErrNotExist) {
		return absent(rd)
	}
	return &drivers.Fault{Cause: fmt.Sprintf("%s %s", rd, how), Remedy: rd.checkWiring()}
}

func (rd *Reader) checkWiring() string {
	switch rd.Bus {
	case Serial:
		return "check its power, that TX and RX are crossed, and that it is set to HSU" + rd.Setting + "; then switch it off and on"
	case SPI:
		return "check its power and wiring, and that it is set to SPI; then switch it off and on"
	case I2C:
		return "check its power and wiring, and that it is set to I2C; then switch it off and on"
	}
	return "unplug it and plug it in again, with another cable or a powered hub if this recurs"
}

func notPermitted(rd *Reader) *drivers.Fault {
	name := strconv.Itoa(os.Geteuid())
	if u, err := user.LookupId(name); err == nil {
		name = u.Username
	}
	f := &drivers.Fault{Cause: fmt.Sprintf("user %s is not permitted to open %s", name, rd), Err: fs.ErrPermission}

	match := fmt.Sprintf(`KERNEL=="%s"`, filepath.Base(rd.Node))
	if vendor, product, ok := strings.Cut(rd.USBID, ":"); ok {
		match = fmt.Sprintf(`SUBSYSTEM=="usb", ATTR{idVendor}=="%s", ATTR{idProduct}=="%s"`, vendor, product)
	}
	f.Remedy = fmt.Sprintf(`give it to the user's group with a udev rule: echo '%s, GROUP="%s", MODE="0660"' | `+
		`sudo tee -a /etc/udev/rules.d/99-nfcsec-local.rules && sudo udevadm trigger`, match, groupName(os.Getegid()))

	var st unix.Stat_t
	if unix.Stat(rd.Node, &st) != nil {
		return f
	}
	group := groupName(int(st.Gid))
	f.Cause += fmt.Sprintf(" (group %s, mode %04o)", group, st.Mode&0o777)
	if st.Gid != 0 && st.Mode&0o060 == 0o060 {
		f.Remedy = fmt.Sprintf("sudo usermod -aG %s %s, then restart the daemon; or %s", group, name, f.Remedy)
	}
	return f
}

func groupName(gid int) string {
	id := strconv.Itoa(gid)
	if g, err := user.LookupGroupId(id); err == nil {
		return g.Name
	}
	return id
}

func (h *Host) busy(rd *Reader) *drivers.Fault {
	h.mu.Lock()
	own := h.claims[rd.Node] != nil
	h.mu.Unlock()

	const stopPCSC = "sudo systemctl disable --now pcscd.socket pcscd.service"
	var names []string
	for _, p := range h.holders(rd.Node) {
		names = append(names, p.String())
	}
	who, remedy := strings.Join(names, " and "), "stop that program"
	switch {
	case own:
		who, remedy = "this process", "give each reader a device of its own"
	case who == "":
		who, remedy = "another program", "find it with sudo fuser -v "+rd.Node+", and stop it"
		if rd.Bus == USB {
			remedy += "; if it is pcscd: " + stopPCSC
		}
	case strings.Contains(who, `"pcscd"`):
		remedy = stopPCSC
	case strings.Contains(who, `getty"`):
		remedy = "sudo systemctl mask --now serial-getty@" + filepath.Base(rd.Node) + ".service"
	}
	return &drivers.Fault{Cause: fmt.Sprintf("%s is held by %s", rd, who), Remedy: remedy, Err: unix.EBUSY}
}
