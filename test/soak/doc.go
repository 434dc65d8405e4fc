// Package soak runs real daemons for long, and at their limits. Its tests have the build tag soak.
//
// TestTaps reads both daemons' metrics after each tenth of its taps. Against the first reading it
// allows no more descriptors, 8 more goroutines, 1 MiB more live heap and 8 MiB more resident
// memory. One tap in a thousand may fail, since a process that gets no CPU for a second misses
// the link's time-out.
//
// The TestLimit tests run under RLIMIT_DATA, and with -v print their peaks of resident memory.
package soak
