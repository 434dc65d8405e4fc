// Package client lets a Go program use the readers of a running nfcsecd.
//
// [Client.Dial] waits for the next tap and returns its secure channel as a [net.Conn];
// [Client.Listen] makes a service a [net.Listener]. Either serves on either side of a tap,
// since the daemon's configuration decides who starts the handshake.
//
// A peer's name and the message of a refusal are text from the peer: escape them before
// showing them. The errors of this package already have.
package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"example.com/nfcsec/internal/api"
)

const (
	// origin stands in every URL. The transport ignores it and dials the socket.
	origin = "http://localhost"
	// maxAnswer bounds a JSON answer: a status with thousands of channels fits.
	maxAnswer = 64 << 20
	// sendBuffer bounds what is written but not yet sent, and so how long Close can take.
	sendBuffer = 32 << 10
)

// A Client talks to one daemon. It holds no connection between calls, so it needs
// no closing and outlives the daemon's restarts. It is safe for concurrent use.
type Client struct {
	socket    string
	http      *http.Client
	websocket *http.Client
}

// New returns a client of the daemon at socket. If that is empty it takes
// $NFCSEC_SOCKET, and failing that [DefaultSocket].
func New(socket string) *Client {
	c := &Client{socket: cmp.Or(socket, os.Getenv("NFCSEC_SOCKET"), DefaultSocket)}
	c.http, c.websocket = httpClient(c.connect), httpClient(c.connectWebSocket)
	return c
}

func httpClient(connect func(ctx context.Context, network, address string) (net.Conn, error)) *http.Client {
	return &http.Client{
		Transport:     &http.Transport{DialContext: connect, DisableKeepAlives: true, DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Socket returns the path of the daemon's socket.
func (c *Client) Socket() string { return c.socket }

// Options shape the wait for a peer. A nil *Options waits on every reader, for ever.
type Options struct {
	// Reader restricts the wait to the reader of that name.
	Reader string
	// Timeout bounds the wait for each peer, and not the channel that follows.
	// When it runs out the error matches [ErrNoPeer].
	Timeout time.Duration
	// OnRefusal hears of each peer that fails to authenticate, on the goroutine of Dial or Accept.
	OnRefusal func(*Refusal)
	// StopOnRefusal makes Dial or Accept return the first [*Refusal] instead of waiting on.
	StopOnRefusal bool
	// OnOutage hears, on the goroutine of Accept, that a [Listener] has lost
	// the daemon, and is called with nil once the daemon is back.
	OnOutage func(error)
}

func (o *Options) value() Options {
	if o == nil {
		return Options{}
	}
	return *o
}

// route returns the path and query of one of a service's routes.
func (o Options) route(service, leaf string) (string, error) {
	if service == "" || service == "." || service == ".." {
		return "", &Error{Code: CodeNoSuchService, Message: fmt.Sprintf("%q is not the name of a service", service)}
	}
	query := url.Values{}
	if o.Reader != "" {
		query.Set("reader", o.Reader)
	}
	if o.Timeout != 0 {
		query.Set("timeout", o.Timeout.String())
	}
	return "/v1/services/" + url.PathEscape(service) + "/" + leaf + "?" + query.Encode(), nil
}

// Status returns the readers' health, and the services and open channels that the caller may see.
func (c *Client) Status(ctx context.Context) (*Status, error) {
	status := new(Status)
	if err := c.call(ctx, http.MethodGet, "/v1/status", status); err != nil {
		return nil, err
	}
	return status, nil
}

func (c *Client) connect(ctx context.Context, _, _ string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socket)
	if err != nil {
		return nil, unreachable(c.socket, err)
	}
	_ = conn.(*net.UnixConn).SetWriteBuffer(sendBuffer) // the default works too
	return conn, nil
}

func (c *Client) connectWebSocket(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := c.connect(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return api.WebSocketConn{Conn: conn}, nil
}

// call makes a request and decodes its answer.
func (c *Client) call(ctx context.Context, method, route string, answer any) error {
	body, err := c.request(ctx, method, route, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	data, err := io.ReadAll(io.LimitReader(body, maxAnswer))
	if err != nil {
		return c.broken(ctx, err)
	}
	if err := json.Unmarshal(data, answer); err != nil {
		return c.garbled(err)
	}
	return nil
}

// request returns the body of a successful answer.
func (c *Client) request(ctx context.Context, method, route string, body io.Reader) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, origin+route, body)
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, c.broken(ctx, err)
	}
	if resp.StatusCode != http.StatusOK {
		defer resp.Body.Close()
		return nil, c.denied(resp)
	}
	return resp.Body, nil
}

// denied returns the error that resp carries.
func (c *Client) denied(resp *http.Response) error {
	var body api.Error
	if json.NewDecoder(io.LimitReader(resp.Body, maxAnswer)).Decode(&body) != nil || body.Code == "" {
		return c.garbled(fmt.Errorf("HTTP status %d", resp.StatusCode))
	}
	err := &Error{Code: body.Code, Message: body.Message}
	if body.Refused != nil {
		err.Refusal = refusalOf(body.Refused)
	}
	return err
}

// broken explains the failure of a connection to the daemon.
func (c *Client) broken(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if known, ok := errors.AsType[*socketError](err); ok {
		return known
	}
	return &socketError{fmt.Sprintf("the daemon at %s went away", c.socket), err}
}

func (c *Client) garbled(err error) error {
	return fmt.Errorf("what listens at %s does not answer as nfcsecd does: %w", c.socket, err)
}
