// Package kernel drives the readers of Linux's own NFC subsystem.
//
// The kernel runs NFC-DEP and LLCP itself, so a [Device] is a [drivers.Linker]:
// generic netlink polls and brings a link up, and AF_NFC sockets carry its
// connections. It needs CAP_NET_ADMIN and the first network namespace, and no C
// library. [drivers.LinkConfig.Observer] is fed only if the process also has
// CAP_NET_RAW.
//
// # Working around the kernel
//
// Each item is what Linux 6.1 does, and then the driver's answer.
//
//   - It miscounts a listener's service access point when a link drops with a connection open,
//     and refuses the 33rd such tap. It counts differently if the peer used service discovery.
//     We look a name up before we connect. As a listener we keep the dead socket, at most 12,
//     until later taps show how it was counted, and then close it so as to balance (saps.go).
//   - It kills listeners with the link, never wakes a pending connect, and stops polling.
//     We bind, subscribe and poll afresh for each tap, and end every wait when the link ends.
//   - It may send only TM_DEACTIVATED or TARGET_LOST, and drops events when a buffer is full.
//     We take any of them as the end, and ask for the link's state every second.
//   - It does not report a target that fails to activate. We deactivate that after 1 s.
//   - It does not say whether a poll still runs. We restart the poll after 2 s, then every 10 s.
//     A module that fails, hangs for 8 s or refuses four times is a fault.
//   - It goes on polling under an rfkill block. We read the block every second, and stop.
//   - It lets a second program take over a reader. We mark a reader with an abstract socket,
//     which counts only if its holder has CAP_NET_ADMIN.
//   - It hangs a socket up alike for a disconnect and a lost link, and may give ENXIO ahead of
//     queued data. We read all that is queued, and then ask whether the link is still up.
//   - It has no receive flow control, and drops PDUs in silence. We always drain the socket, into
//     at most 4 MiB. A dropped PDU or a full queue ends the connection with an error.
//   - It sends a burst past the peer's window, fails half-way when its buffer is full, and discards
//     unsent PDUs at close. We write each PDU once the last has left, and close only after that.
//   - It takes an empty write for the end, and accepts an I PDU above the MIU.
//     We make no empty write, skip an empty PDU, and end the connection on a long one.
//   - It reports the link's MIU for a connection that gave none.
//     We write no more at once than a small window takes in PDUs of 128 octets.
//   - It logs each read that finds nothing. We read only after POLLIN.
//
// # Working around its modules
//
//   - pn533 mangles a PDU of 253 to 262 octets, and keeps the pieces of a longer one for the next
//     peer, or on an RC-S360 fails to send it. We give it PDUs of at most 252 octets.
//   - pn533 gives type B and Jewel cards a turn each, which doubles a badge's wait. We leave them out.
//   - pn533 ends its poll in silence after an error on the bus. On USB, an initiator restarts the
//     poll after a second with no request to the reader, and at no other time.
//   - pn533 stops listening in silence after an initiator with no LLCP. We ask for the poll every second.
//   - pn533 can divide by zero 2 s after a poll in both roles is stopped. We start and stop another.
//   - nci ends its poll in silence at a card that it does not know, and reports no target for two
//     of them. We restart the poll every second, and take no target for a card.
//   - nci refuses every poll after a target with no LLCP, until it is reloaded. That is a fault at
//     once, and Open fails until a poll starts.
//
// The package is tested on the simulator nfcsim, and on the real pn533_usb with a model of the chip.
// What it does for nci is tested only against a model of that module.
package kernel
