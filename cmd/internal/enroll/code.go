package enroll

import (
	"crypto/rand"
	"crypto/sha256"
	"strings"

	qrcode "github.com/skip2/go-qrcode"
)

const (
	alphabet    = "0123456789ABCDEFGHJKMNPQRSTVWXYZ" // without the letters that are misread
	randomChars = 18                                 // 90 bits: one ACT_RES lets the key be guessed offline
	keyLabel    = "nfcsec enrolment 1\x00"
	linkStart   = "nfcsec://enroll/"
)

// A Code lets one phone enrol. It is a secret.
type Code struct{ chars string }

// NewCode returns a random code.
func NewCode() Code {
	chars := make([]byte, randomChars)
	_, _ = rand.Read(chars) // it never fails
	for i, octet := range chars {
		chars[i] = alphabet[octet%32]
	}
	return checked(string(chars))
}

// checked adds the two characters that catch a slip in typing.
func checked(chars string) Code {
	sum := sha256.Sum256([]byte(chars))
	return Code{chars + string([]byte{alphabet[sum[0]>>3], alphabet[sum[0]&7<<2|sum[1]>>6]})}
}

// Text returns the code as a person types it.
func (c Code) Text() string {
	return strings.Join([]string{c.chars[:5], c.chars[5:10], c.chars[10:15], c.chars[15:]}, "-")
}

// Link returns the link that opens the app.
func (c Code) Link() string { return linkStart + c.Text() }

// QR draws the link, two rows of modules to a line. Without colour it suits dark text on a light ground.
func (c Code) QR(colour bool) string {
	qr, _ := qrcode.New(c.Link(), qrcode.Medium) // which fails only for thousands of characters
	var drawn strings.Builder
	for line := range strings.Lines(qr.ToSmallString(true)) {
		if colour { // black on white, whatever the terminal's own colours
			line = "\x1b[38;5;16;48;5;231m" + strings.TrimSuffix(line, "\n") + "\x1b[0m\n"
		}
		drawn.WriteString(line)
	}
	return drawn.String()
}

func (c Code) key() []byte {
	sum := sha256.Sum256([]byte(keyLabel + c.chars))
	return sum[:]
}
