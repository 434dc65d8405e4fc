//go:build kernel && !soak

package kernel_test

const (
	buildTags = "kernel"
	// taps is above the 32 that a kernel which leaks SAPs allows.
	taps = 40
	// pn533Taps is fewer, since emulating USB is slow.
	pn533Taps = 8
)
