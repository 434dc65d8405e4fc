package pcsc

import (
	"slices"
	"testing"
)

// The names are as pcscd makes them of libccid's list and the readers' descriptors.
var (
	contactless = []string{
		"ACS ACR122U PICC Interface 00 00",
		"ACS ACR1252 Dual Reader [ACR1252 Dual Reader PICC] 00 00",
		"ACS ACR1581 [ACR1581 1S Dual Reader PICC] 00 00",
		"Gemalto Prox Dual USB PC Link Reader [Prox-DU Contactless_10500231] 01 00",
		"HID Global OMNIKEY 5022 Smart Card Reader [OMNIKEY 5022 Smart Card Reader] 00 00",
		"HID Global OMNIKEY 5422 Smartcard Reader [OMNIKEY 5422CL Smartcard Reader] 00 00",
		"Identiv Identiv uTrust 4711 F CL + SAM Reader [uTrust 4711 F CL Reader] 00 00",
		"Identiv uTrust 3700 F CL Reader [uTrust 3700 F CL Reader] (55041805201345) 00 00",
		"Virtual PCD 00 00",
	}
	contact = []string{
		"ACS ACR1252 Dual Reader [ACR1252 Dual Reader SAM] 01 00",
		"ACS ACR1581 [ACR1581 1S Dual Reader ICC] 01 00",
		"ACS ACR1552 [ACR1552 1S CL Reader SAM] 01 00",
		"Access IS NFC Smart Module [SMC0] 01 00",
		"Gemalto Prox Dual USB PC Link Reader [Prox-DU Contact_10500231] 00 00",
		"Identiv Identiv uTrust 4711 F CL + SAM Reader [uTrust 4711 F SAM Reader] 01 00",
		"Identiv uTrust 3522 embd SE RFID Token [CCID Interface] 00 00",
		"Nitrokey Nitrokey HSM (DENK0100) 00 00",
		"Yubico YubiKey OTP+FIDO+CCID 00 00",
	}
	unknown = []string{
		"Alcor Micro AU9540 00 00",
		"HID Global OMNIKEY 5422 Smartcard Reader [OMNIKEY 5422 Smartcard Reader] 01 00",
	}
)

func TestWhichSlotsAreTaken(t *testing.T) {
	for _, name := range slices.Concat(contactless, contact, unknown) {
		info := describe(slot{name: name})
		if got, want := info.Matches(""), slices.Contains(contactless, name); got != want {
			t.Errorf("%q is taken unasked: %v", name, got)
		}
		if got, want := info.Matches(info.Model()), !slices.Contains(contact, name); got != want {
			t.Errorf("%q is taken by name: %v", name, got)
		}
	}
}

func TestAPartOfANameMeansTheContactlessSlot(t *testing.T) {
	var slots []slot
	for _, name := range slices.Concat(unknown, contact, contactless) {
		slots = append(slots, slot{name: name})
	}
	for part, want := range map[string]string{"acr1252": contactless[1], "5422": contactless[5], "Alcor": unknown[0]} {
		if got := candidates(slots, part); len(got) != 1 || got[0].name != want {
			t.Errorf("%q means %v; want %q", part, got, want)
		}
	}
}
