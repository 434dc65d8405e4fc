package demo

import (
	"context"
	"fmt"
	"net"
	"os"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/daemon"
)

// A node is one device: a daemon, and the client that its app uses.
type node struct {
	name   string
	daemon *daemon.Daemon
	app    *client.Client
}

// start runs a daemon with config, and waits for its reader.
func (d *demo) start(ctx context.Context, name, config string) (*node, error) {
	file := d.path(name + ".toml")
	if err := os.WriteFile(file, fmt.Appendf(nil, "socket = '%s.sock'\n%s", name, config), 0o600); err != nil {
		return nil, err
	}
	cfg, err := daemon.Load(file)
	if err != nil {
		return nil, err
	}
	n := &node{name: name, app: client.New(d.path(name + ".sock"))}
	if n.daemon, err = daemon.Start(cfg, daemon.Options{Logger: d.Logger.With("daemon", name)}); err != nil {
		return nil, err
	}

	giveUp := time.Now().Add(patience / 4)
	for ; ; time.Sleep(2 * time.Millisecond) {
		status, err := n.app.Status(ctx)
		if err != nil {
			return n, err
		}
		reader := status.Readers[0]
		if reader.Up {
			d.say(name, plain, "nfcsecd is up on %s.sock, with its reader as %s on %s", name, reader.Mode, reader.Device)
			return n, nil
		}
		if time.Now().After(giveUp) {
			return n, fmt.Errorf("the %s's reader is down: %s; %s", name, reader.Cause, reader.Remedy)
		}
	}
}

func (n *node) stop() error {
	if n == nil {
		return nil
	}
	return n.daemon.Close()
}

// freeField returns a device on a loopback port that nothing uses.
func freeField() (string, error) {
	probe, err := listenUDP()
	if err != nil {
		return "", err
	}
	defer probe.Close()
	return "udp:" + probe.LocalAddr().String(), nil
}

func listenUDP() (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("the demo needs UDP on the loopback interface: %w", err)
	}
	return conn, nil
}
