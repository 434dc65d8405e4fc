package udp_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/dep"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/udp"
)

// A raw is an initiator that speaks in datagrams.
type raw struct {
	t *testing.T
	*net.UDPConn
	to netip.AddrPort
}

func newRaw(t *testing.T, address string) raw {
	return raw{t, socket(t), netip.MustParseAddrPort(address)}
}

func (r raw) say(texts ...string) {
	r.t.Helper()
	for _, text := range texts {
		if _, err := r.WriteToUDPAddrPort([]byte(text), r.to); err != nil {
			r.t.Fatal(err)
		}
	}
}

// ask says text, and holds the next datagram to a pattern, whose last group it returns.
func (r raw) ask(text, pattern string) string {
	r.t.Helper()
	r.say(text)
	buf := make([]byte, 1024)
	_ = r.SetReadDeadline(time.Now().Add(patience))
	n, err := r.Read(buf)
	match := regexp.MustCompile("^" + pattern + "$").FindStringSubmatch(string(buf[:n]))
	if match == nil {
		r.t.Fatalf("%s was answered with %q (%v), want %s", text, buf[:n], err, pattern)
	}
	return match[len(match)-1]
}

// link makes a link at 106A and uses it once. It returns the target's NFCID1.
func (r raw) link() string {
	r.t.Helper()
	r.ask("106A 26", "106A 0101")
	uid := r.ask("106A 9320", "106A (08.{8})")
	r.ask("106A 9370"+uid, "106A 40")
	r.ask("106A f011d4000011223344556677889900000030", "106A f012d501.{20}0000000830")
	r.ask("106A f005d40600aa", "106A f005d50700aa")
	return uid
}

func TestTargetDatagrams(t *testing.T) {
	r := newRaw(t, echoTarget(t))
	r.say("", "junk", "106A zz", "106B 050010", "212F 060012fc0000", "106A 93700102030404", "106A f004d40600", "RFOFF")
	r.ask("424F 0600ffff0100", "424F 140101fe.{12}0{16}ffff")
	id := r.ask("212F 0600ffff0000", "212F 1201(01fe.{12})0{16}")
	r.ask("212F 11d400"+id+"535400000030", "212F 12d501"+id+".{4}0000000830")
	r.ask("212F 06d404001203", "212F 04d50500")
	r.say("212F 05d40600bb", "424F 09d40600bb", "424F", "424F 05d40600b")
	r.ask("424F 05d40600aa", "424F 05d50700aa")
	r.ask("424F 03d40a", "424F 03d50b")
	r.say("RFOFF")
	if first, second := r.link(), r.link(); first == second {
		t.Errorf("two taps had the NFCID1 %s", first)
	}
}

func TestOneRequestIsEnoughToStartAgain(t *testing.T) {
	r := newRaw(t, echoTarget(t))
	r.link()
	r.link()
	r.ask("106A f011d4009988776655443322110000000030", "106A f012d501.*")
	r.ask("106A f006d404001203", "106A f004d50500")
	r.ask("106A f011d4000011223344556677889900000030", "106A f012d501.*")
}

func TestTargetIgnoresOthersUntilItsPeerHasGone(t *testing.T) {
	address := echoTarget(t)
	first, second := newRaw(t, address), newRaw(t, address)
	first.link()
	second.say("RFOFF", "106A f005d40601bb", "106A f003d40a", "junk", "212F 0600ffff0000", "106A f011d4009988776655443322110000000030")
	first.ask("106A f005d40601cc", "106A f005d50701cc")
	first.Close() // as if killed: no RFOFF
	second.link()
}

func TestTargetTellsItsInitiatorThatItLeft(t *testing.T) {
	r := newRaw(t, echoTarget(t))
	r.link()
	r.ask("106A f007d40601"+hex.EncodeToString([]byte("bye")), "RFOFF")
	r.ask("106A f004d40680", "RFOFF")
}

// card answers each datagram in the table with those, parted by commas, beside it.
// It passes on the ones that are not there.
func card(t *testing.T, answers map[string]string) (address string, others <-chan string) {
	conn, unknown := socket(t), make(chan string, 100)
	context.AfterFunc(t.Context(), func() { conn.Close() })
	background(t, func(context.Context) {
		for buf := make([]byte, 1024); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			answer, ok := answers[string(buf[:n])]
			if !ok {
				unknown <- string(buf[:n])
				continue
			}
			for text := range strings.SplitSeq(answer, ",") {
				_, _ = conn.WriteToUDPAddrPort([]byte(text), from)
			}
		}
	})
	return conn.LocalAddr().String(), unknown
}

