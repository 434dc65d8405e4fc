// App uses each route through the Go client, and prints what it sees, leaving out
// what differs from run to run. It uses only what the first release had.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"example.com/nfcsec/client"
)

func main() {
	door, badge := client.New(os.Args[1]), client.New(os.Args[2])
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	events := must(door.Events(ctx))

	_, err := door.Dial(ctx, "no-such-door", nil)
	fmt.Println("unknown service:", as[*client.Error](err).Code)
	_, err = door.Dial(ctx, "door", &client.Options{Reader: "no-such-reader"})
	fmt.Println("unknown reader:", as[*client.Error](err).Code)
	_, err = door.Dial(ctx, "door", &client.Options{Reader: "front", Timeout: 20 * time.Millisecond})
	fmt.Println("nobody:", errors.Is(err, client.ErrNoPeer), as[*client.EndError](err).Reason)
	_, err = door.Secret(ctx, "door", &client.Options{Timeout: 20 * time.Millisecond})
	fmt.Println("nobody for a secret:", as[*client.Error](err).Code)

	echoed := make(chan string)
	go func() {
		listener := must(badge.Listen(ctx, "door", nil))
		conn := must(listener.AcceptConn())
		check(listener.Close())
		n := must(io.Copy(conn, conn))
		echoed <- fmt.Sprintln("echoed:", n, describe(conn.Channel()), conn.EndReason())
	}()
	conn := must(door.Dial(ctx, "door", nil))
	fmt.Println("open:", describe(conn.Channel()), conn.PeerCertificate().Subject)
	check(conn.WriteMessage([]byte("hello")))
	check(conn.Flush(ctx))
	fmt.Printf("answer: %q\n", must(conn.ReadMessage()))

	status := must(door.Status(ctx))
	fmt.Println("version:", status.Version != "")
	for _, r := range status.Readers {
		fmt.Println("reader:", r.Name, r.Device != "", r.Mode, r.Carrier, r.Up, r.Since.IsZero(), r.PeerPresent)
	}
	for _, s := range status.Services {
		fmt.Println("service:", s.Name, s.Role, s.Suites, s.Readers, s.Waiting)
	}
	for _, c := range status.Channels {
		fmt.Println("channel:", describe(c))
	}
	check(conn.Close())
	fmt.Print(<-echoed)

	keys := make(chan []byte)
	go func() { keys <- must(badge.Secret(ctx, "door", nil)).Key }()
	secret := must(door.Secret(ctx, "door", nil))
	fmt.Println("secret:", len(secret.Key), string(secret.Key) == string(<-keys), describe(secret.Channel()))

	for e := (client.Event{}); e.Event != client.EventSecret; {
		if e = must(events.Next()); e.Channel != nil {
			fmt.Println("event:", e.Event, e.Time.IsZero(), e.Reader, e.Service, e.Reason, describe(*e.Channel))
		}
		if e.Event == client.EventEnd {
			fmt.Println("acknowledged:", *e.Acknowledged, *e.Unacknowledged)
		}
	}
}

func describe(c client.Channel) string {
	return fmt.Sprintln(c.ID > 0, c.Reader, c.Service, c.Suite, c.Carrier, len(c.Binding), c.TTP, c.TapMillis > 0,
		c.Peer.Authenticated, c.Peer.Name, c.Peer.Certificate != "")
}

func as[E error](err error) E {
	found, ok := errors.AsType[E](err)
	if !ok {
		log.Fatalf("got %v, want a %T", err, found)
	}
	return found
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
