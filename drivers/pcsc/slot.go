package pcsc

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"example.com/nfcsec/drivers"
)

// pcscd's table has an entry for each slot of each reader, and blank ones.
type entry struct {
	Name             [nameSize]byte
	Events, State    uint32
	Sharing          int32
	ATR              [33]byte
	_                [3]byte
	Length, Protocol uint32
}

const (
	tableEntries = 16
	tableSize    = tableEntries * 184

	stateAbsent  = 0x02
	statePresent = 0x04
)

// A slot is what pcscd knows of a reader at one moment.
type slot struct {
	name string
	// working is false while pcscd cannot talk to the reader.
	working bool
	// card is zero if there is none, and differs for each that comes.
	card uint64
	// atr is the card's answer to reset. It is empty if the card could not be activated.
	atr []byte
	// shared is true while any client, ourselves included, is connected to the card.
	shared bool
}

// parseTable takes tableSize octets.
func parseTable(table []byte) (slots []slot, err error) {
	var entries [tableEntries]entry
	if _, err := binary.Decode(table, binary.NativeEndian, &entries); err != nil {
		return nil, errGarbled
	}
	for _, e := range entries {
		name, _, ended := bytes.Cut(e.Name[:], []byte{0})
		if len(name) == 0 {
			continue
		}
		if !ended {
			return nil, errGarbled
		}
		s := slot{name: string(name), working: e.State&(stateAbsent|statePresent) != 0, shared: e.Sharing != 0}
		if e.State&statePresent != 0 {
			s.card = uint64(e.Events) + 1
			if e.Length <= uint32(len(e.ATR)) { // a driver that fails may leave anything there
				s.atr = e.ATR[:e.Length]
			}
		}
		slots = append(slots, s)
	}
	return slots, nil
}

// checkCard says why the slot's card is not worth connecting to, if that is so.
//
// A reader makes up an ATR for a contactless card: 3B 8n 80 01, then n historical
// octets, which name PC/SC itself for a card that is only memory (PC/SC part 3, 3.1.3.2.3).
func (s slot) checkCard() error {
	switch atr := s.atr; {
	case len(atr) == 0:
		return fmt.Errorf("the reader could not activate a card: %w", drivers.ErrTimeout)
	case len(atr) < 4 || atr[0] != 0x3B || atr[1]>>4 != 8 || atr[2] != 0x80 || atr[3] != 0x01:
		return fmt.Errorf("%w: the ATR % X is that of a contact card or a token, which is left alone", drivers.ErrNotDEP, atr)
	case bytes.HasPrefix(atr[4:], []byte{0x80, 0x4F, 0x0C, 0xA0, 0x00, 0x00, 0x03, 0x06}):
		return fmt.Errorf("%w: a memory card, which takes no APDUs", drivers.ErrNotDEP)
	}
	return nil
}
