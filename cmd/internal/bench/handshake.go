package bench

import (
	"context"

	"example.com/nfcsec/sec"
)

// A pipe is a [sec.Transport] in memory.
type pipe struct {
	in, out chan []byte
	sending func() // if set, it is called before each PDU goes
}

func (p pipe) Send(_ context.Context, pdu []byte) error {
	if p.sending != nil {
		p.sending()
	}
	p.out <- pdu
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

func (pipe) Titles() (sender, recipient []byte) { return []byte("the door.."), []byte("the badge.") }

// handshake runs both ends of one, with nothing between them. sending hears of the Sender's PDUs.
func handshake(ctx context.Context, sender, recipient *sec.Config, sending func()) error {
	const room = 4 // for all that an end can send
	near := pipe{make(chan []byte, room), make(chan []byte, room), sending}
	far := pipe{in: near.out, out: near.in}
	responded := make(chan error, 1)
	go func() {
		request, err := far.Receive(ctx)
		if err == nil {
			_, err = new(sec.Responder).Respond(ctx, far, request, recipient)
		}
		responded <- err
	}()
	if _, err := sec.Initiate(ctx, near, sec.SCH, sender); err != nil {
		return err
	}
	return <-responded
}
