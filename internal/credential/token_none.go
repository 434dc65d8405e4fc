//go:build !pkcs11

package credential

import "errors"

func openToken(*tokenURI) (*Ident, error) {
	return nil, errors.New("this build cannot use keys in hardware: install the Debian package, " +
		"or build with a C compiler and: go build -tags pkcs11 ./cmd/...")
}
