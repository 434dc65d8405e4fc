//go:build kernel

package kernel_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/llcp"
)

// A meeting is our NFC-DEP, as initiator, facing the kernel driver as target.
type meeting struct {
	radio  *rawRadio
	device *kernel.Device
	config drivers.LinkConfig
}

func newMeeting(t *testing.T) *meeting {
	a, b := plug(t)
	return &meeting{newRawRadio(t, a), open(t, b, drivers.Target), drivers.LinkConfig{Mode: drivers.Target, Listen: []string{service}}}
}

// activate waits for the kernel's target, and runs ATR with the given general bytes.
func (m *meeting) activate(ctx context.Context, general []byte) (*dep.Link, error) {
	contact, err := m.radio.Poll(ctx, drivers.Rate106)
	for errors.Is(err, drivers.ErrTimeout) {
		contact, err = m.radio.Poll(ctx, drivers.Rate106)
	}
	if err != nil {
		return nil, err
	}
	return dep.Activate(ctx, m.radio, contact, dep.Config{General: general})
}

// tapBare links the two, and leaves LLCP at our end to the caller. Like pair.tap,
// it tries until a link has carried something: here, a SYMM each way.
func (m *meeting) tapBare(t *testing.T, cfg llcp.Config) (ours *dep.Link, linux drivers.Link) {
	t.Helper()
	ctx := bounded(t)
	proved := make(chan struct{})
	other := later(func() (drivers.Link, error) { return linkUntil(ctx, proved, m.device, m.config) })
	for {
		ours, err := m.activate(ctx, cfg.GeneralBytes())
		if err == nil {
			time.Sleep(20 * time.Millisecond) // for a stray wake-up to do its harm now
			if err = ours.Send(ctx, []byte{0, 0}); err == nil {
				_, _, err = ours.Receive(ctx)
			}
		}
		if err == nil {
			close(proved)
			linux, err := other()
			must(t, err)
			return ours, linux
		}
		if !errors.Is(err, drivers.ErrLost) && !errors.Is(err, drivers.ErrProtocol) {
			t.Fatal(err)
		}
	}
}

type exchanger struct{ *dep.Link }

func (x exchanger) Receive(ctx context.Context) ([]byte, error) {
	pdu, _, err := x.Link.Receive(ctx)
	return pdu, err
}

// tap links our LLCP with the kernel's. The function that it returns ends the
// tap from our side, whatever connections are open.
func (m *meeting) tap(t *testing.T, cfg llcp.Config) (ours *llcp.Link, linux drivers.Link, end func()) {
	t.Helper()
	bare, linux := m.tapBare(t, cfg)
	ours, err := llcp.Start(exchanger{bare}, drivers.Initiator, bare.PeerGeneral(), cfg)
	must(t, err)
	t.Cleanup(func() { ours.Close() })
	return ours, linux, func() {
		ours.Close()
		<-linux.Done()
		bare.Close(t.Context())
		linux.Close()
	}
}

func TestOurLLCPMeetsTheKernels(t *testing.T) {
	m := newMeeting(t)
	for _, cfg := range []llcp.Config{{}, {MIU: 128, Window: 1}, {MIU: 1000, Window: 3}} {
		cfg.Listen, m.config.MIU = []string{service}, cfg.MIU
		ours, linux, end := m.tap(t, cfg)

		_, err := ours.Dial(bounded(t), "urn:nfc:sn:snep")
		wantIs(t, "our CONNECT to nothing", err, drivers.ErrNoService)
		_, err = linux.Dial(bounded(t), "urn:nfc:sn:snep")
		wantIs(t, "the kernel's CONNECT to nothing", err, drivers.ErrNoService)
		_, err = ours.Discover(bounded(t), "urn:nfc:sn:snep")
		wantIs(t, "discovery of nothing", err, drivers.ErrNoService)

		for _, ends := range [][2]drivers.Link{{ours, linux}, {linux, ours}} {
			dialled, accepted := connect(t, ends[0], ends[1])
			transfer(t, dialled, accepted, noise(6000, 1))
			transfer(t, accepted, dialled, noise(6000, 2))

			// Both at once, and the dialler closes straight after.
			there, back := noise(5000, 3), noise(5000, 4)
			sent := later(func() (any, error) { return nil, dialled.Send(bounded(t), there) })
			transfer(t, accepted, dialled, back)
			_, err := sent()
			must(t, errors.Join(err, dialled.Close()))
			if got, err := rest(t, accepted); !bytes.Equal(got, there) || !errors.Is(err, io.EOF) {
				t.Fatalf("%+v: received %d of %d octets, then %v", cfg, len(got), len(there), err)
			}
			must(t, accepted.Close())
		}
		end()
		wantIs(t, "the kernel's link", linux.Err(), drivers.ErrLost)
	}
}

