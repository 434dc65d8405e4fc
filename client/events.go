package client

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"

	"example.com/nfcsec/internal/api"
)

// An EventStream follows what happens on the readers and on the services that the caller
// may use. One goroutine calls Next; any may call Close.
type EventStream struct {
	client *Client
	ctx    context.Context
	cancel context.CancelFunc
	body   io.Closer
	lines  *bufio.Scanner
	err    error
}

// Events subscribes to the daemon's events, from now until ctx ends or the stream is closed.
func (c *Client) Events(ctx context.Context) (*EventStream, error) {
	ctx, cancel := context.WithCancel(ctx)
	body, err := c.request(ctx, http.MethodGet, "/v1/events", nil)
	if err != nil {
		cancel()
		return nil, err
	}
	s := &EventStream{client: c, ctx: ctx, cancel: cancel, body: body, lines: bufio.NewScanner(body)}
	s.lines.Buffer(nil, maxEvent)
	return s, nil
}

// Next waits for the next event. An error is final: it matches [ErrOverflow], [ErrNoDaemon]
// or the context's error, which after Close is [context.Canceled].
func (s *EventStream) Next() (Event, error) {
	for s.err == nil {
		var event Event
		if !s.lines.Scan() || s.lines.Err() != nil {
			s.err = s.client.broken(s.ctx, cmp.Or(s.lines.Err(), io.ErrUnexpectedEOF))
		} else if err := json.Unmarshal(s.lines.Bytes(), &event); err != nil {
			s.err = s.client.garbled(err)
		} else if event.Event == api.EventOverflow {
			s.err = ErrOverflow
		} else {
			return event, nil
		}
		s.Close()
	}
	return Event{}, s.err
}

// Close ends the subscription and wakes a blocked Next.
func (s *EventStream) Close() error {
	s.cancel()
	return s.body.Close()
}
