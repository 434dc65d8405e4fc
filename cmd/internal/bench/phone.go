package bench

import (
	"context"
	"errors"
	"slices"
	"time"
)

// Sizes in octets of the apdu carrier's parts.
const (
	pcbSize, statusSize = 1, 2
	apduHeader          = 5 // CLA INS P1 P2, and Lc or Le
	commandPiece        = 247
	answerPiece         = 251
	emptyENC            = 1 + 3 + tagSize
)

// doorAnswer is what a door tells a badge.
const doorAnswer = `{"granted": true, "text": "Welcome, Ann"}`

func (b *bench) phones(ctx context.Context) error {
	var all series
	for _, c := range []struct {
		suite string
		apdus float64
	}{{"psk", 3}, {"cert", 5}} {
		kind := setup{suite: c.suite, carrier: "apdu"}
		err := b.withPair(ctx, kind, func(p *pair) error {
			taps, err := p.series(ctx, b.scaled(100), settle)
			if err != nil {
				return err
			}
			answer, err := p.answerAPDUs(ctx, b.scaled(20))
			least := phoneBound(kind, len(b.door.Certificate.Raw), len(b.badge.Certificate.Raw))
			b.add(figure(kind.String()+", median", taps.medianMillis(), "ms").against("air time", millis(least)).atMost(1.1))
			b.add(figure("from SELECT to open", float64(countAPDUs(taps.median().passages)), "APDUs").atMost(c.apdus))
			b.add(figure("the answer, acknowledged", float64(answer), "APDUs").atMost(1))
			all = append(all, taps...)
			return err
		})
		if err != nil {
			return err
		}
	}
	b.noteClock(all)
	linux := setup{suite: "cert", carrier: "llcp"}
	both := linux
	both.phonesToo = true
	return b.compare(ctx, "cert on llcp, beside apdu", both, "llcp alone", linux)
}

// countAPDUs counts the door's frames that are long enough to hold a command. Each of
// the carrier's fits one frame, and of discovery only SEL_REQ is as long.
func countAPDUs(tap []passage) (n int) {
	for _, p := range tap[discoveryFrames:] {
		if p.sender == door && p.size >= block(door, pcbSize+apduHeader).size {
			n++
		}
	}
	return n
}

// answerAPDUs has the door answer n taps. It returns the median of the APDUs that it
// took from open until the answer was acknowledged.
func (p *pair) answerAPDUs(ctx context.Context, n int) (int, error) {
	counts := make([]int, n)
	for i := range counts {
		c, err := p.open(ctx, 0, settleTime)
		if err != nil {
			return 0, err
		}
		if err := errors.Join(c.door.WriteMessage([]byte(doorAnswer)), c.close(ctx)); err != nil {
			return 0, err
		}
		t, err := c.tap()
		if err != nil {
			return 0, err
		}
		answered := false
		ack := slices.IndexFunc(c.visit.passages[len(t.passages):], func(p passage) bool {
			answered = answered || p.sender == door && p.size > len(doorAnswer)
			return answered && p.sender == badge && p.size >= block(badge, pcbSize+emptyENC+statusSize).size
		})
		if ack < 0 {
			return 0, errors.New("the door's answer was not acknowledged in the field")
		}
		counts[i] = countAPDUs(c.visit.passages[:len(t.passages)+ack]) - countAPDUs(t.passages)
	}
	slices.Sort(counts)
	return counts[(n-1)/2], nil
}

// phoneBound is [boundOf] for the apdu carrier, which stays at 106 kbit/s.
func phoneBound(kind setup, certA, certB int) time.Duration {
	const rats, ats, aid, version, le = 2, 5, 7, 1, 1
	frames := []frame{block(door, rats), block(badge, ats)}
	apdu := func(command, answer int) {
		frames = append(frames, block(door, pcbSize+apduHeader+command), block(badge, pcbSize+answer+statusSize))
	}
	apdu(aid+le, version)

	pdus := handshakePDUs(kind, 2*titleSize+len(service), certA, certB)
	for _, step := range [][2]int{{titleSize + 1 + len(service) + pdus[0], titleSize + pdus[1]}, {pdus[2], pdus[3]}} {
		body, answer := step[0], step[1]
		for ; body > commandPiece; body -= commandPiece {
			apdu(commandPiece, 0)
		}
		for command := body + le; answer > 0; command, answer = 0, answer-answerPiece {
			apdu(command, min(answer, answerPiece))
		}
	}
	return boundOf(kind, certA, certB).discovery + airTime(frames) - block(badge, 0).gap()
}
