package enroll

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// An office is a desk at work, with its CA.
type office struct {
	*testing.T
	*Desk
	ca    provision.CA
	air   *field.Field
	notes chan string
	stop  context.CancelFunc
	wait  func() (provision.Badge, error)
}

func open(t *testing.T) *office {
	o := &office{T: t, ca: provision.CA{Dir: t.TempDir() + "/ca"}, air: field.New(field.Options{}), notes: make(chan string, 100)}
	if _, _, err := o.ca.Init(t.Context(), provision.CAOptions{}); err != nil {
		t.Fatal(err)
	}
	phone := must(o.ca.Phone(t.Context(), provision.Order{Name: "badge-7"}, provision.Terms{Service: "door", Doors: []string{"door-*"}}))
	o.Desk = &Desk{
		Reader: o.reader(drivers.Initiator), Code: NewCode(), Until: time.Now().Add(time.Minute), Certify: phone.Certify,
		Ready: func() {}, Note: func(format string, args ...any) { o.notes <- fmt.Sprintf(format, args...) },
	}
	var badge provision.Badge
	var err error
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		badge, err = o.Desk.Run(ctx)
	}()
	o.stop, o.wait = stop, func() (provision.Badge, error) { <-done; return badge, err }
	t.Cleanup(func() { <-done })
	return o
}

func (o *office) reader(mode drivers.Mode) stack.Reader {
	return stack.Reader{
		Name: "reader", Mode: mode, Carrier: stack.APDU,
		Open: func(context.Context, drivers.Mode) (drivers.Device, error) { return o.air.Radio(), nil },
	}
}

// lay puts a phone that has code on the reader. Closing it lifts it.
func (o *office) lay(code Code) *stack.Stack {
	return must(stack.New(stack.Config{
		Readers:  []stack.Reader{o.reader(drivers.Target)},
		Services: []stack.Service{{Name: service, Role: sec.Recipient, Security: &sec.Config{Suites: []sec.Suite{sec.PSK}, PSK: code.key()}}},
	}, nil))
}

// tap sends first and, if there is one, second. It returns the desk's answer between them.
func (o *office) tap(first, second []byte) []byte {
	phone := o.lay(o.Code)
	defer phone.Close()
	channel := must(phone.Open(o.Context(), service))
	defer channel.Close()
	_ = channel.Send(o.Context(), first)
	answer, _ := channel.Receive(o.Context())
	if second != nil {
		_ = channel.Send(o.Context(), second)
	}
	return answer
}

func (o *office) hears(words ...string) {
	o.Helper()
	for heard, limit := "", time.After(time.Minute); ; {
		select {
		case note := <-o.notes:
			if heard += note + "\n"; !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(note, w) }) {
				return
			}
		case <-limit:
			o.Fatalf("no note with %q, but:\n%s", words, heard)
		}
	}
}

func (o *office) wantIssued(n int) {
	o.Helper()
	if entries := must(o.ca.List()); len(entries) != n {
		o.Errorf("the register has %v, want %d", entries, n)
	}
}

func request(curve elliptic.Curve) (message []byte, fingerprint string) {
	key := must(ecdsa.GenerateKey(curve, rand.Reader))
	der := must(x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{DNSNames: []string{"door-1"}}, key))
	return append([]byte{msgRequest}, der...), provision.Fingerprint(must(x509.MarshalPKIXPublicKey(key.Public())))
}

// confirmation finds the certificate in the bundle's last field.
func confirmation(answer []byte) []byte {
	var last []byte
	for rest := answer[8:]; len(rest) > 0; rest = rest[3+len(last):] {
		last = rest[3:][:int(rest[1])<<8|int(rest[2])]
	}
	sum := sha256.Sum256(last)
	return append([]byte{msgStored}, sum[:]...)
}

