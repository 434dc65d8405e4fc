// Package sim tests whole stacks on a fake clock: two of them across a bad
// field, and one against a peer that keeps to no rule. docs/design/testing.md says
// what they are held to.
package sim
