package kernel_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
)

func ExampleList() {
	devices, err := kernel.List()
	if fault, ok := errors.AsType[*drivers.Fault](err); ok {
		log.Fatalf("%v\nTo mend it: %s", fault, fault.Remedy)
	}
	for _, device := range devices {
		fmt.Println(device.Name, device.StableName(), device.Modes)
	}
}

// Wait for a tap, and greet a service of the peer.
func ExampleOpen() {
	greet := func(ctx context.Context) error {
		reader, err := kernel.Open("nfc0", drivers.Initiator)
		if err != nil {
			return err
		}
		defer reader.Close()

		link, err := reader.Link(ctx, drivers.LinkConfig{Mode: drivers.Initiator})
		if err != nil {
			return err
		}
		defer link.Close()

		conn, err := link.Dial(ctx, "urn:nfc:xsn:example.com:greeter")
		if err != nil {
			return err
		}
		defer conn.Close()
		return conn.Send(ctx, []byte("hello"))
	}
	if err := greet(context.Background()); err != nil {
		log.Fatal(err)
	}
}
