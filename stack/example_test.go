package stack_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// A door and a badge in one program, with no daemon.
func Example() {
	// A real program returns what libnfc.Open, kernel.Open or udp.Open does.
	air := field.New(field.Options{})
	open := func(context.Context, drivers.Mode) (drivers.Device, error) { return air.Radio(), nil }

	start := func(mode drivers.Mode, role sec.Role, security sec.Config) *stack.Stack {
		security.Suites = []sec.Suite{sec.PSK}
		s, err := stack.New(stack.Config{
			Readers:  []stack.Reader{{Name: "front", Open: open, Mode: mode}},
			Services: []stack.Service{{Name: "door", Role: role, Security: &security}},
		}, nil)
		if err != nil {
			log.Fatal(err)
		}
		return s
	}
	key := []byte(rand.Text())
	door := start(drivers.Initiator, sec.Sender, sec.Config{PeerKeys: sec.KeyRing{{Name: "badge-1", Key: key}}})
	defer door.Close()
	badge := start(drivers.Target, sec.Recipient, sec.Config{PSK: key})
	defer badge.Close()

	ctx := context.Background()
	go func() {
		if channel, err := badge.Open(ctx, "door"); err == nil {
			_ = channel.Send(ctx, []byte("let me in"))
			channel.End(stack.Closed)
		}
	}()
	channel, err := door.Open(ctx, "door")
	if err != nil {
		fmt.Println(err)
		return
	}
	request, err := channel.Receive(ctx)
	fmt.Printf("%s says %q (%v)\n", channel.Info().Peer.Name, request, err)
	// Output: badge-1 says "let me in" (<nil>)
}
