//go:build interop

package nfcpy

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strconv"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
	"example.com/nfcsec/llcp"
)

const llcpPrefix = "urn:nfc:xsn:example.com:"

type llcpExchanger struct{ *dep.Link }

func (x llcpExchanger) Receive(ctx context.Context) ([]byte, error) {
	data, _, err := x.Link.Receive(ctx)
	return data, err
}

// An llcpTap is a link between our LLCP and llcp_peer.py.
type llcpTap struct {
	*testing.T
	ctx    context.Context
	link   *llcp.Link
	python *script
	// ourMIU and theirMIU are what each end accepts.
	ourMIU, theirMIU int
}

func TestLLCP(t *testing.T) {
	for _, role := range []drivers.Mode{drivers.Initiator, drivers.Target} {
		for i, c := range []struct{ ourMIU, ourWindow, theirMIU, theirWindow int }{
			{2175, 15, 2175, 15},
			{128, 1, 128, 1},
			{2175, 2, 128, 15},
			{300, 15, 1000, 2},
		} {
			t.Run(fmt.Sprintf("%v %+v", role, c), func(t *testing.T) {
				t.Parallel()
				ctx, cancel := context.WithTimeout(t.Context(), scriptLimit)
				defer cancel()
				tap := &llcpTap{T: t, ctx: ctx, ourMIU: c.ourMIU, theirMIU: c.theirMIU}
				cfg := llcp.Config{
					MIU: c.ourMIU, Window: c.ourWindow, LinkTimeout: 2500 * time.Millisecond,
					Listen: []string{llcpPrefix + "echo", llcpPrefix + "sink"},
				}
				carrier := tap.start(role, cfg, c.theirWindow)

				tap.discovery()
				tap.refusals()
				tap.datagrams()
				tap.weDial()
				tap.theyDial()
				tap.theyAreBusy()
				tap.weAreBusy()

				if i%2 == 0 {
					tap.ask("leave", "leaving")
					<-tap.link.Done()
				}
				tap.check(tap.link.Close())
				tap.check(carrier.Close(ctx))
				if err := tap.link.Err(); !errors.Is(err, drivers.ErrLost) {
					t.Errorf("the link ended with %v", err)
				}
				tap.python.Wait()
			})
		}
	}
}

func (t *llcpTap) check(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (t *llcpTap) start(role drivers.Mode, cfg llcp.Config, theirWindow int) *dep.Link {
	port := freePort(t.T)
	radio, err := udp.Open("127.0.0.1:"+port, role)
	t.check(err)
	t.Cleanup(func() { radio.Close() })
	t.python = startPython(t.T, "llcp_peer.py", port, (drivers.Both &^ role).String(), strconv.Itoa(t.theirMIU), strconv.Itoa(theirWindow))
	t.expect("ready")

	var carrier *dep.Link
	for depConfig := (dep.Config{General: cfg.GeneralBytes(), WT: 12}); carrier == nil; time.Sleep(10 * time.Millisecond) {
		t.check(t.ctx.Err())
		if role == drivers.Initiator {
			if contact, err := radio.Poll(t.ctx, drivers.Rate106); err == nil {
				carrier, _ = dep.Activate(t.ctx, radio, contact, depConfig)
			}
		} else if contact, first, err := radio.Listen(t.ctx, time.Second); err == nil {
			carrier, _ = dep.Accept(t.ctx, radio, contact, first, depConfig)
		}
	}
	t.link, err = llcp.Start(llcpExchanger{carrier}, role, carrier.PeerGeneral(), cfg)
	t.check(err)
	t.Cleanup(func() { t.link.Close() })
	return carrier
}

func (t *llcpTap) tell(command string) {
	t.Helper()
	_, err := fmt.Fprintln(t.python.Stdin, command)
	t.check(err)
}

func (t *llcpTap) expect(want string) {
	t.Helper()
	if got := t.python.Line(); got != want {
		t.Fatalf("nfcpy says %q, want %q", got, want)
	}
}

func (t *llcpTap) ask(command, want string) {
	t.Helper()
	t.tell(command)
	t.expect(want)
}

func llcpPattern(size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(i % 251)
	}
	return b
}

