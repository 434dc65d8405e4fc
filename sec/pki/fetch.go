package pki

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"time"
)

const (
	fetchTimeout = time.Minute
	maxRedirects = 3
	minRetry     = time.Second // the least pause between two fetches of a URL
	maxRetry     = time.Minute
)

// parseURL returns nil unless s is an http(s) URL.
func parseURL(s string) *url.URL {
	u, err := url.Parse(s)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil
	}
	return u
}

func newHTTPClient() *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			IdleConnTimeout:        90 * time.Second,
			TLSHandshakeTimeout:    10 * time.Second,
			ResponseHeaderTimeout:  10 * time.Second,
			MaxResponseHeaderBytes: 64 << 10,
		},
		// Whoever can answer plain HTTP must not get to aim us at other hosts.
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if len(via) > maxRedirects || next.URL.Hostname() != via[0].URL.Hostname() {
				return fmt.Errorf("it redirects to %.100q: if that is right, configure that URL", next.URL.Redacted())
			}
			return nil
		},
	}
}

// download GETs location, or POSTs an OCSP request to it.
func (v *Verifier) download(location string, ocspRequest []byte, limit int64, timeout time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeout(v.life, timeout)
	defer cancel()
	method := http.MethodGet
	if ocspRequest != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(ctx, method, location, bytes.NewReader(ocspRequest))
	if err != nil {
		return nil, err
	}
	if ocspRequest != nil {
		req.Header.Set("Content-Type", "application/ocsp-request")
		req.Header["Idempotency-Key"] = nil // not sent: lets net/http retry on a connection that went stale
	} else {
		req.Header.Set("Cache-Control", "max-age=0")
	}
	resp, err := v.http.Do(req)
	if urlErr := (*url.Error)(nil); errors.As(err, &urlErr) {
		return nil, explainFetch(urlErr.Err) // the caller names the URL
	} else if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the server answers %d %s: check the URL and the server", resp.StatusCode, http.StatusText(resp.StatusCode))
	}
	data, err := io.ReadAll(io.LimitReader(resp.Body, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the answer is larger than %d KiB", limit>>10)
	}
	return data, err
}

func explainFetch(err error) error {
	switch _, unreachable := errors.AsType[net.Error](err); {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return errors.New("this machine does not trust the server's TLS certificate: name its CA's file in SSL_CERT_FILE, or use http://")
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return fmt.Errorf("the server's TLS certificate is not valid (%w): check it, and this machine's clock", err)
	case unreachable:
		return fmt.Errorf("the server cannot be reached (%w): check the URL, the server and the network", err)
	}
	return err
}

func (s *source) watchURL() {
	retry := minRetry
	for {
		data, err := s.v.download(s.location, nil, maxCRL, fetchTimeout)
		if s.v.life.Err() != nil {
			return
		}
		s.update(data, err)
		s.mu.Lock()
		close(s.fetched)
		s.fetched, s.ended = nil, time.Now()
		select {
		case <-s.wake:
		default:
		}
		s.mu.Unlock()

		pause := s.v.cfg.Refresh
		if left := s.timeLeft(); left > 0 {
			pause, retry = min(pause, max(left/2, minRetry)), minRetry
		} else {
			pause, retry = min(pause, retry), min(2*retry, maxRetry)
		}
		select {
		case <-time.After(pause - rand.N(pause/8+1)): // a site's doors drift apart
		case <-s.wake:
		case <-s.v.life.Done():
			return
		}
		s.mu.Lock()
		if s.fetched == nil {
			s.fetched = make(chan struct{})
		}
		s.mu.Unlock()
	}
}

// timeLeft returns how long the source's lists last, or 0 if its last fetch failed.
func (s *source) timeLeft() time.Duration {
	state := s.state.Load()
	if state.err != nil && !state.partly {
		return 0
	}
	left := time.Duration(1<<63 - 1)
	for _, l := range state.lists {
		if !l.nextUpdate.IsZero() {
			left = min(left, l.nextUpdate.Sub(s.v.cfg.Now()))
		}
	}
	return left
}

// hurry starts a fetch of a URL that is failing or stale, unless one has just
// ended. It returns a channel that is closed when the fetch ends, or nil.
func (s *source) hurry() <-chan struct{} {
	if !s.remote {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fetched == nil && s.timeLeft() <= 0 && time.Since(s.ended) >= minRetry {
		s.fetched = make(chan struct{})
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
	return s.fetched
}
