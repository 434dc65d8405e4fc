package api

// MaxVerdictText bounds a verdict's reason, and its member, in octets.
const MaxVerdictText = 512

// A VerdictRequest is the body of the verdict route.
type VerdictRequest struct {
	Granted *bool  `json:"granted"`
	Reason  string `json:"reason,omitempty"`
	Member  string `json:"member,omitempty"`
	// Binding, if set, must be the channel's. It keeps a late verdict off
	// the channel that has the same ID after the daemon's restart.
	Binding string `json:"binding,omitempty"`
}
