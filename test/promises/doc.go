// Package promises holds this checkout to what each release promised: programs written
// against it keep working, and files that it stored keep opening. `make test-promises`
// builds each release from the git history, and checks that:
//
//   - apidiff finds no incompatible change in the public packages or the socket's types;
//   - each command, flag, default and metric is still there;
//   - a configuration that passed the release's --check passes ours, and starts;
//   - the released client and nfcsec see the same from our daemon as from their own;
//   - the release's CA folders, key rings and traces read the same, and can be added to;
//   - released and new daemons and TTPs work together in every mix, role, carrier and suite.
package promises
