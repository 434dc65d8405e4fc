package sec

import (
	"bytes"
	"errors"
	"testing"
)

func eachChannel(t *testing.T, test func(t *testing.T, a, b *Channel)) {
	site := newSite(t)
	for _, suite := range allSuites {
		t.Run(suite.String(), func(t *testing.T) {
			a, b := tap(site.configs(suite))
			wantSessions(t, a, b)
			test(t, a.session.Channel, b.session.Channel)
		})
	}
}

func pass(t *testing.T, from, to *Channel, data []byte) (pdu []byte) {
	t.Helper()
	pdu = must(from.Seal(data))
	sent := bytes.Clone(pdu)
	if got, err := to.Open(pdu); err != nil || !bytes.Equal(got, data) || !bytes.Equal(pdu, sent) || len(pdu) > MaxPDU {
		t.Fatalf("%d octets did not pass intact: %v", len(data), err)
	}
	return pdu
}

func TestChannelCarriesEverySize(t *testing.T) {
	eachChannel(t, func(t *testing.T, a, b *Channel) {
		data := systemEntropy{}.octets(MaxMessage + 1)
		if _, err := a.Seal(data); err == nil {
			t.Fatal("an oversized message was sealed")
		}
		for size := range 50 {
			pass(t, a, b, data[:size])
			pass(t, b, a, data[:MaxMessage-size])
		}
		_, err := b.Open(a.protection.seal(appendUint24([]byte{0x14}, a.snv+1), data))
		wantRefusal(t, err, ProtocolError)
	})
}

func TestKeyStreamNeverRepeats(t *testing.T) {
	eachChannel(t, func(t *testing.T, a, b *Channel) {
		seen := map[string]bool{}
		for i := range 200 {
			size := 8 + i%40
			pdu := pass(t, a, b, make([]byte, size))
			for stream := pdu[len(pdu)-tagSize-size : len(pdu)-tagSize]; len(stream) >= 8; stream = stream[1:] {
				if seen[string(stream[:8])] {
					t.Fatalf("message %d repeats key stream", i)
				}
				seen[string(stream[:8])] = true
			}
			a, b = b, a
		}
	})
}

func TestTurns(t *testing.T) {
	eachChannel(t, func(t *testing.T, a, b *Channel) {
		if _, err := b.Seal(nil); err == nil {
			t.Fatal("B sealed first")
		}
		pass(t, a, b, nil)
		if _, err := a.Seal(nil); err == nil {
			t.Fatal("A sealed twice")
		}
		// An authentic ENC with the next SN, but from the wrong end.
		_, err := b.Open(a.protection.seal([]byte{0x14, 0, 0, 2}, nil))
		wantRefusal(t, err, ProtocolError)
	})
}

func TestOnlyTheNextSNIsAccepted(t *testing.T) {
	eachChannel(t, func(t *testing.T, a, b *Channel) {
		a.snv += 2
		_, err := b.Open(must(a.Seal(nil)))
		wantRefusal(t, err, ProtocolError)
	})
}

func TestEndOfSequenceNumbers(t *testing.T) {
	eachChannel(t, func(t *testing.T, a, b *Channel) {
		a.snv, b.snv = 1<<24-4, 1<<24-4
		pass(t, a, b, []byte("last but one"))
		if pdu := pass(t, b, a, []byte("last")); !bytes.Equal(pdu[1:4], []byte{0xff, 0xff, 0xfe}) {
			t.Errorf("the last SN is %x", pdu[1:4])
		}
		for _, c := range []*Channel{a, b, a} {
			if _, err := c.Seal(nil); !errors.Is(err, ErrExhausted) {
				t.Errorf("got %v", err)
			}
		}
		_, err := b.Open(a.protection.seal([]byte{0x14, 0xff, 0xff, 0xff}, nil))
		wantRefusal(t, err, ProtocolError)
		if _, err := a.Open(Terminate(SCH)); !errors.Is(err, ErrTerminated) {
			t.Errorf("got %v", err)
		}
	})
}

func TestDataLenMustBeTrue(t *testing.T) {
	a, b := tap(newSite(t).configs(ECDH192))
	pdu := []byte{0x14, 0, 0, 1, 0, 0, 9, 'x'}
	sum := a.session.Channel.protection.(*ctrProtection).mac.Sum(pdu[1:])
	_, err := b.session.Channel.Open(append(pdu, sum[:tagSize]...))
	wantRefusal(t, err, ProtocolError)
}

func TestChannelErrorsStick(t *testing.T) {
	for want, pdu := range map[Reason][]byte{"": Terminate(SCH), RejectedByPeer: Reject(SCH), ProtocolError: {0x13}} {
		eachChannel(t, func(t *testing.T, a, b *Channel) {
			_, first := b.Open(pdu)
			if want == "" && !errors.Is(first, ErrTerminated) || want != "" && wantRefusal(t, first, want).Suite != b.suite {
				t.Errorf("got %v", first)
			}
			_, opened := b.Open(must(a.Seal(nil)))
			_, sealed := b.Seal(nil)
			if !errors.Is(opened, first) || !errors.Is(sealed, first) || b.protection != nil {
				t.Errorf("then got %v and %v", opened, sealed)
			}
		})
	}
}

func TestClose(t *testing.T) {
	eachChannel(t, func(t *testing.T, a, b *Channel) {
		pdu := must(a.Seal(nil))
		b.Close()
		b.Close()
		_, opened := b.Open(pdu)
		if _, sealed := b.Seal(nil); opened == nil || sealed == nil || b.protection != nil {
			t.Error("a closed channel still works")
		}
	})
}
