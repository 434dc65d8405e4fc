// Package readers tests the doctor and its self-test with real programs, and a
// reader that idles. The folder auto has the tests that need a kernel.
package readers
