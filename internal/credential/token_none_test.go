//go:build !pkcs11

package credential

import "testing"

func TestBuildWithoutTokens(t *testing.T) {
	_, err := Identity("door.crt", expand("pkcs11:token=t;object=o?module-path=/m.so&pin-value=$1"), "")
	wantError(t, err, "pkcs11:token=t;object=o: ", "-tags pkcs11")
}
