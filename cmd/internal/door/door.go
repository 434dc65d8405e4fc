// Package door is a door controller: an ordinary app of the daemon that decides from
// the members file, opens the lock, records the verdict and tells the badge.
package door

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/members"
	"example.com/nfcsec/internal/printable"
)

const (
	// maxTaps bounds the taps that are handled at once. Further badges wait.
	maxTaps = 16
	// answerTime bounds the recording of a verdict, and then the telling of the badge.
	answerTime = 2 * time.Second
	// refreshTime is how often the file is looked at between taps, so that a tap seldom has to read it.
	refreshTime = time.Second
	// notice is how long before a badge expires the log says so.
	notice = 30 * 24 * time.Hour
)

// The reasons for a denial that do not come from the members file.
const (
	notAuthenticated = "not authenticated"
	outOfOrder       = "the door is out of order"
)

// A Door decides for each badge that the daemon admits.
type Door struct {
	// Name is the door's in the members file. If it is empty, the reader's stands in.
	Name    string
	Members *members.Source
	// To open, Command must succeed, and then Relay is pulsed. Either may be nil.
	Command []string
	Relay   *Relay
	Daemon  *client.Client
	Log     *slog.Logger
}

// Serve handles l's channels until ctx ends, which is no error, or until l or the
// relay fails. It closes l and the relay, and returns when the last tap is over.
func (d *Door) Serve(ctx context.Context, l *client.Listener) (err error) {
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer func() {
		stop()
		err = errors.Join(err, d.Relay.Close()) // first, since a tap may take its time
		running.Wait()
	}()
	running.Go(func() {
		d.watch(ctx)
		l.Close()
	})

	for slots := make(chan struct{}, maxTaps); ; {
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			return nil
		}
		conn, err := l.AcceptConn()
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		if err != nil {
			return err
		}
		running.Go(func() {
			d.tap(ctx, conn)
			<-slots
		})
	}
}

// watch keeps the members fresh, until ctx ends or the relay fails.
func (d *Door) watch(ctx context.Context) {
	for ticker := time.Tick(refreshTime); d.Healthy() == nil; {
		select {
		case <-ticker:
		case <-ctx.Done():
			return
		}
	}
}

// Healthy returns the relay's fault, if it has one. It hangs if a tap would.
func (d *Door) Healthy() error {
	d.Members.Current()
	return d.Relay.Check()
}

// tap never reads the channel, so a badge that has already left still gets in.
func (d *Door) tap(ctx context.Context, conn *client.Conn) {
	channel := conn.Channel()
	name := cmp.Or(d.Name, channel.Reader)
	decision := members.Decision{Reason: notAuthenticated}
	if channel.Peer.Authenticated {
		decision = d.Members.Current().Decide(channel.Peer.Name, name, time.Now())
	}
	var fault error
	if decision.Granted {
		if fault = d.open(ctx, channel, name, decision.Name); fault != nil {
			decision.Granted, decision.Reason = false, outOfOrder
		}
	}

	log := d.Log.With("door", name, "peer", channel.Peer.Name, "member", decision.Name)
	switch cert := conn.PeerCertificate(); {
	case fault != nil:
		log.Error("could not unlock", "error", fault)
	case !decision.Granted:
		log.Info("denied", "reason", decision.Reason, "line", decision.Line)
	default:
		log.Info("granted", "line", decision.Line)
		if cert != nil && time.Until(cert.NotAfter) <= notice {
			log.Warn("the badge expires soon", "serial", printable.Serial(cert.SerialNumber), "expires", cert.NotAfter, "remedy", "renew it with nfcsec ca renew")
		}
	}

	// A door that is stopping still owes these two.
	recording, cancel := context.WithTimeout(context.WithoutCancel(ctx), answerTime)
	defer cancel()
	verdict := client.Verdict{Granted: decision.Granted, Reason: decision.Reason, Member: decision.Name}
	if err := d.Daemon.RecordVerdict(recording, channel, verdict); err != nil {
		log.Error("the verdict was not recorded", "granted", decision.Granted, "error", err)
	}
	telling, cancel := context.WithTimeout(context.WithoutCancel(ctx), answerTime)
	defer cancel()
	_ = conn.SetWriteDeadline(time.Now().Add(answerTime))
	if err := errors.Join(conn.WriteMessage(message(decision)), conn.Shutdown(telling)); err != nil {
		log.Debug("the badge may not have heard", "error", err)
	}
}

func (d *Door) open(ctx context.Context, channel client.Channel, door, member string) error {
	if len(d.Command) > 0 {
		if err := run(ctx, d.Command, channel, door, member); err != nil {
			return errors.Join(err, d.Relay.Lock())
		}
	}
	return d.Relay.Pulse()
}

// message is what the badge is told. Whoever holds it may not be its member, so
// a denial names nobody, and does not repeat what the file gives as the status.
func message(d members.Decision) []byte {
	text := "No entry: " + d.Reason
	switch {
	case d.Granted && d.Name == "":
		text = "Welcome"
	case d.Granted:
		text = "Welcome, " + printable.Text(d.Name)
	case d.Barred():
		text = "No entry: this badge is not active"
	}
	data, _ := json.Marshal(struct {
		Granted bool   `json:"granted"`
		Text    string `json:"text"`
	}{d.Granted, text}) // it cannot fail
	return data
}
