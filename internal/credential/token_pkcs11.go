//go:build pkcs11

package credential

import (
	"bytes"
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
	"time"

	"github.com/ThalesGroup/crypto11"
	"github.com/miekg/pkcs11"

	"example.com/nfcsec/internal/printable"
)

const (
	tokenCalls    = 8 // at once
	tokenSignWait = 4 * time.Second
	tokenOpenWait = 30 * time.Second
)

var (
	errTokenClosed = errors.New("the token's key is closed")
	errTokenSilent = errors.New("the token does not answer: check its connection")
	errTokenPIN    = errors.New("the token refuses the PIN: correct it before trying again, since a token locks after a few tries")
)

// A tokenSigner signs with a key in a token. It bounds each wait, and logs in
// again if the token was unplugged or restarted.
type tokenSigner struct {
	uri    *tokenURI
	public crypto.PublicKey // set by the first connect
	calls  chan struct{}    // one element for each call in progress

	mu      sync.RWMutex
	session *crypto11.Context // nil while there is no connection
	key     crypto.Signer
	err     error // once set, there is no further login
}

func openToken(uri *tokenURI) (*Ident, error) {
	if _, err := os.Stat(uri.module); err != nil {
		return nil, fmt.Errorf("module-path: %w: name the token's PKCS #11 library", errors.Unwrap(err))
	}
	t := &tokenSigner{uri: uri, calls: make(chan struct{}, tokenCalls)}
	_, err := t.bounded(tokenOpenWait, func() ([]byte, error) {
		if err := t.reconnect(nil); err != nil {
			return nil, err
		}
		return nil, t.prove()
	})
	if err != nil {
		_ = t.close()
		return nil, err
	}
	return &Ident{Signer: t, release: t.close}, nil
}

// prove finds out now, and not on the first tap, that the key may not sign or
// is not the other half of its public key.
func (t *tokenSigner) prove() error {
	public, ok := t.public.(*ecdsa.PublicKey)
	if !ok {
		return nil
	}
	digest := sha256.Sum256([]byte(rand.Text()))
	signature, _, err := t.sign(digest[:], crypto.SHA256)
	if err != nil {
		return fmt.Errorf("the key does not sign (%w): make one with pkcs11-tool --keypairgen --key-type EC:prime256v1 --usage-sign", err)
	}
	if !ecdsa.VerifyASN1(public, digest[:], signature) {
		return errors.New("the private and the public key of this label and id are not a pair: give each pair an id of its own")
	}
	return nil
}

func (t *tokenSigner) Public() crypto.PublicKey { return t.public }

func (t *tokenSigner) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	digest = bytes.Clone(digest) // the call may outlive this one
	signature, err := t.bounded(tokenSignWait, func() ([]byte, error) {
		signature, session, err := t.sign(digest, opts)
		if err == nil {
			return signature, nil
		}
		if err := t.reconnect(session); err != nil {
			return nil, err
		}
		signature, _, err = t.sign(digest, opts)
		return signature, err
	})
	if err != nil {
		return nil, fmt.Errorf("signing with the token: %w", err)
	}
	return signature, nil
}

func (t *tokenSigner) sign(digest []byte, opts crypto.SignerOpts) ([]byte, *crypto11.Context, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.session == nil {
		return nil, nil, errTokenSilent
	}
	signature, err := t.key.Sign(rand.Reader, digest, opts)
	return signature, t.session, err
}

// bounded waits for f no longer than limit. A call into the library cannot be
// interrupted, so one that hangs is left behind, and holds its place in t.calls.
func (t *tokenSigner) bounded(limit time.Duration, f func() ([]byte, error)) ([]byte, error) {
	timeout := time.After(limit)
	select {
	case t.calls <- struct{}{}:
	case <-timeout:
		return nil, errTokenSilent
	}
	var (
		result []byte
		err    error
		done   = make(chan struct{})
	)
	go func() {
		result, err = f()
		<-t.calls
		close(done)
	}()
	select {
	case <-done:
		return result, err
	case <-timeout:
		return nil, errTokenSilent
	}
}

// reconnect replaces a session that failed, unless another call has already.
func (t *tokenSigner) reconnect(failed *crypto11.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err != nil || t.session != failed && t.session != nil {
		return t.err
	}
	t.disconnect()
	session, err := logIn(t.uri)
	if err != nil {
		if errors.Is(err, errTokenPIN) {
			t.err = err
		}
		return err
	}
	key, err := findKey(session, t.uri)
	if err == nil && t.public != nil && !SameKey(t.public, key.Public()) {
		err = errors.New("the token now holds another key: reload with its certificate")
	}
	if err != nil {
		session.Close()
		return err
	}
	if t.public == nil {
		t.public = key.Public()
	}
	t.session, t.key = session, key
	return nil
}

func (t *tokenSigner) disconnect() {
	if t.session != nil {
		t.session.Close()
	}
	t.session, t.key = nil, nil
}

func (t *tokenSigner) close() error {
	_, err := t.bounded(tokenSignWait, func() ([]byte, error) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.disconnect()
		t.err = errTokenClosed
		return nil, nil
	})
	return err
}

func logIn(uri *tokenURI) (*crypto11.Context, error) {
	config := &crypto11.Config{
		Path:              uri.module,
		Pin:               uri.pin,
		LoginNotSupported: uri.pin == "", // an empty PIN would use up a try
		MaxSessions:       tokenCalls + 1,
	}
	// The library takes one way to find the token: use the most exact.
	switch {
	case uri.serial != "":
		config.TokenSerial = uri.serial
	case uri.token != "":
		config.TokenLabel = uri.token
	default:
		config.SlotNumber = uri.slot
	}
	memo := refusedPIN(uri)
	if _, err := os.Stat(memo); err == nil {
		return nil, fmt.Errorf("%w (it was refused before, and more tries could lock the token: if it is right now, remove %s)",
			errTokenPIN, filepath.Join(filepath.Dir(memo), "refused-pin-*"))
	}
	session, err := crypto11.Configure(config)
	if err == nil {
		return session, nil
	}
	switch code, _ := errors.AsType[pkcs11.Error](err); code {
	case pkcs11.CKR_PIN_INCORRECT, pkcs11.CKR_PIN_INVALID, pkcs11.CKR_PIN_LEN_RANGE, pkcs11.CKR_PIN_EXPIRED, pkcs11.CKR_PIN_LOCKED:
		if memo != "" && code == pkcs11.CKR_PIN_INCORRECT {
			_ = os.WriteFile(memo, nil, 0o600) // the refusal is the error to report
		}
		return nil, fmt.Errorf("%w (%w)", errTokenPIN, code)
	}
	return nil, fmt.Errorf("%w: see what this user can reach with: pkcs11-tool --module %s --list-token-slots", err, printable.ShellWord(uri.module))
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

func findKey(session *crypto11.Context, uri *tokenURI) (crypto.Signer, error) {
	keys, err := session.FindKeyPairs([]byte(uri.id), []byte(uri.object))
	switch {
	case err != nil:
		return nil, fmt.Errorf("looking for the key: %w", err)
	case len(keys) == 1:
		return keys[0], nil
	case len(keys) > 1:
		return nil, fmt.Errorf("the token has %d such keys: tell them apart with id=", len(keys))
	case uri.pin == "":
		return nil, errors.New("the token shows no such key without a PIN: add &pin-source=FILE")
	}
	return nil, fmt.Errorf("the token has no such private key with a public key or certificate of the same id: "+
		"see what it has with: pkcs11-tool --module %s --login --list-objects", printable.ShellWord(uri.module))
}
