package pcsc

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/drivers/internal/mark"
)

// An Info describes one slot of a reader that pcscd has.
type Info struct {
	// Name is pcscd's, as "ACS ACR122U PICC Interface 00 00". The two numbers count
	// the readers in the order in which pcscd met them, and the reader's slots.
	Name string
	// Contactless is true if the name shows that the slot is. PC/SC has no better way to tell.
	Contactless bool
	// Claimed is true if nfcsec has the slot open: as the process PID, or in a container if that is 0.
	Claimed bool
	PID     int
	// Connected is true if any program is connected to a card in the slot.
	Connected bool
}

var (
	contactlessName = regexp.MustCompile(`(?i)contactless|c-?less|PICC|\bPCD\b|NFC|RFID|Prox|(\b|\d)CL\b|ACR122|OMNIKEY 502[23]|PN53\d|PaSoRi|RC-S3`)
	contactName     = regexp.MustCompile(`(?i)contact(ed)?(\b|_)|\b(ICC|SAM|SMC)\d*\b|token\b|Yubi|Nitrokey|\bHSM\b`)
	numbers         = regexp.MustCompile(`( [0-9A-F]{2}){2}$`)
)

// Model returns the name without the numbers, which can change at a replug.
func (i Info) Model() string { return numbers.ReplaceAllString(i.Name, "") }

// Matches reports whether [Open] could take this slot for a part of a name.
func (i Info) Matches(part string) bool {
	if part == "" {
		return i.Contactless
	}
	return strings.Contains(strings.ToLower(i.Name), strings.ToLower(part)) && !isContact(i.Name)
}

// isContact goes by the interface's name, in brackets, where there is one: the
// name before it is that of the whole reader, as in "uTrust 4711 F CL + SAM Reader".
func isContact(name string) bool {
	if _, slot, ok := strings.Cut(name, "["); ok && (contactName.MatchString(slot) || contactlessName.MatchString(slot)) {
		name = slot
	}
	return contactName.MatchString(name)
}

func describe(s slot) Info {
	return Info{Name: s.name, Contactless: contactlessName.MatchString(s.name) && !isContact(s.name), Connected: s.shared}
}

// List returns the slots in the order of their names. It touches no card, but it
// starts a pcscd that waits behind its socket. The error is a [*drivers.Fault].
func List() ([]Info, error) {
	c, err := dial(time.Now().Add(openLimit))
	if err != nil {
		return nil, err
	}
	defer c.Close()
	_, slots, err := c.slots()
	if err != nil {
		return nil, faultService(err)
	}
	infos := make([]Info, len(slots))
	for i, s := range slots {
		infos[i] = describe(s)
		if holder := mark.Holder(markOf(s.name), couldBeNfcsec); holder != nil {
			infos[i].Claimed, infos[i].PID = true, int(holder.Pid)
		}
	}
	return infos, nil
}

func (c conn) slots() (table []byte, slots []slot, err error) {
	if table, err = c.table(cmdTable); err == nil {
		slots, err = parseTable(table)
	}
	slices.SortFunc(slots, func(a, b slot) int { return cmp.Compare(a.name, b.name) })
	return table, slots, err
}

// candidates returns the slots that a part of a name could mean. A contactless
// one that is busy is not made up for by one that may be anything.
func candidates(slots []slot, part string) []slot {
	slots = slices.DeleteFunc(slices.Clone(slots), func(s slot) bool { return !describe(s).Matches(part) })
	if slices.ContainsFunc(slots, func(s slot) bool { return describe(s).Contactless }) {
		return slices.DeleteFunc(slots, func(s slot) bool { return !describe(s).Contactless })
	}
	return slots
}

// markOf names a slot's mark. pcscd shares out cards, but not the slots that wait for one.
func markOf(name string) string {
	return fmt.Sprintf("pcsc/%.16x", sha256.Sum256([]byte(Socket()+"\x00"+name)))
}

// couldBeNfcsec honours the marks of services and of the same user, so that no other user can keep a door shut.
func couldBeNfcsec(p *unix.Ucred) bool {
	const firstPerson = 1000
	return p.Uid < firstPerson || int(p.Uid) == os.Geteuid()
}
