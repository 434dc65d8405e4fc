// Outside is built as a module of its own. It embeds a door with the stack, and
// is the badge's app through the client.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

func main() {
	socket, field := os.Args[1], os.Args[2]
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()

	open := func(_ context.Context, mode drivers.Mode) (drivers.Device, error) { return udp.Open(field, mode) }
	door := must(stack.New(stack.Config{
		Readers:  []stack.Reader{{Name: "front", Device: field, Open: open, Mode: drivers.Initiator, Carrier: stack.LLCP}},
		Services: []stack.Service{{Name: "door", Role: sec.Sender, Security: &sec.Config{Suites: []sec.Suite{sec.ECDH256}}}},
	}, func(stack.Event) {}))
	defer door.Close()
	go func() {
		if err := must(door.Open(ctx, "door")).Send(ctx, []byte("hello")); err != nil {
			log.Fatal(err)
		}
	}()

	conn := must(client.New(socket).Dial(ctx, "door", nil))
	defer conn.Close()
	fmt.Printf("%s\n", must(conn.ReadMessage()))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
