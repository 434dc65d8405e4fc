// Command badge waits for one tap on a door and prints what the door says.
// It exits with 0 only if it was welcome.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"example.com/nfcsec/client"
)

func main() {
	conn, err := client.New("").Dial(context.Background(), "door", &client.Options{StopOnRefusal: true})
	if err != nil {
		log.Fatal(err)
	}
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	result, err := conn.ReadMessage()
	conn.Close()
	if err != nil {
		log.Fatalf("the door gave no answer: %v", err)
	}

	fmt.Printf("%q says %q\n", conn.Peer().Name, result)
	if string(result) != "welcome" {
		os.Exit(1)
	}
}
