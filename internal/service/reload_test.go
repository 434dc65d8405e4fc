package service

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func reloadSocket(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "reload")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	t.Setenv(reloadVariable, filepath.Join(dir, "s"))
	return filepath.Join(dir, "s")
}

func TestRequestReloadGetsTheVerdict(t *testing.T) {
	reloadSocket(t)
	results := make(chan error, 1)
	go make(Hangups).Run(t.Context(), quiet, func() error { return <-results })

	results <- errors.New("line 3: no such key")
	if err := RequestReload(t.Context()); err == nil || err.Error() != "reload failed: line 3: no such key" {
		t.Errorf("a failed reload gave %v", err)
	}
	results <- nil
	check(t, RequestReload(t.Context()))
	if len(results) > 0 {
		t.Error("the request returned before the reload")
	}
}

func TestRequestReloadFailsWithoutAVerdict(t *testing.T) {
	t.Setenv(reloadVariable, "")
	if err := RequestReload(t.Context()); err == nil || !strings.Contains(err.Error(), "systemctl reload") {
		t.Errorf("outside the unit: %v", err)
	}

	dying, err := net.Listen("unix", reloadSocket(t))
	check(t, err)
	defer dying.Close()
	go func() {
		if conn, err := dying.Accept(); err == nil {
			conn.Close()
		}
	}()
	if RequestReload(t.Context()) == nil {
		t.Error("a server that died while reloading counted as reloaded")
	}
}
