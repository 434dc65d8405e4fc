package sec_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"

	"example.com/nfcsec/sec"
)

// A pipe is a [sec.Transport] in memory. A real one takes its titles from the link.
type pipe struct{ in, out chan []byte }

func newPipes() (a, b pipe) {
	ab, ba := make(chan []byte, 2), make(chan []byte, 2)
	return pipe{ba, ab}, pipe{ab, ba}
}

func (p pipe) Send(_ context.Context, pdu []byte) error { p.out <- pdu; return nil }
func (p pipe) Receive(context.Context) ([]byte, error)  { return <-p.in, nil }
func (p pipe) Titles() (sender, recipient []byte)       { return []byte("title of A"), []byte("title of B") }

// A door finds out which badge it faces, and sends it a message.
func Example() {
	ctx := context.Background()
	key := make([]byte, sec.MinPSK)
	rand.Read(key)
	door, badge := newPipes()

	go func() {
		session, err := sec.Initiate(ctx, door, sec.SCH, &sec.Config{
			Suites:   []sec.Suite{sec.PSK},
			PeerKeys: sec.KeyRing{{Name: "badge-1", Key: key}},
		})
		if err != nil {
			log.Fatal(err)
		}
		defer session.Channel.Close()
		pdu, err := session.Channel.Seal([]byte("welcome, " + session.Peer.Name))
		if err != nil {
			log.Fatal(err)
		}
		door.out <- pdu
	}()

	var responder sec.Responder
	session, err := responder.Respond(ctx, badge, <-badge.in, &sec.Config{Suites: []sec.Suite{sec.PSK}, PSK: key})
	if err != nil {
		log.Fatal(err)
	}
	defer session.Channel.Close()
	message, err := session.Channel.Open(<-badge.in)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", message)
	// Output: welcome, badge-1
}
