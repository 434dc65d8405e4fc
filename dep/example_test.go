package dep_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/field"
)

func Example() {
	ctx := context.Background()
	f := field.New(field.Options{}) // any two drivers.Radio will do
	door, badge := f.Radio(), f.Radio()

	go func() {
		contact, first, err := badge.Listen(ctx, time.Minute)
		if err != nil {
			log.Fatal(err)
		}
		link, err := dep.Accept(ctx, badge, contact, first, dep.Config{})
		if err != nil {
			log.Fatal(err)
		}
		defer link.Close(ctx)
		for {
			request, _, err := link.Receive(ctx)
			if err != nil || link.Send(ctx, bytes.ToUpper(request)) != nil {
				return
			}
		}
	}()

	contact, err := door.Poll(ctx, drivers.Rate106)
	for errors.Is(err, drivers.ErrTimeout) {
		time.Sleep(20 * time.Millisecond)
		contact, err = door.Poll(ctx, drivers.Rate106)
	}
	if err != nil {
		log.Fatal(err)
	}
	link, err := dep.Activate(ctx, door, contact, dep.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close(ctx)
	if err := link.Send(ctx, []byte("hello")); err != nil {
		log.Fatal(err)
	}
	answer, _, err := link.Receive(ctx)
	fmt.Printf("%s %v\n", answer, err)
	// Output: HELLO <nil>
}
