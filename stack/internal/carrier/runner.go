package carrier

import (
	"context"
	"time"
)

// A runner is the goroutine of a link that this package drives itself.
type runner struct {
	nudge chan struct{} // a line has something to send
	stop  chan struct{} // closed when the link is to end in good order
	ended chan struct{}
	cause error // set before ended is closed
	abort context.CancelFunc
}

func (r *runner) start(run func(context.Context) error) {
	ctx, abort := context.WithCancel(context.Background())
	r.nudge, r.stop, r.ended, r.abort = make(chan struct{}, 1), make(chan struct{}), make(chan struct{}), abort
	go func() {
		r.cause = run(ctx)
		close(r.ended)
	}()
}

// halt asks the goroutine to end, makes it do so after grace, and waits for it.
func (r *runner) halt(grace time.Duration) {
	close(r.stop)
	overdue := time.AfterFunc(grace, r.abort)
	<-r.ended
	overdue.Stop()
	r.abort()
}

// await returns the next of lines, unless the link or ctx ends first.
func await[L Line](ctx context.Context, r *runner, lines <-chan L) (Line, error) {
	select {
	case l := <-lines:
		return l, nil
	case <-r.ended:
		return nil, r.cause
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *runner) Done() <-chan struct{} { return r.ended }
func (r *runner) Err() error            { return r.cause }
