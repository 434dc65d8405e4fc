package doctor

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/printable"
)

// The names that the package's files give.
const (
	packagedUser = "nfcsec"
	localRules   = "/etc/udev/rules.d/99-nfcsec-local.rules"
)

// A User is the account whose rights decide whether the daemon gets a reader.
type User struct {
	Name string
	UID  int
	// Groups starts with the primary one.
	Groups []int
	// NetAdmin is true if a daemon that it starts has CAP_NET_ADMIN.
	NetAdmin bool
	// Packaged is true for the account of the systemd unit.
	Packaged bool
}

// daemonUser returns the package's account if the socket is the package's, and
// otherwise the caller's. Under sudo, root's own rights would say nothing of the daemon's.
func daemonUser(socket string) User {
	if account, err := user.Lookup(packagedUser); err == nil && socket == client.DefaultSocket {
		u := User{Name: account.Username, NetAdmin: true, Packaged: true}
		u.UID, _ = strconv.Atoi(account.Uid)
		others, _ := account.GroupIds()
		for _, id := range append([]string{account.Gid}, others...) {
			if gid, err := strconv.Atoi(id); err == nil {
				u.Groups = append(u.Groups, gid)
			}
		}
		return u
	}
	others, _ := os.Getgroups()
	u := User{Name: strconv.Itoa(os.Geteuid()), UID: os.Geteuid(), Groups: append([]int{os.Getegid()}, others...), NetAdmin: hasNetAdmin()}
	if account, err := user.LookupId(u.Name); err == nil {
		u.Name = account.Username
	}
	return u
}

// hasNetAdmin reports whether this process has the capability, or the daemon's file grants it.
func hasNetAdmin() bool {
	const bit = 1 << unix.CAP_NET_ADMIN
	var sets [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) == nil && sets[0].Effective&bit != 0 {
		return true
	}
	program, err := exec.LookPath("nfcsecd")
	if err != nil {
		return false
	}
	var caps [24]byte // struct vfs_ns_cap_data: a word of flags, then the low word of the permitted set
	n, err := unix.Getxattr(program, "security.capability", caps[:])
	return err == nil && n >= 8 && binary.LittleEndian.Uint32(caps[4:])&bit != 0
}

func (u User) mayOpen(node string, st *unix.Stat_t) bool {
	switch {
	case u.UID == os.Geteuid(): // the kernel knows of ACLs too
		return unix.Faccessat(unix.AT_FDCWD, node, unix.R_OK|unix.W_OK, unix.AT_EACCESS) == nil
	case int(st.Uid) == u.UID:
		return st.Mode&0o600 == 0o600
	case slices.Contains(u.Groups, int(st.Gid)):
		return st.Mode&0o060 == 0o060
	}
	return st.Mode&0o006 == 0o006
}

// checkAccess says why the daemon's user may not open a node. socket is its place on USB, if it has one.
func (m Machine) checkAccess(node, socket string) *drivers.Fault {
	var st unix.Stat_t
	if unix.Stat(node, &st) != nil || m.User.mayOpen(node, &st) {
		return nil
	}
	match := fmt.Sprintf("KERNEL==%q", filepath.Base(node))
	if socket != "" {
		dir := m.path("/sys/bus/usb/devices/" + socket)
		match = fmt.Sprintf(`SUBSYSTEM=="usb", ATTR{idVendor}==%q, ATTR{idProduct}==%q`, attribute(dir, "idVendor"), attribute(dir, "idProduct"))
	}
	rule := fmt.Sprintf(`%s, GROUP=%q, MODE="0660"`, match, groupName(m.User.Groups[0]))
	const apply = "sudo udevadm control --reload && sudo udevadm trigger"
	group := groupName(int(st.Gid))
	f := &drivers.Fault{
		Cause:  fmt.Sprintf("user %s is not permitted to open %s (group %s, mode %04o)", m.User.Name, node, group, st.Mode&0o777),
		Remedy: fmt.Sprintf("add a udev rule: echo %s | sudo tee -a %s && %s", printable.ShellWord(rule), localRules, apply),
	}
	switch {
	case m.User.Packaged && socket != "":
		f.Remedy = fmt.Sprintf("apply the package's 94-nfcsec.rules: %s; if another rule overrides it, %s", apply, f.Remedy)
	case !m.User.Packaged && st.Gid != 0 && st.Mode&0o060 == 0o060:
		f.Remedy = fmt.Sprintf("sudo usermod -aG %s %s, and log in again; or %s", printable.ShellWord(group), printable.ShellWord(m.User.Name), f.Remedy)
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

// attribute returns a small file of /sys or /proc, or "" if there is none.
func attribute(dir, name string) string {
	b, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(b))
}
