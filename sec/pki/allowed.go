package pki

import (
	"crypto/x509"
	"fmt"
	"sync"

	"golang.org/x/time/rate"
)

// allowances counts the certificates that Config.AllowUnknown has let pass.
type allowances struct {
	logged *rate.Limiter // a TTP hears of each door every few seconds

	mu    sync.Mutex
	count int
	last  string
}

func newAllowances() *allowances { return &allowances{logged: rate.NewLimiter(10, 100)} }

// noteAllowed tells the log and the warnings that cert has passed in spite of cause.
func (v *Verifier) noteAllowed(cert *x509.Certificate, cause error) {
	a := v.allowed
	if a.logged.Allow() {
		v.cfg.Logger.Warn("allowing a certificate whose revocation status is unknown",
			"subject", cert.Subject.String(), "serial", string(serialOf(cert.SerialNumber)), "cause", cause)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.count++
	a.last = fmt.Sprintf("%s at %s, because %v", name(cert), date(v.cfg.Now()), cause)
}

func (a *allowances) warning() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.count == 0 {
		return ""
	}
	return fmt.Sprintf(`the setting "allow" has let %d through with an unknown revocation status since the start; the last was %s`, a.count, a.last)
}
