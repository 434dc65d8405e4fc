// Package e2e tests the programs and the Go client against separate nfcsecd processes.
package e2e
