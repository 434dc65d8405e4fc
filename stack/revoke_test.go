package stack_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/stack"
)

var errListed = errors.New("the CA has revoked the badge")

// revoke checks that a channel ends before the clock moves, and that its app gets nothing more.
func (n *node) revoke(c *stack.Channel) stack.End {
	n.t.Helper()
	start := time.Now()
	n.Revoke(c.Info().ID, errListed)
	end := c.Wait()
	if end.Reason != stack.Revoked || !errors.Is(end.Err, errListed) || time.Since(start) > 0 {
		n.t.Fatalf("the channel ended as %+v after %v", end, time.Since(start))
	}
	if events := n.eventsOf(stack.Ended); len(events) != 1 || *events[0].End != end {
		n.t.Errorf("the events of the end are %+v", events)
	}
	if open := n.Status().Channels; len(open) > 0 {
		n.t.Errorf("the status still shows %+v", open)
	}
	if err := c.Send(patient(n.t), []byte("late")); !errors.Is(err, stack.ErrEnded) {
		n.t.Errorf("Send gave %v", err)
	}
	time.Sleep(10 * time.Second)
	if got := drain(n.t, c); len(got) > 0 {
		n.t.Errorf("the app got %d more messages", len(got))
	}
	return end
}

func TestRevokeDropsWhatWaitsAndTellsThePeer(t *testing.T) {
	for _, revoker := range []string{"door", "badge"} {
		t.Run(revoker, func(t *testing.T) {
			inEveryLayout(t, func(t *testing.T, w *world) {
				own, peer := w.open()
				n := w.door
				if revoker == "badge" {
					own, peer, n = peer, own, w.badge
				}
				must(t, peer.Send(patient(t), []byte("unread")))
				must(t, peer.Flush(patient(t), 1))
				for i := range 20 {
					must(t, own.Send(patient(t), numbered(i, 3000)))
				}
				own.End(stack.Closed) // would deliver all twenty
				synctest.Wait()
				end := n.revoke(own)
				wantEnd(t, peer, stack.PeerClosed, 0)
				if got := len(drain(t, peer)); got > end.Acknowledged+1 || end.Acknowledged+end.Unacknowledged != 20 || got == 20 {
					t.Errorf("the peer got %d messages, and the end is %+v", got, end)
				}
			})
		})
	}
}

func TestAPeerThatStreamsCannotPutOffRevoke(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, w *world) {
		door, badge := w.open()
		ctx := patient(t)
		go func() {
			for badge.Send(ctx, numbered(0, stack.MaxMessage)) == nil {
				continue
			}
		}()
		must(t, badge.Flush(ctx, 2))
		w.door.revoke(door)
		if end := badge.Wait(); end.Reason != stack.PeerClosed {
			t.Errorf("the peer's channel ended as %+v", end)
		}
	})
}

func TestRevokeLeavesOtherChannelsAlone(t *testing.T) {
	inLayout(t, plainLLCP, func(t *testing.T, w *world) {
		door, badge := w.open()
		w.door.Revoke(door.Info().ID+1, errListed)
		pass(t, badge, door, []byte("still here"))
		must(t, door.Close())
		w.door.Revoke(door.Info().ID, errListed)
		wantEnd(t, door, stack.Closed, 0)
	})
}