func TestDiscovery(t *testing.T) {
	typeA := func(selRes string) map[string]string {
		return map[string]string{
			"106A 26":   "junk,212F 0000,106A 4400,106A 4400",
			"106A 9320": "106A 88010203ff,106A 8801020388", "106A 93708801020388": "106A 04",
			"106A 9520": "106A 0405060700", "106A 95700405060700": "106A " + selRes,
			"106A 9720": "106A 0405060700", "106A 97700405060700": "106A " + selRes,
		}
	}
	for name, c := range map[string]struct {
		rate    drivers.Rate
		answers map[string]string
		nfcid2  string
		want    error
	}{
		"a long NFCID1":     {drivers.Rate106, typeA("60"), "", nil},
		"a bank card":       {drivers.Rate106, typeA("20"), "", drivers.ErrNotDEP},
		"an endless NFCID1": {drivers.Rate106, typeA("44"), "", drivers.ErrNotDEP},
		"a type 1 tag":      {drivers.Rate106, map[string]string{"106A 26": "106A 000c"}, "", drivers.ErrNotDEP},
		"type F":            {drivers.Rate424, map[string]string{"424F 0600ffff0000": "424F 0201,424F 120101fe40bedb20d20c0000000000000000"}, "01fe40bedb20d20c", nil},
		"a transit card":    {drivers.Rate212, map[string]string{"212F 0600ffff0000": "212F 1201012e40bedb20d20c0000000000000000"}, "", drivers.ErrNotDEP},
	} {
		t.Run(name, func(t *testing.T) {
			address, _ := card(t, c.answers)
			contact, err := poll(testContext(t), open(t, address, drivers.Initiator), c.rate)
			if !errors.Is(err, c.want) || hex.EncodeToString(contact.NFCID2) != c.nfcid2 || err == nil && contact.Rate != c.rate {
				t.Errorf("got %+v, %v", contact, err)
			}
		})
	}
}

func TestPollCardTakesWhatOffersISODEP(t *testing.T) {
	for selRes, want := range map[string]string{"20": "true <nil>", "60": "true <nil>", "40": "false <nil>", "08": "false not an NFC-DEP peer"} {
		address, _ := card(t, map[string]string{
			"106A 26": "106A 0400", "106A 9320": "106A 0801020308", "106A 93700801020308": "106A " + selRes,
		})
		ctx, r := testContext(t), open(t, address, drivers.Initiator)
		contact, err := r.PollCard(ctx)
		for errors.Is(err, drivers.ErrTimeout) {
			contact, err = r.PollCard(ctx)
		}
		if got := fmt.Sprint(contact.Card, err); !strings.HasPrefix(got, want) {
			t.Errorf("SEL_RES %s: got %s, want %s", selRes, got, want)
		}
	}
}

func TestCardDatagrams(t *testing.T) {
	address := freeAddress(t)
	radio := open(t, address, drivers.Target)
	background(t, func(ctx context.Context) { // it echoes each block, but leaves at 02 ff
		for ctx.Err() == nil {
			block, err := radio.ListenAsCard(ctx, patience)
			for err == nil && string(block) != "\x02\xff" && radio.Respond(ctx, block) == nil {
				block, err = radio.Receive(ctx, patience)
			}
		}
	})
	r := newRaw(t, address)
	r.say("212F 0600ffff0000", "106A f011d4000011223344556677889900000030", "106A 02aa")
	r.ask("106A 26", "106A 0400")
	r.ask("106A 9370"+r.ask("106A 9320", "106A (08.{8})"), "106A 20")
	r.ask("106A e080", "106A e080")
	r.say("106A 52", "212F 0600ffff000f") // probes
	r.ask("106A 02"+strings.Repeat("ab", 253), "106A 02(ab){253}")
	r.ask("106A 02ff", "RFOFF")
	r.ask("106A b2", "RFOFF")
	r.ask("106A 52", "106A 0400")
}

func TestOnlyATargetThatHasResetAnswersAProbe(t *testing.T) {
	for _, rate := range rates {
		address, ctx := freeAddress(t), testContext(t)
		target, r := open(t, address, drivers.Target), open(t, address, drivers.Initiator)
		linked, reset := context.WithCancel(ctx)
		background(t, func(ctx context.Context) {
			echo(linked, target)
			_, _, _ = target.Listen(ctx, patience)
		})
		contact, err := poll(ctx, r, rate)
		if err != nil {
			t.Fatal(err)
		}
		cfg := patient
		cfg.Rate = rate
		l, err := dep.Activate(ctx, r, contact, cfg)
		for i := 0; i < 2 && err == nil; i++ {
			if answered, err := r.Probe(ctx); answered || err != nil {
				t.Fatalf("%v: a target in a link answered: %v", rate, err)
			}
			if err = l.Send(ctx, []byte("still there")); err == nil {
				_, _, err = l.Receive(ctx)
			}
		}
		reset()
		for answered := false; !answered && err == nil; {
			answered, err = r.Probe(ctx)
		}
		if err != nil {
			t.Errorf("%v: %v", rate, err)
		}
	}
}

