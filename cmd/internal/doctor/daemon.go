package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/printable"
)

// statusTime is how long a daemon has to answer.
const statusTime = 10 * time.Second

const packagedConfig = "/etc/nfcsec/nfcsecd.toml"

func (m Machine) askDaemon(ctx context.Context) (*client.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, statusTime)
	defer cancel()
	return client.New(m.Socket).Status(ctx)
}

func (e *examination) checkDaemon(ctx context.Context) {
	status, err := e.askDaemon(ctx)
	if err != nil {
		e.explainSilence(err)
		return
	}
	e.status = status
	e.addf("daemon", Good, "", "nfcsecd %s answers at %s", status.Version, e.Socket)
	if len(status.Readers) == 0 {
		remedy := "add a [[reader]] to its configuration, and send it SIGHUP"
		if e.User.Packaged {
			remedy = "add a [[reader]]: sudoedit " + packagedConfig + " && sudo systemctl reload nfcsecd"
		}
		e.addf("daemon", Problem, remedy, "it has no reader configured")
	}
	for _, r := range status.Readers {
		if r.Up {
			e.addf("reader", Good, "", "%q is up on %s", r.Name, inUse(r))
		} else {
			e.addf("reader", Problem, r.Remedy, "%q is down: %s", r.Name, r.Cause)
		}
	}
	for _, s := range status.Services {
		for _, warning := range s.Warnings {
			e.addf("service", Problem, e.serviceRemedy(warning), "%q: %s", s.Name, warning)
		}
	}
	if len(status.Services) == 0 {
		e.addf("service", Note, "to see every service, run sudo nfcsec doctor", "the daemon has no service that this user may use")
	}
}

// serviceRemedy goes by a warning's words, which is all that the daemon tells.
func (e *examination) serviceRemedy(warning string) string {
	reload := "send nfcsecd SIGHUP"
	if e.User.Packaged {
		reload = "sudo systemctl reload nfcsecd"
	}
	switch {
	case strings.HasPrefix(warning, "the TTP at ") && strings.Contains(warning, " is unavailable: "):
		return "on that host: sudo systemctl restart nfcsec-ttp; and let UDP through to it"
	case strings.Contains(warning, "is not valid until"):
		return "check the clock: timedatectl"
	case strings.Contains(warning, "`nfcsec ca crl`"):
		return "on the CA's host: nfcsec ca crl; then publish or copy the new list"
	case strings.HasPrefix(warning, "the certificate "):
		return "on the CA's host: nfcsec ca renew NAME; copy the new certificate here, then " + reload
	}
	return "do as it says; after a change to the configuration or a certificate, " + reload
}

// explainSilence tells a daemon that is not meant to run from one that has died or hangs.
func (e *examination) explainSilence(err error) {
	level, start := Note, "nfcsecd --config FILE; if one runs elsewhere, name its socket with --socket"
	restart := "stop nfcsecd and start it again"
	if e.User.Packaged {
		level = Problem
		start = "sudo nfcsecd --config " + packagedConfig + " --check && sudo systemctl enable --now nfcsecd.socket nfcsecd.service"
		restart = "sudo systemctl restart nfcsecd.socket nfcsecd.service; if that fails, see why: journalctl -u nfcsecd -n 20"
	}
	info, statErr := os.Stat(e.Socket)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		e.addf("daemon", level, start, "no daemon is running: there is no %s", e.Socket)
	case statErr == nil && info.Mode().Type() != fs.ModeSocket:
		e.addf("daemon", Problem, "name the daemon's socket with --socket, or move that out of its way", "%s is not a socket", e.Socket)
	case errors.Is(err, syscall.ECONNREFUSED):
		if !e.User.Packaged {
			restart = fmt.Sprintf("start nfcsecd again, which takes the socket over; or remove it: rm -- %s", printable.ShellWord(e.Socket))
		}
		e.addf("daemon", Problem, restart, "the socket %s is stale: the daemon that made it has died", e.Socket)
	case errors.Is(err, fs.ErrPermission):
		e.addf("daemon", Problem, "sudo nfcsec doctor --socket "+printable.ShellWord(e.Socket), "%v", err)
	case errors.Is(err, context.DeadlineExceeded):
		e.addf("daemon", Problem, restart, "the daemon at %s does not answer", e.Socket)
	default:
		e.addf("daemon", Problem, restart, "%v", err)
	}
}
