package carrier

import (
	"crypto/rand"
	"slices"
)

// titleSize is how many octets each end gives to its title.
const titleSize = 10

// titles are those of a line on this project's own carriers.
type titles struct {
	service Service
	own     [titleSize]byte
	peer    []byte // set before the first PDU enters the inbox
}

func newTitles(service Service) titles {
	t := titles{service: service}
	_, _ = rand.Read(t.own[:]) // never fails
	return t
}

// Titles puts the service's name after B's octets, which binds it to the keys.
func (t *titles) Titles() (sender, recipient []byte) {
	sender, recipient = t.own[:], t.peer
	if !t.service.Sender {
		sender, recipient = recipient, sender
	}
	return sender, slices.Concat(recipient, []byte(t.service.Name))
}
