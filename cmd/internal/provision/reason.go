package provision

import (
	"slices"
	"strings"
)

// Reasons are the reasons that a revocation may give (RFC 5280 5.3.1).
var Reasons = []string{keyCompromise, "affiliationChanged", superseded, "cessationOfOperation"}

const (
	keyCompromise = "keyCompromise"
	superseded    = "superseded"
	hold          = "certificateHold"
)

// reasons has OpenSSL's word for each code of RFC 5280 5.3.1. A revocation's
// reason changes only to one of more weight.
var reasons = []struct {
	name   string
	weight int
}{{"", 2}, {keyCompromise, 5}, {"CACompromise", 4}, {"affiliationChanged", 3}, {superseded, 2}, {"cessationOfOperation", 3}, {hold, 1}}

// reasonCodes maps all the words that OpenSSL reads, in lower case, to those codes.
var reasonCodes = map[string]int{
	"": 0, "unspecified": 0, "keycompromise": 1, "keytime": 1, "cacompromise": 2, "cakeytime": 2,
	"affiliationchanged": 3, "superseded": 4, "cessationofoperation": 5, "certificatehold": 6, "holdinstruction": 6,
	"removefromcrl": 0, // only a delta CRL may say this
}

func reasonCode(word string) int { return reasonCodes[strings.ToLower(word)] }

// revokedAs reports whether e is revoked for this reason, under any of its words.
func (e *Entry) revokedAs(reason string) bool {
	return e.Status == Revoked && reasonCode(e.Reason) == reasonCode(reason)
}

func parseReason(typed string) (string, error) {
	typed = strings.TrimSpace(typed)
	if i := slices.IndexFunc(Reasons, func(s string) bool { return strings.EqualFold(s, typed) }); i >= 0 {
		return Reasons[i], nil
	} else if typed != "" {
		return "", inputf("the reason must be one of %s", strings.Join(Reasons, ", "))
	}
	return "", nil
}