// The kernel counts a listener's SAP one way if the dialler looks the service up
// first, and another way if not. What mends the one leaks under the other. Our
// own diallers always look up, so this one is written out PDU by PDU.
func TestNoDiallerUsesUpTheSAPs(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, looksUp := range map[string]func() bool{
		"by name":     func() bool { return false },
		"after SDREQ": func() bool { return true },
		"either":      func() bool { return random.IntN(2) == 0 },
	} {
		t.Run(name, func(t *testing.T) {
			m := newMeeting(t)
			for i := range max(taps, 60) { // a SAP that is leaking can last for three taps
				ours, linux := m.tapBare(t, llcp.Config{})
				if looksUp() {
					answer := turn(t, ours, append([]byte{0x06, 0x41, 0x08, byte(1 + len(service)), 1}, service...)...)
					if len(answer) != 6 || answer[5] == 0 {
						t.Fatalf("tap %d: SDREQ was answered with % x", i+1, answer)
					}
				}
				connectBare(t, ours)
				_, err := linux.Accept(bounded(t), service)
				must(t, err)
				_ = ours.Send(t.Context(), []byte{0x01, 0x40}) // DISC for the link, which is not answered
				<-linux.Done()
				ours.Close(t.Context())
				linux.Close()
			}
		})
	}
}

// turn sends one PDU and returns the kernel's.
func turn(t *testing.T, l *dep.Link, pdu ...byte) []byte {
	t.Helper()
	must(t, l.Send(t.Context(), pdu))
	answer, _, err := l.Receive(t.Context())
	must(t, err)
	return answer
}

func pduType(pdu []byte) byte { return pdu[0]&3<<2 | pdu[1]>>6 }

const typeCC, typeI = 0b0110, 0b1100

// connectBare connects from SAP 32 with no parameter but the name, so with an MIU
// of 128 and a window of 1. It returns the kernel's SAP.
func connectBare(t *testing.T, l *dep.Link) byte {
	t.Helper()
	answer := turn(t, l, append([]byte{0x05, 0x20, 0x06, byte(len(service))}, service...)...)
	if pduType(answer) != typeCC {
		t.Fatalf("CONNECT was answered with % x", answer)
	}
	return answer[1] & 0x3f
}

func TestConnectWithoutParametersGetsTheDefaults(t *testing.T) {
	ours, linux := newMeeting(t).tapBare(t, llcp.Config{MIU: 2175})
	sap := connectBare(t, ours)
	c, err := linux.Accept(bounded(t), service)
	must(t, err)
	data := noise(1000, 5)
	sent := later(func() (any, error) { return nil, c.Send(bounded(t), data) })

	var got []byte
	for n := byte(1); len(got) < len(data); n++ {
		// Each round acknowledges the last, then leaves room for more than the window.
		var pdus [][]byte
		for _, pdu := range [][]byte{{sap<<2 | 3, 0x40 | 32, n - 1}, {0, 0}, {0, 0}, {0, 0}} {
			if answer := turn(t, ours, pdu...); pduType(answer) == typeI {
				pdus = append(pdus, bytes.Clone(answer[3:]))
			}
		}
		if len(pdus) != 1 || len(pdus[0]) > 128 {
			t.Fatalf("round %d brought %d PDUs, want one of at most 128 octets: %x", n, len(pdus), pdus)
		}
		got = append(got, pdus[0]...)
	}
	if _, err := sent(); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("the data differs (%v)", err)
	}
}

func TestEmptyPDUIsSkippedAndLongOneRejected(t *testing.T) {
	m := newMeeting(t)
	m.config.MIU = 128
	ours, linux := m.tapBare(t, llcp.Config{})
	sap := connectBare(t, ours)
	c, err := linux.Accept(bounded(t), service)
	must(t, err)
	for n, size := range []int{0, 128, 129} {
		turn(t, ours, append([]byte{sap<<2 | 3, 32, byte(n << 4)}, noise(size, 6)...)...)
	}
	got, err := rest(t, c)
	if !bytes.Equal(got, noise(128, 6)) {
		t.Errorf("received %d octets, want the 128 that fit", len(got))
	}
	wantIs(t, "Receive", err, drivers.ErrProtocol)
}

// Such an initiator leaves the kernel unable to stop or start a poll.
func TestInitiatorWithoutLLCPDoesNotShutOutTheNext(t *testing.T) {
	m := newMeeting(t)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	waited := later(func() (drivers.Link, error) { return m.device.Link(ctx, m.config) })
	for range 2 {
		if stranger, err := m.activate(ctx, nil); err == nil { // the kernel may not even answer
			stranger.Close(ctx)
		}
	}
	_, err := waited()
	wantIs(t, "Link", err, context.DeadlineExceeded)

	for range 2 {
		ours, linux, end := m.tap(t, llcp.Config{})
		from, to := connect(t, ours, linux)
		transfer(t, from, to, []byte("hello"))
		end()
	}
}
