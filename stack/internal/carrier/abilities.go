package carrier

import (
	"fmt"

	"example.com/nfcsec/drivers"
)

const remedyForCards = `for phones, use the reader through the driver "pcsc" or "libnfc"`

// abilities is what a device can do, of what it is asked to.
type abilities struct {
	kinds Set
	mode  drivers.Mode
	rate  drivers.Rate
}

// peerToPeer reports whether one of the carriers runs on NFC-DEP.
func (a abilities) peerToPeer() bool { return a.kinds[LLCP] || a.kinds[DEP] }

func abilitiesOf(device drivers.Device, cfg Config) (abilities, error) {
	can := device.Capabilities()
	a := abilities{mode: cfg.Mode & can.Modes, rate: can.MaxRate}
	if cfg.Rate != 0 {
		a.rate = min(a.rate, cfg.Rate)
	}
	if a.mode == 0 {
		return a, &drivers.Fault{
			Cause:  fmt.Sprintf("this reader cannot be the %s", cfg.Mode),
			Remedy: fmt.Sprintf("set mode = %q, and the opposite at the peer", can.Modes),
		}
	}

	radio, linker := has[drivers.Radio](device), has[drivers.Linker](device)
	a.kinds[LLCP], a.kinds[DEP] = cfg.Kinds[LLCP] && (radio || linker), cfg.Kinds[DEP] && radio
	var cardModes drivers.Mode
	if radio && has[drivers.CardPoller](device) || !radio && !linker && has[drivers.Terminal](device) {
		cardModes |= drivers.Initiator
	}
	// A target that offered both NFC-DEP and ISO-DEP would be taken for a phone.
	if radio && has[drivers.CardEmulator](device) && !a.peerToPeer() {
		cardModes |= drivers.Target
	}
	a.kinds[APDU] = cfg.Kinds[APDU] && a.mode&cardModes != 0

	switch {
	case a.peerToPeer():
		return a, nil
	case a.kinds[APDU]:
		a.mode &= cardModes
		return a, nil
	case cfg.Kinds[APDU] && a.mode == drivers.Target:
		return a, &drivers.Fault{
			Cause: "this reader's driver cannot pose as a card", Remedy: `set carrier = "llcp" at this end, and add "llcp" at the other`,
		}
	case cfg.Kinds[APDU]:
		return a, &drivers.Fault{Cause: "this reader's driver never activates a card", Remedy: remedyForCards}
	case has[drivers.Terminal](device):
		return a, &drivers.Fault{Cause: "this reader moves APDUs only, and has no NFC-DEP", Remedy: `set carrier = "apdu"`}
	}
	return a, &drivers.Fault{
		Cause:  "this reader's driver keeps NFC-DEP to itself, so it cannot send protected PDUs",
		Remedy: `set carrier = "llcp" at both ends`,
	}
}

func has[Ability any](device drivers.Device) bool {
	_, ok := device.(Ability)
	return ok
}
