package drivers

// A Layer says what the octets of a [Frame] are.
type Layer uint8

// The layers at which traffic is observed: the lowest that the host sees.
const (
	LayerDEP    Layer = iota // an NFC-DEP frame from D4 or D5 on, from a Radio
	LayerLLCP                // an LLCP PDU, from a Linker
	LayerISODEP              // an ISO-DEP block without its CRC, RATS and ATS included, from a Radio
	LayerAPDU                // a command or response APDU, from a Terminal
)

// A Frame is one unit of a reader's traffic.
type Frame struct {
	Layer Layer
	// Role is this end's role on the link.
	Role Mode
	// Sent is true for this end's frames, and false for the peer's.
	Sent bool
	// Recovery marks a frame that was sent only because another was lost or damaged.
	Recovery bool
	// Rate is zero where the reader does not tell.
	Rate Rate
	// Data is valid only during the call.
	Data []byte
}

// An Observer sees each frame as it passes, for traces, metrics and benchmarks.
// It runs on the link's goroutine, so it must not block.
type Observer func(Frame)
