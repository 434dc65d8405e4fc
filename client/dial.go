package client

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/coder/websocket"

	"example.com/nfcsec/internal/api"
)

// maxEvent bounds an event, which may hold a certificate and names from it, all escaped.
const maxEvent = 256 << 10

// Dial waits for the next peer of service and returns the channel to it. It waits on through
// refusals unless opts says otherwise. ctx bounds the wait, and has no hold on the channel.
func (c *Client) Dial(ctx context.Context, service string, opts *Options) (*Conn, error) {
	ws, err := c.enqueue(ctx, service, opts.value())
	if err != nil {
		return nil, err
	}
	return c.await(ctx, ws, opts.value())
}

// enqueue joins the apps that wait for a peer of service.
func (c *Client) enqueue(ctx context.Context, service string, opts Options) (*websocket.Conn, error) {
	route, err := opts.route(service, "channel")
	if err != nil {
		return nil, err
	}
	ws, resp, err := websocket.Dial(ctx, origin+route, &websocket.DialOptions{HTTPClient: c.websocket}) //nolint:bodyclose // Dial does
	switch {
	case err == nil:
		ws.SetReadLimit(maxEvent)
		return ws, nil
	case resp == nil:
		return nil, c.broken(ctx, err)
	case resp.StatusCode == http.StatusSwitchingProtocols:
		return nil, c.garbled(err)
	default:
		return nil, c.denied(resp)
	}
}

// await reads ws until it becomes a channel. If it does not, await closes it.
func (c *Client) await(ctx context.Context, ws *websocket.Conn, opts Options) (conn *Conn, err error) {
	defer func() {
		if err != nil {
			_ = ws.CloseNow()
		}
	}()
	var last *Refusal
	for {
		kind, data, err := read(ctx, ws)
		if err != nil {
			return nil, c.broken(ctx, err)
		}
		var event Event
		if kind != websocket.MessageText || json.Unmarshal(data, &event) != nil {
			return nil, c.garbled(errors.New("something other than an event came before the channel was open"))
		}
		switch event.Event {
		case api.EventRefused:
			last = refusalOf(&event)
			if opts.OnRefusal != nil {
				opts.OnRefusal(last)
			}
			if opts.StopOnRefusal {
				return nil, last
			}
		case api.EventEnd:
			return nil, &EndError{Reason: event.Reason, Message: event.Message, Refusal: last}
		case api.EventOpen:
			if event.Channel == nil {
				return nil, c.garbled(errors.New("an open event has no channel"))
			}
			id, err := parseIdentity(*event.Channel)
			if err != nil {
				return nil, c.garbled(err)
			}
			return newConn(ws, id), nil
		}
	}
}
