package llcp_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/llcp"
)

// A pipe stands in for an NFC-DEP link.
type pipe struct{ in, out chan []byte }

func (pipe) MaxHold() time.Duration { return 50 * time.Millisecond }

func (p pipe) Send(_ context.Context, pdu []byte) error {
	p.out <- bytes.Clone(pdu)
	return nil
}

func (p pipe) Receive(ctx context.Context) ([]byte, error) {
	select {
	case pdu := <-p.in:
		return pdu, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func Example() {
	const service = "urn:nfc:xsn:example.com:greeting"
	ctx := context.Background()
	there, back := make(chan []byte, 1), make(chan []byte, 1)
	doorConfig, badgeConfig := llcp.Config{}, llcp.Config{Listen: []string{service}}

	// On a real link, the general bytes cross in ATR_REQ and ATR_RES.
	door, err := llcp.Start(pipe{back, there}, drivers.Initiator, badgeConfig.GeneralBytes(), doorConfig)
	if err != nil {
		log.Fatal(err)
	}
	defer door.Close()
	badge, err := llcp.Start(pipe{there, back}, drivers.Target, doorConfig.GeneralBytes(), badgeConfig)
	if err != nil {
		log.Fatal(err)
	}
	defer badge.Close()

	out, err := door.Dial(ctx, service)
	if err != nil {
		log.Fatal(err)
	}
	if err := out.Send(ctx, []byte("hello")); err != nil {
		log.Fatal(err)
	}
	in, err := badge.Accept(ctx, service)
	if err != nil {
		log.Fatal(err)
	}
	greeting, err := in.Receive(ctx)
	fmt.Printf("%s %v\n", greeting, err)
	// Output: hello <nil>
}
