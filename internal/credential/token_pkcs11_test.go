//go:build pkcs11

package credential

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestTokenThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		token := &tokenSigner{calls: make(chan struct{}, tokenCalls)}
		awake := make(chan struct{})
		var begun atomic.Int32
		call := func(context.Context) ([]byte, error) {
			begun.Add(1)
			<-awake
			return key1, nil
		}
		for range 3 * tokenCalls {
			start := time.Now()
			if _, err := token.bounded(tokenSignWait, call); !errors.Is(err, errTokenSilent) || time.Since(start) != tokenSignWait {
				t.Fatalf("got %v after %v", err, time.Since(start))
			}
		}
		if n := begun.Load(); n != tokenCalls {
			t.Errorf("%d calls hang, want %d", n, tokenCalls)
		}
		close(awake)
		if got, err := token.bounded(tokenSignWait, call); len(got) == 0 || err != nil {
			t.Errorf("once the token answers: %x, %v", got, err)
		}
	})
}
