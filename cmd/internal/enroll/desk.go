// Package enroll gives a phone its badge with a tap on a reader at a desk.
// docs/reference/enrolment.md has the code and the messages.
package enroll

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

const (
	service = "nfcsec-enroll"
	// Life is how long a code lasts.
	Life = 10 * time.Minute
	// messageTime leaves a phone time for its Keystore and its storage.
	messageTime = 20 * time.Second
)

// The types of the messages.
const (
	msgRequest = iota + 1
	msgBundle
	msgStored
	msgRefusal
)

// ErrExpired means that the code ran out before a phone confirmed its badge.
var ErrExpired = errors.New("the code has run out")

var errLeft = errors.New("the phone left too soon: hold it on the reader until it says that it has the badge")

// A Desk enrols one phone.
type Desk struct {
	Reader stack.Reader
	Code   Code
	// Until is when the code runs out.
	Until time.Time
	// Certify is called until it succeeds once.
	Certify func(context.Context, crypto.PublicKey) (provision.Badge, error)
	// Ready is called once, when the reader works and the code is worth showing.
	Ready func()
	// Note hears of each tap that came to nothing, in whole sentences. Calls may overlap.
	Note func(format string, args ...any)

	badge provision.Badge
}

// Run waits until a phone has confirmed that it stored its badge. With an error,
// the badge has a certificate if one was issued and never confirmed.
func (d *Desk) Run(ctx context.Context) (provision.Badge, error) {
	ctx, cancel := context.WithDeadlineCause(ctx, d.Until, ErrExpired)
	defer cancel()
	s, err := d.start(ctx)
	if err != nil {
		return d.badge, err
	}
	defer s.Close()
	d.Ready()
	for {
		channel, err := s.Open(ctx, service)
		if err != nil {
			return d.badge, context.Cause(ctx)
		}
		err = d.talk(ctx, channel)
		_ = channel.Close() // a phone that misses the last of it taps again, or has its badge already
		switch {
		case err == nil:
			return d.badge, nil
		case ctx.Err() != nil:
			return d.badge, context.Cause(ctx)
		case errors.Is(err, ErrExpired):
			return d.badge, err
		}
		d.Note("That tap did not enrol the phone: %v.", err)
	}
}

// start returns a stack whose reader is up. One that fails later is waited for.
func (d *Desk) start(ctx context.Context) (*stack.Stack, error) {
	opened := make(chan error, 1)
	first := opened // only the reader's goroutine touches it
	s, err := stack.New(stack.Config{
		Readers: []stack.Reader{d.Reader},
		Services: []stack.Service{{Name: service, Role: sec.Sender, Security: &sec.Config{
			Suites: []sec.Suite{sec.PSK}, PeerKeys: sec.KeyRing{{Name: "phone", Key: d.Code.key()}},
		}}},
	}, func(e stack.Event) {
		switch {
		case (e.Kind == stack.ReaderUp || e.Kind == stack.ReaderDown) && first != nil:
			first <- e.Err
			first = nil
		case e.Kind == stack.ReaderDown:
			d.Note("The reader is down, and the code holds until it is back: %v.", e.Err)
		case e.Kind == stack.PeerUnsuitable:
			d.Note("Something is on the reader, but it is not waiting to be enrolled: unlock the phone, and give the app the code.")
		case e.Kind == stack.Refused:
			d.Note("The phone has another code, or was lifted too soon (%s): give the app this code, and tap again.", e.Refusal.Reason)
		}
	})
	if err != nil {
		return nil, err
	}
	select {
	case err = <-opened:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// talk is one tap.
func (d *Desk) talk(ctx context.Context, channel *stack.Channel) error {
	request, err := receive(ctx, channel, msgRequest)
	if err != nil {
		return err
	}
	if told, err := d.answer(ctx, request); err != nil {
		_ = channel.Send(ctx, append([]byte{msgRefusal}, told...))
		return err
	}
	if channel.Send(ctx, append([]byte{msgBundle}, d.badge.Bundle...)) != nil {
		return errLeft
	}
	stored, err := receive(ctx, channel, msgStored)
	if sum := sha256.Sum256(d.badge.Certificate.Raw); err == nil && !bytes.Equal(stored, sum[:]) {
		return errors.New("the phone confirmed another certificate than the one that it was sent")
	}
	return err
}

// answer binds the code to the first key that it certifies. With an error, it
// also returns what the phone is told, which holds nothing of the CA's folder.
func (d *Desk) answer(ctx context.Context, der []byte) (told string, err error) {
	if time.Now().Round(0).After(d.Until) { // by the wall clock, since timers stand still while a laptop sleeps
		return "The code has run out. Ask for a new one.", ErrExpired
	}
	request, err := x509.ParseCertificateRequest(der)
	if err == nil {
		err = errors.Join(request.CheckSignature(), credential.CheckP256(request.PublicKey))
	}
	if err != nil {
		return "The desk cannot read this phone's request.", errors.New("its signing request is not a valid one for a P-256 key")
	}
	if bound := d.badge.Certificate; bound != nil {
		if credential.SameKey(request.PublicKey, bound.PublicKey) {
			return "", nil
		}
		return "This code has been used for another key. Tell the person at the desk.",
			fmt.Errorf("a second key, %s, has used the code, and was refused. Unless the first, %s, is the right person's, stop and revoke its certificate",
				provision.Fingerprint(request.RawSubjectPublicKeyInfo), d.badge.KeyPrint)
	}
	badge, err := d.Certify(ctx, request.PublicKey)
	if err != nil {
		return "The desk could not issue the badge. Its screen says why.", err
	}
	d.badge = badge
	return "", nil
}

func receive(ctx context.Context, channel *stack.Channel, want byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, messageTime)
	defer cancel()
	message, err := channel.Receive(ctx)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, errors.New("the app did not answer in time: lift the phone, and tap again")
	case err != nil:
		return nil, errLeft
	case message[0] == msgRefusal:
		return nil, fmt.Errorf("the app says %.200q", message[1:])
	case message[0] != want:
		return nil, errors.New("the app sent a message out of turn: update it")
	}
	return message[1:], nil
}
