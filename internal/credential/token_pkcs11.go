//go:build pkcs11

package credential

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/pkcs11"

	"example.com/nfcsec/internal/printable"
)

const (
	tokenCalls    = 8 // at once
	tokenSignWait = 4 * time.Second
	tokenOpenWait = 30 * time.Second

	makeTokenKey = "make one with pkcs11-tool --keypairgen --key-type EC:prime256v1 --usage-sign"
)

var (
	errTokenClosed = errors.New("the token's key is closed")
	errTokenSilent = errors.New("the token does not answer: check its connection")
	errTokenPIN    = errors.New("the token refuses the PIN: correct it before trying again, since a token locks after a few tries")
)

// A tokenSigner signs with a key in a token. It bounds each wait, and logs in
// again if the token was unplugged or restarted. It holds no lock across a
// signature, so one that never returns holds up no other.
type tokenSigner struct {
	uri     *tokenURI
	library *library
	public  crypto.PublicKey // set by the first connect
	calls   chan struct{}    // one element for each call in progress
	// connecting has an element during a login, so that taps at once try a PIN only once.
	connecting chan struct{}

	key   atomic.Pointer[keyHandle]
	final atomic.Pointer[error] // once set, there is no further login
}

// A keyHandle is where a key was last found. It dies with that start of the library.
type keyHandle struct {
	start  uint64
	slot   uint
	object pkcs11.ObjectHandle
}

func openToken(uri *tokenURI) (*Ident, error) {
	library, err := openLibrary(uri.module)
	if err != nil {
		return nil, err
	}
	t := &tokenSigner{uri: uri, library: library, calls: make(chan struct{}, tokenCalls), connecting: make(chan struct{}, 1)}
	if _, err = t.bounded(tokenOpenWait, t.prove); err != nil {
		_ = t.close()
		return nil, err
	}
	return &Ident{Signer: t, release: sync.OnceValue(t.close)}, nil
}

// prove finds out now, and not on the first tap, that the key may not sign or
// is not the other half of its public key.
func (t *tokenSigner) prove(ctx context.Context) ([]byte, error) {
	digest := sha256.Sum256([]byte(rand.Text()))
	return t.withKey(ctx, func(s session, key pkcs11.ObjectHandle) ([]byte, error) {
		if _, ok := t.public.(*ecdsa.PublicKey); !ok {
			return nil, nil
		}
		_, err := s.sign(key, t.public, digest[:], crypto.SHA256)
		if err != nil && !errors.Is(err, errNoPair) {
			err = fmt.Errorf("the key does not sign (%w): %s", err, makeTokenKey)
		}
		return nil, err
	})
}

func (t *tokenSigner) Public() crypto.PublicKey { return t.public }

func (t *tokenSigner) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	digest = bytes.Clone(digest) // the call may outlive this one
	signature, err := t.bounded(tokenSignWait, func(ctx context.Context) ([]byte, error) {
		return t.withKey(ctx, func(s session, key pkcs11.ObjectHandle) ([]byte, error) { return s.sign(key, t.public, digest, opts) })
	})
	if err != nil {
		return nil, fmt.Errorf("signing with the token: %w", err)
	}
	return signature, nil
}

// withKey tries f with the key as it was last found, then after a new login,
// and last after a restart of the library.
func (t *tokenSigner) withKey(ctx context.Context, f func(session, pkcs11.ObjectHandle) ([]byte, error)) (result []byte, err error) {
	if final := t.final.Load(); final != nil {
		return nil, *final
	}
	with := func(key *keyHandle) error {
		return t.library.withSession(ctx, key.slot, func(s session) (err error) {
			result, err = f(s, key.object)
			return err
		})
	}
	var start uint64
	try := func() error {
		start = t.library.starts
		key := t.key.Load()
		if key != nil && key.start == start && with(key) == nil {
			return nil
		}
		key, err := t.connect(ctx, key)
		if err != nil {
			return err
		}
		return with(key)
	}
	if err = t.library.use(ctx, try); err == nil || t.final.Load() != nil || start == 0 {
		return result, err
	}
	if restartErr := t.library.restart(ctx, start); restartErr != nil {
		return nil, fmt.Errorf("%w; %w", err, restartErr)
	}
	err = t.library.use(ctx, try)
	return result, err
}

