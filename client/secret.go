package client

import (
	"context"
	"encoding/hex"
	"errors"
	"net/http"

	"example.com/nfcsec/internal/api"
)

// A Secret is a key that this app and the peer's now share.
type Secret struct {
	// Key is fresh for each tap.
	Key []byte

	identity
}

// Secret waits for the next peer of service and agrees a key with it, by the shared secret
// service (SSE). Of opts, only Reader and Timeout apply: the daemon waits on through refusals,
// and the error of a time-out wraps the last [*Refusal].
func (c *Client) Secret(ctx context.Context, service string, opts *Options) (*Secret, error) {
	route, err := opts.value().route(service, "secret")
	if err != nil {
		return nil, err
	}
	var answer api.Secret
	if err := c.call(ctx, http.MethodPost, route, &answer); err != nil {
		return nil, err
	}
	id, err := parseIdentity(answer.Channel)
	if err != nil {
		return nil, c.garbled(err)
	}
	key, err := hex.DecodeString(answer.Secret)
	if err != nil || len(key) == 0 {
		return nil, c.garbled(errors.New("the secret is not hex"))
	}
	return &Secret{Key: key, identity: id}, nil
}
