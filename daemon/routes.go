package daemon

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/internal/typed"
	"example.com/nfcsec/stack"
)

const (
	maxRequestSize = 8 << 10 // for a body, and for the header, to which net/http adds 4 KiB
	requestTime    = 10 * time.Second
	idleTime       = time.Minute
	// answerTime bounds the writing of an answer, or of one line of events.
	answerTime = 30 * time.Second
)

// A problem is a request's failure, as its caller is told of it.
type problem struct {
	status int
	body   api.Error
}

func problemf(status int, code, format string, args ...any) *problem {
	return &problem{status, api.Error{Code: code, Message: fmt.Sprintf(format, args...)}}
}

var problemShutdown = problemf(http.StatusServiceUnavailable, api.CodeShutdown,
	"the daemon is stopping, or a reload took away the service, its reader or this user's permission: try again")

// A route answers a request itself, or returns why not.
type route func(w http.ResponseWriter, r *http.Request, who *caller) *problem

type connKey struct{}

func connOf(r *http.Request) *callerConn { return r.Context().Value(connKey{}).(*callerConn) }

func (d *Daemon) newServer() *http.Server {
	mux := http.NewServeMux()
	mux.Handle("/v1/services/{name}/channel", d.handler(http.MethodGet, d.serveChannel))
	mux.Handle("/v1/services/{name}/secret", d.handler(http.MethodPost, d.serveSecret))
	mux.Handle("/v1/channels/{id}/verdict", d.handler(http.MethodPost, d.serveVerdict))
	mux.Handle("/v1/events", d.handler(http.MethodGet, d.serveEvents))
	mux.Handle("/v1/status", d.handler(http.MethodGet, d.serveStatus))
	mux.Handle("/", d.handler("", func(http.ResponseWriter, *http.Request, *caller) *problem {
		return problemf(http.StatusNotFound, api.CodeNoSuchRoute,
			"the routes are /v1/status, /v1/events, /v1/services/NAME/channel, /v1/services/NAME/secret and /v1/channels/ID/verdict")
	}))
	return &http.Server{
		Handler: mux, MaxHeaderBytes: maxRequestSize, ReadTimeout: requestTime, IdleTimeout: idleTime,
		ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelError),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, conn)
		},
	}
}

func (d *Daemon) handler(method string, serve route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var p *problem
		// The server notices a caller that leaves only once the body has been read.
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestSize))
		r.Body = io.NopCloser(bytes.NewReader(body))
		switch {
		case err != nil:
			p = problemf(http.StatusRequestEntityTooLarge, api.CodeBadRequest, "a body may have %d octets, and only a verdict needs one", maxRequestSize)
		case method != "" && r.Method != method:
			w.Header().Set("Allow", method)
			p = problemf(http.StatusMethodNotAllowed, api.CodeBadRequest, "this route takes %s", method)
		case !d.requests.TryRLock():
			p = problemShutdown
		default:
			defer d.requests.RUnlock()
			p = serve(w, r, connOf(r).caller)
		}
		if p != nil {
			writeJSON(w, p.status, p.body)
		}
	}
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(answerTime))
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // if the caller has gone, nobody is left to tell
}

// A waiter is an app in a service's queue.
type waiter struct {
	*stack.Wait
	who     *caller
	request stack.Request
	// served takes it off the user's count of waiting apps.
	served func()
	// crowdedOut is set if its user's stalled apps cost it its place.
	crowdedOut atomic.Bool
}

// wait checks a request for a peer and queues it. The caller must have the waiter leave.
func (d *Daemon) wait(r *http.Request, who *caller, secret bool) (*waiter, *problem) {
	request := stack.Request{Secret: secret, App: nameOf(who)}

	// No reload may come between the check and the queue.
	d.mu.Lock()
	defer d.mu.Unlock()
	request.Service = d.config().serviceOf(r)
	if p := d.config().authorise(who, request.Service); p != nil {
		return nil, p
	}
	if p := parseQuery(r.URL.RawQuery, &request); p != nil {
		return nil, p
	}
	request.Reader = d.config().readerName(request.Reader)
	if !secret && d.crowdedOut(who) {
		return nil, problemf(http.StatusTooManyRequests, api.CodeTooMany, "%v", errTooManyStalled)
	}
	leave, err := d.gate.admitWait(who)
	if err != nil {
		return nil, problemf(http.StatusTooManyRequests, api.CodeTooMany, "%v", err)
	}
	queued, err := d.stack.Wait(request)
	if err != nil {
		leave()
		if errors.Is(err, stack.ErrNoSuchReader) {
			return nil, problemf(http.StatusNotFound, api.CodeNoSuchReader,
				"no reader %q offers %q: nfcsec status lists those that do", request.Reader, request.Service)
		}
		return nil, problemShutdown
	}
	w := &waiter{Wait: queued, who: who, request: request}
	d.waiters[w] = struct{}{}
	w.served = func() {
		leave()
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.waiters, w)
	}
	return w, nil
}

// nameTime bounds the search for a user's name, which may go to a directory on the network.
const nameTime = time.Second

var nameSearches singleflight.Group

// nameOf returns a user's name for the log, or its number if the name is slow to come.
func nameOf(who *caller) string {
	uid := strconv.FormatUint(uint64(who.uid), 10)
	select {
	case found := <-nameSearches.DoChan(uid, func() (any, error) { return who.name(), nil }):
		return found.Val.(string)
	case <-time.After(nameTime):
		return uid
	}
}

// leave gives up the place in the queue, if it is still held.
func (w *waiter) leave() {
	w.Cancel()
	w.served()
}

func (c *Config) serviceOf(r *http.Request) string { return c.serviceName(r.PathValue("name")) }

func (c *Config) authorise(who *caller, service string) *problem {
	switch {
	case c.service(service) == nil:
		return problemf(http.StatusNotFound, api.CodeNoSuchService,
			"there is no service %q: nfcsec status lists those that you may use", service)
	case !c.mayUse(who, service):
		return problemf(http.StatusForbidden, api.CodePermissionDenied,
			"user %d may not use the service %q: add it to that service's allow_users or allow_groups", who.uid, service)
	}
	return nil
}

// parseQuery refuses what it does not know: a misspelt reader would mean any reader.
func parseQuery(raw string, request *stack.Request) *problem {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return problemf(http.StatusBadRequest, api.CodeBadRequest, "the query is malformed: %v", err)
	}
	for key, values := range query {
		switch {
		case len(values) > 1:
			return problemf(http.StatusBadRequest, api.CodeBadRequest, "%q is given twice: give it once", key)
		case key == "reader":
			request.Reader = values[0]
		case key == "timeout":
			if request.Timeout, err = typed.ParseDuration(values[0]); err != nil || request.Timeout <= 0 {
				return problemf(http.StatusBadRequest, api.CodeBadRequest,
					"the timeout %q is not a time above zero with its unit: write one such as 5s", values[0])
			}
		default:
			return problemf(http.StatusBadRequest, api.CodeBadRequest, "unknown parameter %q: this route takes reader and timeout", key)
		}
	}
	return nil
}
