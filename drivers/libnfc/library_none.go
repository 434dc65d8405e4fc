//go:build !libnfc || !cgo

package libnfc

const available = false

func openLibrary(*reader) (library, error) { return nil, errOpen }
