package e2e

import (
	"errors"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

func TestServeRecordsTheExitStatus(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	monitor := rig.Start(t, pair.Door.Nfcsec("monitor"))
	monitor.WaitFor("following")
	// The command exits only after the badge has left.
	rig.Start(t, pair.Door.Nfcsec("serve", "door", "--verdict", "--", "sh", "-c", `exit "$(cat)"`))
	for _, c := range []struct{ status, logged, shown string }{
		{"0", `peer=badge-1 granted=true reason="exit status 0"`, `"badge-1": granted`},
		{"3", `peer=badge-1 granted=false reason="exit status 3"`, `"badge-1": denied: exit status 3`},
	} {
		rig.Output(t, withInput(pair.Badge.Nfcsec("open", "door", "--linger=0"), c.status))
		pair.Door.WaitFor(c.logged)
		monitor.WaitFor(c.shown)
	}
}

func TestClientRecordsAVerdict(t *testing.T) {
	t.Parallel()
	pair := rig.StartPair(t, rig.Setup{})
	door, _ := connect(t, pair)
	record := func() error {
		return client.New(pair.Door.Socket).RecordVerdict(t.Context(), door.Channel(), client.Verdict{Reason: noise(9000), Member: hostileName})
	}
	must(t, record())
	pair.Door.WaitFor("granted=false")
	wantInert(t, pair.Door.Log())
	if denial, ok := errors.AsType[*client.Error](record()); !ok || denial.Code != client.CodeAlreadyDecided {
		t.Errorf("a second verdict gave %v", denial)
	}
}
