package daemon

import (
	"context"
	"encoding/hex"
	"errors"
	"net/http"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/stack"
)

// serveSecret answers with the next peer's shared secret. It waits on through refusals.
func (d *Daemon) serveSecret(w http.ResponseWriter, r *http.Request, who *caller) *problem {
	wait, p := d.wait(r, who, true)
	if p != nil {
		return p
	}
	defer wait.leave()
	ctx, done := untilHangup(r)
	defer done()

	var lastRefusal *api.Event
	for {
		result, refused, err := wait.Next(ctx)
		switch {
		case refused != nil:
			lastRefusal = new(eventOf(*refused))
		case err == nil:
			d.docket.enter(result.Info, wait)() // it has ended already
			writeJSON(w, http.StatusOK, api.Secret{Channel: *channelOf(result.Info), Secret: hex.EncodeToString(result.Secret)})
			clear(result.Secret)
			return nil
		case errors.Is(err, stack.ErrNoPeer):
			p := problemf(http.StatusGatewayTimeout, api.CodeTimeout, "no peer came within %v", wait.request.Timeout)
			if lastRefusal != nil {
				p = problemf(http.StatusGatewayTimeout, api.CodeTimeout, "no peer was admitted within %v; the last was refused as %s: %s",
					wait.request.Timeout, lastRefusal.Reason, lastRefusal.Message)
				p.body.Refused = lastRefusal
			}
			return p
		case errors.Is(err, context.Canceled):
			return nil // nobody is left to tell
		default:
			return problemShutdown
		}
	}
}
