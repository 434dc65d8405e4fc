package kernel

import (
	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers/internal/mark"
)

// claim marks a device as ours until release is called or the process ends.
// The kernel lets any number of programs command one device, and a newcomer's
// clean-up would drop the owner's link.
func claim(device Info) (release func(), err error) {
	release, holder := mark.Take("kernel/"+device.Name, couldCommand)
	if holder != nil {
		return nil, faultClaimed(device, holder.Pid)
	}
	return release, nil
}

func couldCommand(p *unix.Ucred) bool {
	if p.Pid == 0 { // in another PID namespace
		return p.Uid == 0
	}
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3, Pid: p.Pid}, &sets[0])
	return err == nil && sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}
