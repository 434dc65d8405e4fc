package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"example.com/nfcsec/internal/api"
)

// A Verdict is what an app decided about a peer.
type Verdict struct {
	Granted bool
	// Reason says why, and Member whose badge it is. Either may be empty, and is cut to 512 octets.
	Reason, Member string
}

// RecordVerdict puts v in the daemon's audit log, events and metrics. It tells the peer nothing.
// A channel takes one verdict, from the user whose app had it, until a minute after its end.
func (c *Client) RecordVerdict(ctx context.Context, channel Channel, v Verdict) error {
	fit := func(s string) string { return strings.ToValidUTF8(s[:min(len(s), api.MaxVerdictText)], "") }
	body, err := json.Marshal(api.VerdictRequest{Granted: &v.Granted, Reason: fit(v.Reason), Member: fit(v.Member), Binding: channel.Binding})
	if err != nil {
		return err
	}
	answer, err := c.request(ctx, http.MethodPost, fmt.Sprintf("/v1/channels/%d/verdict", channel.ID), bytes.NewReader(body))
	if err != nil {
		return err
	}
	return answer.Close()
}