// receivePattern reads what llcpPattern makes.
func (t *llcpTap) receivePattern(c drivers.Conn, size int) {
	t.Helper()
	var got []byte
	for len(got) < size {
		p, err := c.Receive(t.ctx)
		t.check(err)
		got = append(got, p...)
	}
	if !bytes.Equal(got, llcpPattern(size)) {
		t.Fatal("other data arrived than was sent")
	}
}

func (t *llcpTap) discovery() {
	if sap, err := t.link.Discover(t.ctx, llcpPrefix+"sink"); sap != 17 || err != nil {
		t.Errorf("found nfcpy's second service at %d, %v", sap, err)
	}
	if _, err := t.link.Discover(t.ctx, llcpPrefix+"absent"); !errors.Is(err, drivers.ErrNoService) {
		t.Errorf("looking for what nfcpy lacks: %v", err)
	}
	t.ask("resolve sink", "17")
	t.ask("resolve absent", "0")
}

func (t *llcpTap) refusals() {
	if _, err := t.link.Dial(t.ctx, llcpPrefix+"absent"); !errors.Is(err, drivers.ErrNoService) {
		t.Errorf("dialling what nfcpy lacks: %v", err)
	}
	t.ask("refused absent", "reason 2")
}

func (t *llcpTap) datagrams() {
	to, err := t.link.Discover(t.ctx, llcpPrefix+"datagrams")
	t.check(err)
	sent := llcpPattern(min(t.ourMIU, t.theirMIU))
	t.check(t.link.SendTo(t.ctx, "", to, sent))
	if got, from, err := t.link.ReceiveFrom(t.ctx, ""); !bytes.Equal(got, sent) || from != to || err != nil {
		t.Errorf("%d octets came back from %d, %v", len(got), from, err)
	}

	t.tell("datagram echo hello")
	got, from, err := t.link.ReceiveFrom(t.ctx, llcpPrefix+"echo")
	t.check(err)
	t.check(t.link.SendTo(t.ctx, llcpPrefix+"echo", from, bytes.ToUpper(got)))
	t.expect("HELLO")
}

func (t *llcpTap) dial(name string) drivers.Conn {
	t.tell("accept " + name)
	c, err := t.link.Dial(t.ctx, llcpPrefix+name)
	t.check(err)
	t.expect("accepted")
	return c
}

func (t *llcpTap) weDial() {
	c := t.dial("echo")
	t.ask("echo", "echoing")
	for _, size := range []int{1, t.theirMIU, t.theirMIU + 1, 20 * min(t.ourMIU, t.theirMIU)} {
		t.check(c.Send(t.ctx, llcpPattern(size)))
		t.receivePattern(c, size)
	}
	t.check(c.Close())
}

func (t *llcpTap) theyDial() {
	t.tell(fmt.Sprint("ping echo ", 20*min(t.ourMIU, t.theirMIU)))
	c, err := t.link.Accept(t.ctx, llcpPrefix+"echo")
	t.check(err)
	for {
		p, err := c.Receive(t.ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		t.check(err)
		t.check(c.Send(t.ctx, p))
	}
	t.expect(fmt.Sprint("same True miu ", t.ourMIU))
}

func (t *llcpTap) theyAreBusy() {
	c := t.dial("sink")
	t.ask("stall", "stalled")
	_, err := c.Receive(t.ctx)
	t.check(err)
	sent := llcpPattern(20 * t.theirMIU)
	t.check(c.Send(t.ctx, sent))
	t.ask("waiting", "False")
	t.tell("drain")
	t.check(c.Close()) // with all of it still queued
	t.expect(fmt.Sprintf("%x", sha256.Sum256(sent)))
}

func (t *llcpTap) weAreBusy() {
	size := 64<<10 + 40*t.ourMIU // past our queue and any window
	t.ask(fmt.Sprint("flood sink ", size), "busy")
	time.Sleep(300 * time.Millisecond) // nfcpy sends on until its window is shut
	c, err := t.link.Accept(t.ctx, llcpPrefix+"sink")
	t.check(err)
	t.receivePattern(c, size)
	t.check(c.Close())
}
