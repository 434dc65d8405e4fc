package carrier

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/nfcsec/drivers"
)

const (
	cardTitle = "00112233445566778899"
	goOn      = "80c20001"
	askAPDU   = goOn + "00"
)

// A dialogue is a reader that has selected a card, which the test plays.
type dialogue struct {
	t      *testing.T
	card   wire
	reader *apduReader
}

// converse runs a test, ends the link, and returns the reader's reports.
func converse(t *testing.T, test func(*dialogue)) (reports []error) {
	synctest.Test(t, func(t *testing.T) {
		d := &dialogue{t: t, card: newWire()}
		d.reader = newAPDUReader(d.card, Config{
			Protocol: testProtocol, Unsuitable: func(_ string, err error) { reports = append(reports, err) },
		})
		defer d.reader.Close()
		test(d)
	})
	return reports
}

// dial opens a line, and queues an ACT_REQ of that many octets.
func (d *dialogue) dial(octets int) Line {
	l, err := d.reader.Dial(d.t.Context(), "door")
	if err != nil {
		d.t.Fatal(err)
	}
	_ = l.Send(bytes.Repeat([]byte{0x10}, octets))
	return l
}

// expect takes a command that starts as given, and must come in time.
func (d *dialogue) expect(start string, within time.Duration) {
	d.t.Helper()
	select {
	case got := <-d.card.out:
		if !bytes.HasPrefix(got, unhex(d.t, start)) {
			d.t.Fatalf("the card got %x, want %s", got, start)
		}
	case <-time.After(within + time.Nanosecond):
		d.t.Fatalf("the card did not get %s within %v", start, within)
	}
}

func (d *dialogue) answer(response string) { d.card.in <- unhex(d.t, response) }

func (d *dialogue) step(start string, within time.Duration, response string) {
	d.t.Helper()
	d.expect(start, within)
	d.answer(response)
}

func TestACardThatOwesAPDUIsAskedWithin25msAndOneThatOwesNoneIsStillHeard(t *testing.T) {
	converse(t, func(d *dialogue) {
		l := d.dial(2)
		d.step("80c20101", 0, cardTitle+"9000")
		for range 20 {
			d.step(askAPDU, 25*time.Millisecond, "9000")
		}
		d.step(askAPDU, 25*time.Millisecond, "11 9000")
		d.step(askAPDU, time.Second, "16 9000")
		if first, second := <-l.Inbox().PDUs, <-l.Inbox().PDUs; first[0] != 0x11 || second[0] != 0x16 {
			d.t.Errorf("the PDUs are %x and %x", first, second)
		}
	})
}

func TestEachAttemptOfAServiceBeginsTheSameLine(t *testing.T) {
	converse(t, func(d *dialogue) {
		for range maxLines + 1 {
			l := d.dial(2)
			d.step("80c20101", 0, cardTitle+"16 9000")
			<-l.Inbox().PDUs
			l.Close()
		}
	})
}

// A locked phone turns one suite away and takes the ACT_REQ of the next. Then the Sender's app leaves.
func TestATMNWithdrawsTheSuiteThatFollowedAnError(t *testing.T) {
	for _, response := range []string{"9000", "11 9000"} {
		converse(t, func(d *dialogue) {
			l := d.dial(2)
			d.step("80c20101", 0, cardTitle+"1f 9000")
			<-l.Inbox().PDUs
			_ = l.Send([]byte{0x10, 0x03})
			d.expect(goOn+"02 1003", 0)
			_ = l.Send([]byte{0x16})
			go l.Close()
			synctest.Wait()
			d.answer(response)
			d.step(goOn+"01 16", 0, "9000")
		})
	}
}

func TestACardThatBreaksTheRulesOfPiecesGetsNothingMore(t *testing.T) {
	for _, responses := range [][]string{{"11 9000"}, {"11 6101"}, {"9000", cardTitle + "6101", "9000"}} {
		converse(t, func(d *dialogue) {
			in := d.dial(maxCommandPiece).Inbox()
			for _, response := range responses {
				d.step("", 0, response)
			}
			if synctest.Wait(); !errors.Is(in.Err, drivers.ErrProtocol) {
				d.t.Fatalf("after %q the line has the error %v", responses, in.Err)
			}
			d.dial(2)
			select {
			case got := <-d.card.out:
				d.t.Errorf("after %q the card got %x", responses, got)
			case <-time.After(time.Minute):
			}
		})
	}
}

func TestAPhoneThatLocksAfterSelectGetsOnlySelectUntilItAgrees(t *testing.T) {
	reports := converse(t, func(d *dialogue) {
		in := d.dial(2).Inbox()
		d.step("80c20101", 0, "6985")
		<-in.PDUs
		d.dial(2)
		for range 2 * maxRestarts {
			d.step(selectAPDU, askAgain, "6a82")
		}
		d.step(selectAPDU, askAgain, "01 9000")
		d.step("80c20101", 0, cardTitle+"11 9000")
	})
	if len(reports) != 1 || !strings.Contains(reports[0].Error(), "6A 82") {
		t.Errorf("the reports are %q", reports)
	}
}

func TestAStatusThatTheCardNeverGotOverIsReportedWhenTheLinkEnds(t *testing.T) {
	reports := converse(t, func(d *dialogue) {
		in := d.dial(2).Inbox()
		d.step("80c20101", 0, "6f00")
		<-in.PDUs
	})
	if len(reports) != 1 || !strings.Contains(reports[0].Error(), "6F 00") {
		t.Errorf("the reports are %q", reports)
	}
}

type failingCard struct {
	wire
	err error
}

func (c failingCard) Transmit(context.Context, []byte) ([]byte, error) { return nil, c.err }

func TestATerminalThatGivesUpOnACardKeepsItsWords(t *testing.T) {
	cause := fmt.Errorf("PC/SC error 80100016: %w", drivers.ErrTimeout)
	if err := selectApplication(t.Context(), failingCard{err: cause}); !errors.Is(err, ErrSilent) || !errors.Is(err, cause) {
		t.Errorf("the error is %q", err)
	}
}
