// Package promises holds this checkout to what each release promised: programs written
// against it keep working, and files that it stored keep opening. Each release is built
// from the git history. `make test-promises` runs it; docs/design/testing.md lists the checks.
package promises
