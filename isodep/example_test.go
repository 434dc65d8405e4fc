package isodep_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
	"example.com/nfcsec/isodep"
)

func Example() {
	ctx := context.Background()
	f := field.New(field.Options{}) // any drivers.CardPoller and drivers.CardEmulator will do
	door, phone := f.Radio(), f.Radio()

	go func() {
		first, err := phone.ListenAsCard(ctx, time.Minute)
		if err != nil {
			log.Fatal(err)
		}
		card, err := isodep.Accept(ctx, phone, first, isodep.Config{})
		if err != nil {
			log.Fatal(err)
		}
		defer card.Close()
		for {
			if _, err := card.Receive(ctx); err != nil || card.Send(ctx, []byte{0x90, 0x00}) != nil {
				return
			}
		}
	}()

	contact, err := door.PollCard(ctx)
	for errors.Is(err, drivers.ErrTimeout) {
		time.Sleep(20 * time.Millisecond)
		contact, err = door.PollCard(ctx)
	}
	if err != nil || !contact.Card {
		log.Fatal("no card: ", err)
	}
	reader, err := isodep.Activate(ctx, door, isodep.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer reader.Close()
	response, err := reader.Transmit(ctx, []byte{0x00, 0xA4, 0x04, 0x00, 0x00})
	fmt.Printf("% X %v\n", response, err)
	// Output: 90 00 <nil>
}
