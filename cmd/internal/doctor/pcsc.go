package doctor

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/pcsc"
	"example.com/nfcsec/internal/device"
)

// checkPCSC lists pcscd's readers: the contactless ones, and those that are named.
func (e *examination) checkPCSC(named []device.Spec) {
	named = slices.DeleteFunc(slices.Clone(named), func(s device.Spec) bool { return s.Driver != device.PCSC })
	if f, failed := errors.AsType[*drivers.Fault](e.survey.PCSCErr); failed {
		switch {
		case len(named) > 0:
			e.addFault("pcsc", Problem, f)
		case errors.Is(f, pcsc.ErrNoService):
			e.addf("pcsc", Note, "", "pcscd is not running; only pcsc devices need it")
		default:
			e.addFault("pcsc", Note, f)
		}
		return
	}
	e.addf("pcsc", Good, "", "pcscd answers")
	for _, slot := range e.survey.Slots {
		e.checkSlot(slot, named)
	}
	for _, spec := range named {
		if !slices.ContainsFunc(e.survey.Slots, func(slot pcsc.Info) bool { return slot.Matches(spec.Address) }) {
			e.addf("reader", Problem, "plug it in, or name one that is listed", "no contactless reader of pcscd's matches %s", spec)
		}
	}
}

func (e *examination) checkSlot(slot pcsc.Info, named []device.Spec) {
	means := func(s device.Spec) bool { return s.Driver == device.PCSC && slot.Matches(s.Address) }
	spec := device.Spec{Driver: device.PCSC, Address: slot.Name}
	reader := newReader(spec, slot.Model(), drivers.Initiator)
	level := Note
	if e.status == nil && len(named) == 0 || slices.ContainsFunc(named, means) {
		level = Problem
	}
	for _, r := range e.daemonReaders() {
		if r.Up && slot.Claimed && means(inUse(r)) {
			reader.Holder = heldByDaemon(r.Name)
		} else if !r.Up && (means(inUse(r)) || inUse(r).Driver == device.Auto) {
			level = Problem
		}
	}
	switch {
	case reader.Holder != "":
	case !slot.Contactless && !slices.ContainsFunc(named, means):
		remedy := ""
		if means(spec) {
			remedy = fmt.Sprintf("if it is, set device = %q", spec)
		}
		e.addf("pcsc", Note, remedy, "%q is left alone, since it is not known to be contactless", slot.Name)
		return
	case slot.Claimed:
		reader.Holder = fmt.Sprintf("nfcsec (process %d)", slot.PID)
		e.addf("reader", level, "examine that daemon by naming its socket with --socket, or stop it", "%q is in use by %s", slot.Name, reader.Holder)
	case slot.Connected:
		reader.Holder = e.pcscClients()
		e.addf("reader", level, "stop that program, or have it ignore this reader", "the card in %q is held by %s", slot.Name, reader.Holder)
	}
	e.Readers = append(e.Readers, reader)
}

// drivenByPCSC reports whether a USB reader is one that pcscd lists, and is wanted in no other way.
// Of those that libnfc knows, pcscd drives only ACS's.
func (e *examination) drivenByPCSC(a device.Attached, wanted []device.Spec) bool {
	return a.USB != nil && a.USB.Holder == device.USBFS && strings.HasPrefix(a.USB.Connstring, "acr122") &&
		slices.ContainsFunc(e.survey.Slots, func(slot pcsc.Info) bool { return slot.Matches("ACR122") }) &&
		!slices.ContainsFunc(wanted, func(s device.Spec) bool { return s.Names(a) })
}

// pcscClients names the other programs that are connected to pcscd, which does not tell who has which card.
func (m Machine) pcscClients() string {
	var clients []string
	for _, inode := range peersOf(pcsc.Socket()) {
		if p, ok := m.holding(fmt.Sprintf("socket:[%d]", inode)); ok && p.name != "nfcsecd" && !slices.Contains(clients, p.String()) {
			clients = append(clients, p.String())
		}
	}
	if len(clients) == 0 {
		return "another program"
	}
	return strings.Join(clients, " or ")
}

// peersOf returns the inodes of the sockets that are connected to a path, as far as sock_diag(7) tells.
func peersOf(path string) (inodes []uint32) {
	const (
		showName, showPeer = 1, 4
		name, peer         = 0, 2
		replyHeader        = 16
	)
	conn, err := netlink.Dial(unix.NETLINK_SOCK_DIAG, nil)
	if err != nil {
		return nil
	}
	defer conn.Close()
	request, _ := binary.Append([]byte{unix.AF_UNIX, 0, 0, 0}, binary.NativeEndian, [5]uint32{1 << unix.BPF_TCP_ESTABLISHED, 0, showName | showPeer})
	replies, _ := conn.Execute(netlink.Message{Header: netlink.Header{Type: unix.SOCK_DIAG_BY_FAMILY, Flags: netlink.Request | netlink.Dump}, Data: request})
	for _, reply := range replies {
		attributes, _ := netlink.UnmarshalAttributes(reply.Data[min(replyHeader, len(reply.Data)):])
		ours := slices.ContainsFunc(attributes, func(a netlink.Attribute) bool {
			return a.Type == name && string(bytes.TrimRight(a.Data, "\x00")) == path
		})
		for _, a := range attributes {
			if ours && a.Type == peer && len(a.Data) == 4 {
				inodes = append(inodes, binary.NativeEndian.Uint32(a.Data))
			}
		}
	}
	return inodes
}