// bounded waits for f no longer than limit. A call into the library cannot be
// interrupted, so one that hangs is left behind, and holds its place in t.calls.
func (t *tokenSigner) bounded(limit time.Duration, f func(context.Context) ([]byte, error)) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	select {
	case t.calls <- struct{}{}:
	case <-ctx.Done():
		return nil, fmt.Errorf("%w, and reload if this lasts", errTokenSilent)
	}
	var (
		result []byte
		err    error
		done   = make(chan struct{})
	)
	go func() {
		result, err = f(ctx)
		<-t.calls
		close(done)
	}()
	select {
	case <-done:
		return result, err
	case <-ctx.Done():
		return nil, errTokenSilent
	}
}

// connect logs in and finds the key in place of one that failed, unless another call has already.
func (t *tokenSigner) connect(ctx context.Context, failed *keyHandle) (*keyHandle, error) {
	select {
	case t.connecting <- struct{}{}:
	case <-ctx.Done():
		return nil, errTokenSilent
	}
	done := sync.OnceFunc(func() { <-t.connecting })
	defer done()
	defer time.AfterFunc(tokenOpenWait, done).Stop() // a login that never returns gives way to another

	if final := t.final.Load(); final != nil {
		return nil, *final
	}
	if key := t.key.Load(); key != failed {
		return key, nil
	}
	slot, err := t.library.findSlot(t.uri)
	if err != nil {
		return nil, fmt.Errorf("%w: see what this user can reach with: pkcs11-tool --module %s --list-token-slots", err, printable.ShellWord(t.uri.module))
	}
	key := &keyHandle{start: t.library.starts, slot: slot}
	var public crypto.PublicKey
	err = t.library.withSession(ctx, slot, func(s session) (err error) {
		if err = t.logIn(s); err == nil {
			key.object, public, err = s.findKey(t.uri)
		}
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case t.public == nil:
		t.public = public
	case !SameKey(t.public, public):
		return nil, errors.New("the token now holds another key: reload with its certificate")
	}
	t.key.Store(key)
	return key, nil
}

func (t *tokenSigner) close() error {
	t.final.Store(&errTokenClosed)
	_, err := t.bounded(tokenSignWait, func(ctx context.Context) ([]byte, error) { return nil, t.library.release(ctx) })
	return err
}

func (t *tokenSigner) logIn(s session) (err error) {
	if final := t.final.Load(); final != nil {
		return *final
	}
	if t.uri.pin == "" { // an empty PIN would use up a try
		return nil
	}
	memo := refusedPIN(t.uri)
	if _, absent := os.Stat(memo); absent == nil {
		err = fmt.Errorf("%w (it was refused before, and more tries could lock the token: if it is right now, remove %s)",
			errTokenPIN, filepath.Join(filepath.Dir(memo), "refused-pin-*"))
	} else {
		err = s.module.Login(s.handle, pkcs11.CKU_USER, t.uri.pin)
		switch code, _ := errors.AsType[pkcs11.Error](err); code {
		case pkcs11.CKR_OK, pkcs11.CKR_USER_ALREADY_LOGGED_IN:
			return nil
		case pkcs11.CKR_PIN_INCORRECT, pkcs11.CKR_PIN_INVALID, pkcs11.CKR_PIN_LEN_RANGE, pkcs11.CKR_PIN_EXPIRED, pkcs11.CKR_PIN_LOCKED:
			if memo != "" && code == pkcs11.CKR_PIN_INCORRECT {
				_ = os.WriteFile(memo, nil, 0o600) // the refusal is the error to report
			}
			err = fmt.Errorf("%w (%w)", errTokenPIN, code)
		default:
			return fmt.Errorf("logging in to the token: %w", err)
		}
	}
	t.final.Store(new(err))
	return err
}

// refusedPIN names the file that records that the token has refused this PIN, so
// that systemd's restarts do not use up its tries. Outside systemd it returns "".
func refusedPIN(uri *tokenURI) string {
	dir, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	if dir == "" {
		return ""
	}
	// Two octets are enough to tell a corrected PIN from this one.
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", []string{uri.module, uri.serial, uri.token, uri.pin}))
	return filepath.Join(dir, fmt.Sprintf("refused-pin-%x", sum[:2]))
}
