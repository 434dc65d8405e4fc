package rig

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"example.com/nfcsec/internal/api"
)

// A Daemon is a running nfcsecd.
type Daemon struct {
	*Process
	Socket string // the path of its socket
	Config string // the path of its configuration file

	bin string
}

// StartDaemon starts nfcsecd, built with tags, and waits until it answers on its socket.
// The configuration must not set the socket, and should name files by absolute paths.
func StartDaemon(t testing.TB, config string, tags ...string) *Daemon {
	t.Helper()
	dir := Dir(t)
	d := &Daemon{
		Process: &Process{t: t},
		Socket:  filepath.Join(dir, "d.sock"),
		Config:  filepath.Join(dir, "nfcsecd.toml"),
		bin:     Build(t, tags...),
	}
	d.Configure(config)
	d.Restart()
	return d
}

// StartDaemonAt starts the nfcsecd in the folder bin on a configuration file as it stands,
// and waits until it answers on socket, which the file must name.
func StartDaemonAt(t testing.TB, bin, config, socket string) *Daemon {
	t.Helper()
	d := &Daemon{Process: &Process{t: t}, Socket: socket, Config: config, bin: bin}
	d.Restart()
	return d
}

// Configure replaces the configuration file, for a reload or a restart.
func (d *Daemon) Configure(config string) {
	d.t.Helper()
	check(d.t, os.WriteFile(d.Config, fmt.Appendf(nil, "socket = %q\n%s", d.Socket, config), 0o600))
}

// Restart starts a daemon that has ended again, with an empty log.
func (d *Daemon) Restart() {
	d.t.Helper()
	d.Process = Start(d.t, exec.Command(filepath.Join(d.bin, "nfcsecd"), "--config", d.Config))
	d.WaitStatus("an answer on the socket", func(api.Status) bool { return true })
}

// Nfcsec returns an nfcsec command that talks to this daemon.
func (d *Daemon) Nfcsec(args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(d.bin, "nfcsec"), args...)
	cmd.Env = append(os.Environ(), "NFCSEC_SOCKET="+d.Socket)
	return cmd
}

// WaitStatus waits until the daemon's status satisfies done, and returns that status.
func (d *Daemon) WaitStatus(what string, done func(api.Status) bool) (status api.Status) {
	d.t.Helper()
	d.Until(what, func() bool {
		var err error
		status, err = d.status()
		return err == nil && done(status)
	})
	return status
}

// WaitUp waits until every reader is up.
func (d *Daemon) WaitUp() {
	d.t.Helper()
	d.WaitStatus("every reader being up", func(s api.Status) bool {
		return !slices.ContainsFunc(s.Readers, func(r api.ReaderStatus) bool { return !r.Up })
	})
}

// WaitApps waits until exactly n apps wait for a peer, over all services.
func (d *Daemon) WaitApps(n int) {
	d.t.Helper()
	d.WaitStatus(fmt.Sprint(n, " waiting apps"), func(s api.Status) bool {
		waiting := 0
		for _, service := range s.Services {
			waiting += service.Waiting
		}
		return waiting == n
	})
}

func (d *Daemon) status() (status api.Status, err error) {
	client := http.Client{Timeout: Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", d.Socket)
		},
	}}
	resp, err := client.Get("http://localhost/v1/status")
	if err != nil {
		return status, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return status, fmt.Errorf("status: %s", resp.Status)
	}
	err = json.NewDecoder(resp.Body).Decode(&status)
	return status, err
}