func TestTheFirstRequestBindsTheCode(t *testing.T) {
	t.Parallel()
	o := open(t)
	mine, myPrint := request(elliptic.P256())
	theirs, theirPrint := request(elliptic.P256())

	bundle := o.tap(mine, nil)
	o.hears("left too soon")
	if answer := o.tap(theirs, confirmation(bundle)); answer[0] != msgRefusal {
		t.Errorf("another key got %q", answer)
	}
	o.hears("second key", myPrint, theirPrint)
	o.tap(mine, append([]byte{msgStored}, make([]byte, 32)...))
	o.hears("another certificate")
	if again := o.tap(mine, confirmation(bundle)); bundle[0] != msgBundle || !bytes.Equal(again, bundle) {
		t.Errorf("first %x, then %x", bundle, again)
	}

	badge, err := o.wait()
	if err != nil || badge.KeyPrint != myPrint || badge.Certificate.Subject.CommonName != "badge-7" || badge.Certificate.DNSNames != nil {
		t.Errorf("%+v, %v", badge, err)
	}
	o.wantIssued(1)
}

func TestBadInputBindsNothing(t *testing.T) {
	t.Parallel()
	o := open(t)
	stranger := o.lay(NewCode())
	go func() { _, _ = stranger.Open(t.Context(), service) }()
	o.hears("another code")
	stranger.Close()

	good, _ := request(elliptic.P256())
	forged := bytes.Clone(good)
	forged[len(forged)-1]++
	otherCurve, _ := request(elliptic.P384())
	for _, c := range []struct {
		message []byte
		note    string
	}{
		{forged, "not a valid one"}, {otherCurve, "not a valid one"}, {[]byte{msgRequest}, "not a valid one"},
		{[]byte{msgStored}, "out of turn"}, {[]byte("\x04no\x1b[2J"), `says "no\x1b[2J"`},
	} {
		if answer := o.tap(c.message, nil); len(answer) > 0 && answer[0] != msgRefusal {
			t.Errorf("%x got %x", c.message, answer)
		}
		o.hears(c.note)
	}
	o.wantIssued(0)

	// Nor does a CA that cannot sign just then, and the phone learns nothing of its folder.
	key := o.ca.KeyPath()
	_ = os.Rename(key, key+".away")
	if answer := o.tap(good, nil); answer[0] != msgRefusal || bytes.Contains(answer, []byte("ca.key")) {
		t.Errorf("with no CA: %q", answer)
	}
	o.hears("ca.key")
	_ = os.Rename(key+".away", key)

	o.tap(good, nil)
	o.stop()
	if badge, err := o.wait(); !errors.Is(err, context.Canceled) || badge.Certificate == nil {
		t.Errorf("an unconfirmed certificate is not reported: %+v, %v", badge, err)
	}
}

func TestACodeRunsOut(t *testing.T) {
	o := &office{air: field.New(field.Options{})}
	desk := &Desk{Reader: o.reader(drivers.Initiator), Code: NewCode(), Until: time.Now().Add(50 * time.Millisecond), Ready: func() {}}
	if _, err := desk.Run(t.Context()); !errors.Is(err, ErrExpired) {
		t.Error(err)
	}
	message, _ := request(elliptic.P256())
	if _, err := desk.answer(t.Context(), message[1:]); !errors.Is(err, ErrExpired) {
		t.Errorf("a request after a sleep: %v", err)
	}
}

func TestNoCodeIsShownWithoutAReader(t *testing.T) {
	fault := &drivers.Fault{Cause: "there is none"}
	desk := &Desk{Code: NewCode(), Until: time.Now().Add(time.Minute), Ready: func() { t.Error("it is shown") }}
	desk.Reader = stack.Reader{Name: "desk", Mode: drivers.Initiator, Open: func(context.Context, drivers.Mode) (drivers.Device, error) { return nil, fault }}
	if _, err := desk.Run(t.Context()); !errors.Is(err, fault) {
		t.Error(err)
	}
}