func TestRFOFFEndsAPoll(t *testing.T) {
	address, _ := card(t, map[string]string{"106A 26": "RFOFF,106A 000c"}) // a poll that waited on would find a tag
	if _, err := open(t, address, drivers.Initiator).Poll(testContext(t), drivers.Rate106); !errors.Is(err, drivers.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestInitiatorDatagrams(t *testing.T) {
	address, others := card(t, map[string]string{
		"212F 0600ffff0000": "212F 120101fe40bedb20d20c0000000000000000",
		"106A f004d40600":   "212F 04d50701,424F 04d50700,424F 05d50700,424F,424F 04d50780,RFOFF",
	})
	ctx, r := testContext(t), open(t, address, drivers.Initiator)
	if _, err := poll(ctx, r, drivers.Rate212); err != nil {
		t.Fatal(err)
	}
	if err := r.SetRate(ctx, drivers.Rate106, drivers.Rate424); err != nil {
		t.Fatal(err)
	}
	if _, err := r.Exchange(ctx, make([]byte, 255), patience); !errors.Is(err, drivers.ErrProtocol) {
		t.Errorf("a frame of 255 octets: %v", err)
	}
	if frame, err := r.Exchange(ctx, []byte{0xD4, 6, 0}, patience); string(frame) != "\xd5\x07\x00" {
		t.Errorf("got %x, %v", frame, err)
	}
	for i, want := range []error{drivers.ErrDamaged, drivers.ErrDamaged, nil, drivers.ErrLost} {
		if _, err := r.Await(ctx, patience); !errors.Is(err, want) {
			t.Errorf("frame %d: %v, want %v", i, err, want)
		}
	}
	if _, err := r.Await(ctx, time.Millisecond); !errors.Is(err, drivers.ErrTimeout) {
		t.Errorf("silence: %v", err)
	}
	r.Close()
	select {
	case text := <-others:
		if text != "RFOFF" {
			t.Errorf("Close sent %q", text)
		}
	case <-ctx.Done():
		t.Error("Close did not drop the field")
	}
}

func TestTargetThatIsNotThere(t *testing.T) {
	ctx, address := testContext(t), freeAddress(t)
	r := open(t, address, drivers.Initiator)
	for _, rate := range rates {
		if _, err := r.Poll(ctx, rate); !errors.Is(err, drivers.ErrTimeout) {
			t.Errorf("nobody at %v: %v", rate, err)
		}
	}
	for range 2 { // the second target is the first, started again
		target := open(t, address, drivers.Target)
		background(t, func(ctx context.Context) { echo(ctx, target) })
		l := activate(ctx, t, r, drivers.Rate106)
		roundTrip(ctx, t, l, []byte("hello"))
		target.Close()
		if err := l.Send(ctx, nil); !errors.Is(err, drivers.ErrLost) {
			t.Errorf("the target has gone: %v", err)
		}
	}
}

func TestOpenFaults(t *testing.T) {
	held := socket(t).LocalAddr().String()
	for address, remedy := range map[string]string{
		held: "ss -ulpn", "127.0.0.1": "udp:127.0.0.1:54321", ":54321": "udp:", "127.0.0.1:0": "udp:", "127.0.0.1:99999": "udp:",
	} {
		_, err := udp.Open(address, drivers.Target)
		if f, ok := errors.AsType[*drivers.Fault](err); !ok || !strings.Contains(f.Cause, address) || !strings.Contains(f.Remedy, remedy) {
			t.Errorf("%s: %#v", address, err)
		}
	}
	if _, _, err := open(t, held, drivers.Both).Listen(t.Context(), time.Hour); !errors.Is(err, drivers.ErrTimeout) {
		t.Errorf("mode Both on a held address: %v", err)
	}
	if _, _, err := open(t, held, drivers.Initiator).Listen(t.Context(), time.Hour); !isFault(err) {
		t.Errorf("an initiator that listens: %v", err)
	}
}

func isFault(err error) bool {
	_, ok := errors.AsType[*drivers.Fault](err)
	return ok
}

func TestBlockedCallsReturn(t *testing.T) {
	r := open(t, freeAddress(t), drivers.Target)
	for n := range 50 {
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(n)*20*time.Microsecond)
		_, _, err := r.Listen(ctx, time.Hour)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("after its context: %v", err)
		}
		if _, _, err := r.Listen(t.Context(), time.Microsecond); !errors.Is(err, drivers.ErrTimeout) {
			t.Fatalf("under the next context: %v", err)
		}
	}
	time.AfterFunc(5*time.Millisecond, func() { r.Close() })
	for range 2 {
		if _, _, err := r.Listen(t.Context(), time.Hour); !isFault(err) {
			t.Errorf("after Close: %v", err)
		}
	}
}
