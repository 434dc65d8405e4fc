// Command door is a door controller. It admits the badges that it is given by name, runs
// a command to unlock, and tells the badge the result.
//
//	door badge-1,badge-2 /usr/local/bin/unlock
package main

import (
	"context"
	"log"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/client"
)

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: door NAME[,NAME...] COMMAND [ARGUMENT...]")
	}
	allowed, unlock := strings.Split(os.Args[1], ","), os.Args[2:]

	listener, err := client.New("").Listen(context.Background(), "door", &client.Options{
		OnRefusal: func(r *client.Refusal) { log.Print(r) },
	})
	if err != nil {
		log.Fatal(err)
	}
	for {
		conn, err := listener.AcceptConn()
		if err != nil {
			log.Fatal(err)
		}
		result := decide(conn.Peer(), allowed, unlock)
		log.Printf("%q: %s", conn.Peer().Name, result) // %q, since the name is the peer's text
		if err := tell(conn, result); err != nil {
			log.Printf("the badge may not have heard: %v", err)
		}
	}
}

func decide(peer client.Peer, allowed, unlock []string) string {
	if !peer.Authenticated || peer.Name == "" || !slices.Contains(allowed, peer.Name) {
		return "denied"
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	cmd := exec.CommandContext(ctx, unlock[0], unlock[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		log.Printf("unlocking: %v", err)
		return "out of order"
	}
	return "welcome"
}

func tell(conn *client.Conn, result string) error {
	if err := conn.WriteMessage([]byte(result)); err != nil {
		conn.Close()
		return err
	}
	return conn.Close() // nil only if the message arrived
}
