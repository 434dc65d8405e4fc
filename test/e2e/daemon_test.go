package e2e

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

func TestSIGTERMEndsEverything(t *testing.T) {
	each(t, carriers, func(t *testing.T, carrier string) {
		pair := rig.StartPair(t, rig.Setup{Carrier: carrier})
		door, badge := connect(t, pair)
		waiting := []*rig.Process{rig.Start(t, pair.Door.Nfcsec("open", "door")), rig.Start(t, pair.Door.Nfcsec("secret", "door"))}
		pair.Door.WaitApps(len(waiting))

		if status := pair.Door.Stop(); status != 0 {
			t.Errorf("exit status %d", status)
		}
		if _, err := os.Lstat(pair.Door.Socket); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("the socket is left: %v", err)
		}
		if _, err := door.ReadMessage(); !errors.Is(err, client.ErrNoDaemon) || door.EndReason() != client.EndShutdown {
			t.Errorf("at the door: %v", err)
		}
		if message, err := badge.ReadMessage(); err == nil {
			t.Errorf("the badge got %q", message)
		}
		for _, p := range waiting {
			wantExit(t, p, 1, "shutdown")
		}
	})
}

func TestStaleSocketIsTakenOverAndLiveOneIsNot(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	pair.Door.Signal(syscall.SIGKILL)
	pair.Door.Wait()
	wantExit(t, rig.Start(t, pair.Door.Nfcsec("status")), 1, "nothing listens there")
	pair.Door.Restart()

	wantExit(t, rig.Start(t, rig.Command(t, "nfcsecd", "--config", pair.Door.Config)), 1, pair.Door.Socket)
	if door, _ := connect(t, pair); door.Peer().Name != "badge-1" {
		t.Errorf("the peer is %+v", door.Peer())
	}
}
