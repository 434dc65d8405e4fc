// Command badge waits for one tap on a door and prints what the door says.
// It exits with 0 only if it was welcome.
package main

import (
	"context"
	"encoding/json"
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

	// nfcsec door answers in JSON, and the example doors in plain text.
	var answer struct {
		Granted bool   `json:"granted"`
		Text    string `json:"text"`
	}
	if json.Unmarshal(result, &answer) != nil {
		answer.Granted, answer.Text = string(result) == "welcome", string(result)
	}
	fmt.Printf("%q says %q\n", conn.Peer().Name, answer.Text)
	if !answer.Granted {
		os.Exit(1)
	}
}
