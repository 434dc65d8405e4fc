package client_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"example.com/nfcsec/client"
)

func ExampleClient_Dial() {
	conn, err := client.New("").Dial(context.Background(), "door", &client.Options{
		Timeout:   30 * time.Second,
		OnRefusal: func(r *client.Refusal) { log.Print(r) },
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Fprintf(conn, "hello, %s", conn.Peer().Name)
	// Close returns nil only if the message reached the peer's daemon.
	if err := conn.Close(); err != nil {
		log.Fatal(err)
	}
}

func ExampleClient_Listen() {
	listener, err := client.New("").Listen(context.Background(), "door", nil)
	if err != nil {
		log.Fatal(err)
	}
	for {
		conn, err := listener.AcceptConn()
		if err != nil {
			log.Fatal(err)
		}
		go func() {
			defer conn.Close()
			if request, err := conn.ReadMessage(); err == nil {
				log.Printf("%q asks %q", conn.Peer().Name, request)
			}
		}()
	}
}

func ExampleClient_Secret() {
	secret, err := client.New("").Secret(context.Background(), "pairing", nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d octets shared with %q\n", len(secret.Key), secret.Peer().Name)
}

func ExampleNew_noDaemon() {
	_, err := client.New("/nonexistent/nfcsecd.sock").Status(context.Background())
	fmt.Println(err)
	// Output: no daemon at /nonexistent/nfcsecd.sock: there is no such socket; start nfcsecd, or set NFCSEC_SOCKET to the socket that its configuration names
}
