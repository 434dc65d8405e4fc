package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"example.com/nfcsec/client"
)

// An outcome is what one end's app got from a tap.
type outcome struct {
	conn *client.Conn
	err  error
}

// tap has both apps wait for a peer, until each has a channel or a refusal.
func (d *demo) tap(ctx context.Context) (door, badge outcome) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	wait := func(n *node) outcome {
		conn, err := n.app.Dial(ctx, service, &client.Options{StopOnRefusal: true})
		if err != nil && !errors.As(err, new(*client.Refusal)) {
			cancel() // the other end would wait in vain
		}
		return outcome{conn, err}
	}
	var both sync.WaitGroup
	both.Go(func() { badge = wait(d.badge) })
	both.Go(func() { door = wait(d.door) })
	both.Wait()
	return door, badge
}

// hangUp closes the channels that there are.
func hangUp(ctx context.Context, outcomes ...outcome) {
	for _, o := range outcomes {
		if o.conn != nil {
			_ = o.conn.Shutdown(ctx) // converse has checked the end, or failed
		}
	}
}

// admit shows a tap that must give a channel.
func (d *demo) admit(ctx context.Context) error {
	door, badge := d.tap(ctx)
	defer hangUp(ctx, door, badge)
	if err := errors.Join(door.err, badge.err); err != nil {
		return fmt.Errorf("the tap should have given a channel: %w", err)
	}
	defer context.AfterFunc(ctx, func() { hangUp(ctx, door, badge) })()
	if door.conn.Binding() != badge.conn.Binding() {
		return errors.New("the two ends' bindings differ")
	}
	if door.conn.Channel().TTP != d.TTP {
		return errors.New("the TTP's part in the tap is not what was configured")
	}
	if err := d.tellVerdict(ctx, true); err != nil {
		return err
	}

	d.tellPeer(d.door.name, door.conn)
	d.tellPeer(d.badge.name, badge.conn)
	if door.conn.Peer().Authenticated {
		d.say("both", plain, "have the binding %x", door.conn.Binding())
	} else {
		d.say(d.door.name, plain, "has the binding %x", door.conn.Binding())
		d.say(d.badge.name, plain, "has the binding %x", badge.conn.Binding())
	}
	return d.converse(door.conn, badge.conn)
}

func (d *demo) tellPeer(speaker string, conn *client.Conn) {
	switch peer, cert := conn.Peer(), conn.PeerCertificate(); {
	case !peer.Authenticated:
		d.say(speaker, amber, "has an encrypted channel, but the peer is not authenticated")
	case cert != nil:
		d.say(speaker, green, "authenticated %q, by its certificate from %q", peer.Name, cert.Issuer.CommonName)
	case peer.Name != "":
		d.say(speaker, green, "authenticated %q, by finding its key in the ring", peer.Name)
	default:
		d.say(speaker, green, "authenticated a peer that holds its key")
	}
}

// converse sends a request and its answer, and prints each as the other end received it.
func (d *demo) converse(door, badge *client.Conn) error {
	start := time.Now()
	request, err := pass(badge, door, "open, please")
	if err != nil {
		return err
	}
	greeting := "hello, whoever you are"
	if peer := door.Peer(); peer.Authenticated {
		greeting = "welcome, " + peer.Name
	}
	answer, err := pass(door, badge, greeting)
	if err != nil {
		return err
	}
	roundTrip := time.Since(start)

	badge.End()
	for _, conn := range []*client.Conn{door, badge} {
		if _, err := conn.ReadMessage(); !errors.Is(err, io.EOF) {
			return errors.Join(errors.New("the channel did not end in order"), err)
		}
	}
	d.say(d.door.name, plain, "received %q", request)
	d.say(d.badge.name, plain, "received %q", answer)
	d.say("time", plain, "%.1f ms to open the channel, %.1f ms for the request and its answer (no air time)",
		door.Channel().TapMillis, roundTrip.Seconds()*1000)
	return nil
}

func pass(from, to *client.Conn, text string) ([]byte, error) {
	if err := from.WriteMessage([]byte(text)); err != nil {
		return nil, err
	}
	got, err := to.ReadMessage()
	if err == nil && string(got) != text {
		err = fmt.Errorf("sent %q, but %q arrived", text, got)
	}
	return got, err
}

// refuse shows a tap that the door must refuse for reason.
func (d *demo) refuse(ctx context.Context, reason string) error {
	door, badge := d.tap(ctx)
	defer hangUp(ctx, door, badge)
	verdict, refused := errors.AsType[*client.Refusal](door.err)
	told, heard := errors.AsType[*client.Refusal](badge.err)
	if !refused || !heard || verdict.Reason != reason {
		return errors.Join(fmt.Errorf("the door should have refused the tap as %s", reason), door.err, badge.err)
	}
	if reason == "revoked" { // a foreign certificate is refused before the TTP is asked
		if err := d.tellVerdict(ctx, false); err != nil {
			return err
		}
	}
	d.say(d.door.name, red, "%v", verdict)
	d.say(d.badge.name, plain, "got no channel, and knows only this: %s", told.Reason)
	return nil
}
