// Package examples runs each program under examples/ against real daemons. Run it with make test-examples.
package examples
