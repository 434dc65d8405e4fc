// Package soak runs real daemons for long, and at their limits. Its tests have
// the build tag soak, and docs/design/testing.md says what they are held to.
package soak
