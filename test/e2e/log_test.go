package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/test/rig"
	"example.com/nfcsec/test/testpki"
)

// A logPipe is a FIFO for a program's standard error, whose reader can stall, go and come back.
type logPipe struct {
	t      *testing.T
	path   string
	reader *os.File
	lines  *bufio.Reader
}

func newLogPipe(t *testing.T) *logPipe {
	l := &logPipe{t: t, path: filepath.Join(rig.Dir(t), "log")}
	must(t, syscall.Mkfifo(l.path, 0o600))
	l.listen()
	return l
}

func (l *logPipe) open(flags int) *os.File {
	f, err := os.OpenFile(l.path, flags, 0)
	must(l.t, err)
	l.t.Cleanup(func() { f.Close() })
	return f
}

func (l *logPipe) listen() {
	l.reader = l.open(os.O_RDONLY | syscall.O_NONBLOCK)
	must(l.t, l.reader.SetReadDeadline(time.Now().Add(rig.Patience)))
	l.lines = bufio.NewReader(l.reader)
}

func (l *logPipe) start(cmd *exec.Cmd) *rig.Process {
	cmd.Stderr = l.open(os.O_WRONLY)
	return rig.Start(l.t, cmd)
}

// until returns what follows text on the next line that has it.
func (l *logPipe) until(text string) string {
	l.t.Helper()
	for {
		line, err := l.lines.ReadString('\n')
		must(l.t, err)
		if _, rest, found := strings.Cut(line, text); found {
			return strings.TrimSpace(rest)
		}
	}
}

// fail closes the pipe's reading end, or fills the pipe.
func (l *logPipe) fail(how string) {
	if how == "closed" {
		must(l.t, l.reader.Close())
		return
	}
	fd, err := syscall.Open(l.path, syscall.O_WRONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	must(l.t, err)
	defer syscall.Close(fd)
	for !errors.Is(err, syscall.EAGAIN) {
		must(l.t, err)
		_, err = syscall.Write(fd, []byte{'\n'})
	}
}

var logFailures = []string{"stalled", "closed"}

// restartDoor starts the pair's door again with its log on a pipe.
func restartDoor(t *testing.T, pair *rig.Pair, env ...string) (log *logPipe, metrics string) {
	pair.Door.Stop()
	config, err := os.ReadFile(pair.Door.Config)
	must(t, err)
	testpki.WriteFile(t, pair.Door.Config, append([]byte("metrics = \"127.0.0.1:0\"\n"), config...))
	cmd := rig.Command(t, "nfcsecd", "--config", pair.Door.Config)
	cmd.Env = append(cmd.Environ(), env...)
	log = newLogPipe(t)
	pair.Door.Process = log.start(cmd)
	metrics = log.until(`"serving metrics" address=`)
	log.until("msg=listening")
	return log, metrics
}

func tapOnce(t *testing.T, pair *rig.Pair) {
	t.Helper()
	door, badge := connect(t, pair)
	must(t, door.WriteMessage([]byte("welcome")))
	must(t, errors.Join(door.Close(), badge.Close()))
}

func scrape(t *testing.T, address string) string {
	t.Helper()
	response, err := http.Get("http://" + address + "/metrics")
	must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(t, err)
	return string(page)
}

func TestTheDaemonOutlivesItsLog(t *testing.T) {
	each(t, logFailures, func(t *testing.T, how string) {
		pair := rig.StartPair(t, rig.Setup{Repeat: true})
		log, metrics := restartDoor(t, pair)
		log.fail(how)
		for range 3 {
			tapOnce(t, pair)
		}
		status := pair.Door.WaitStatus("the log's fault", func(s api.Status) bool { return s.LogFault != "" })
		shown := rig.Output(t, pair.Door.Nfcsec("status"))
		if how == "stalled" {
			wantText(t, shown, "the log cannot be written: whatever reads it has taken nothing for")
			for id := range 3 { // the queue has kept them
				wantText(t, log.until("msg=admitted"), fmt.Sprintf("channel=%d ", id+1))
			}
			status = pair.Door.WaitStatus("a sound log", func(s api.Status) bool { return s.LogFault == "" })
			if status.LogLost != 0 {
				t.Errorf("%d records are lost", status.LogLost)
			}
		} else {
			wantText(t, shown, "the log cannot be written", "broken pipe", "the log has lost")
			log.listen()
			tapOnce(t, pair)
			told := log.until(`msg="log records were lost" records=`)
			log.until("msg=admitted")
			status = pair.Door.WaitStatus("a sound log", func(s api.Status) bool { return s.LogFault == "" })
			if status.LogLost < 5 || told != fmt.Sprint(status.LogLost) {
				t.Errorf("the log tells of %s lost records, and the status of %d", told, status.LogLost)
			}
		}
		wantText(t, scrape(t, metrics), fmt.Sprintf("nfcsec_log_records_lost_total %d\n", status.LogLost))

		log.fail(how)
		tapOnce(t, pair)
		if status := pair.Door.Stop(); status != 0 {
			t.Errorf("exit status %d", status)
		}
	})
}

func TestTheTTPOutlivesItsLog(t *testing.T) {
	each(t, logFailures, func(t *testing.T, how string) {
		dir, address := rig.Dir(t), rig.FreeUDP(t)
		certificate, key := testpki.SelfSigned(t, "ttp").Write(dir, "ttp")
		policy := fmt.Sprintf("ttp_policy = \"required\"\nttp_certificate = %q\n", certificate)
		pair := rig.StartPair(t, rig.Setup{Repeat: true, Badge: policy, Door: policy + fmt.Sprintf("ttp_addresses = [%q]\n", address)})

		// It knows another CA, so it has a refusal to log for each tap.
		log := newLogPipe(t)
		ttp := log.start(rig.Command(t, "nfcsec-ttp", "--listen", address, "--metrics", "127.0.0.1:0", "--certificate", certificate, "--key", key,
			"--ca", testpki.WriteBundle(t, filepath.Join(dir, "ca.crt"), testpki.NewCA(t, "another"))))
		metrics := log.until(`"serving metrics" address=`)
		log.until("msg=listening")
		log.fail(how)
		ttp.Signal(syscall.SIGHUP)

		rig.Start(t, pair.Badge.Nfcsec("serve", "door", "--", "true"))
		door := rig.Start(t, pair.Door.Nfcsec("serve", "door", "--", "true"))
		door.Until("three verdicts", func() bool { return strings.Count(door.Log(), "the TTP refused") >= 3 })
		page := scrape(t, metrics)
		wantText(t, page, "nfcsec_ttp_log_records_lost_total ")
		if how == "closed" && strings.Contains(page, "nfcsec_ttp_log_records_lost_total 0\n") {
			t.Error("no record counts as lost")
		}
		if status := ttp.Stop(); status != 0 {
			t.Errorf("exit status %d", status)
		}
	})
}

func TestServeOutlivesItsLog(t *testing.T) {
	each(t, logFailures, func(t *testing.T, how string) {
		pair, log := rig.StartPair(t, rig.Setup{Repeat: true}), newLogPipe(t)
		serve := log.start(pair.Door.Nfcsec("serve", "door", "-v", "--max-commands=1", "--", "grep", "SigIgn", "/proc/self/status"))
		log.fail(how)
		for range 3 {
			var ignored uint64
			output, err := io.ReadAll(dial(t, pair.Badge))
			must(t, err)
			if _, err := fmt.Sscanf(string(output), "SigIgn: %x", &ignored); err != nil || ignored&(1<<(syscall.SIGPIPE-1)) != 0 {
				t.Errorf("the command must not ignore SIGPIPE, and says %q", output)
			}
		}
		if status := serve.Stop(); status != 0 {
			t.Errorf("exit status %d", status)
		}
	})
}

func TestASilentManagerAndSilentReadersHoldNothingUp(t *testing.T) {
	t.Parallel()
	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(rig.Dir(t), "notify")}
	manager, err := net.ListenUnixgram("unixgram", address)
	must(t, err)
	defer manager.Close()
	for sent := 1; sent > 0; { // until even a new sender finds no room
		filler, err := net.DialUnix("unixgram", nil, address)
		must(t, err)
		defer filler.Close()
		for sent = -1; err == nil; sent++ {
			must(t, filler.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
			_, err = filler.Write([]byte("x"))
		}
	}
	pair := rig.StartPair(t, rig.Setup{Repeat: true})
	log, metrics := restartDoor(t, pair, "NOTIFY_SOCKET="+address.Name, "WATCHDOG_USEC=400000")

	// These ask, and never read.
	ask := func(network, address, route string, times int) {
		conn, err := net.Dial(network, address)
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		fmt.Fprint(conn, strings.Repeat("GET "+route+" HTTP/1.1\r\nHost: x\r\n\r\n", times))
	}
	ask("tcp", metrics, "/metrics", 1000)
	ask("unix", pair.Door.Socket, "/v1/status", 1000)
	ask("unix", pair.Door.Socket, "/v1/events", 1)

	tapOnce(t, pair)
	pair.Door.Signal(syscall.SIGHUP)
	log.until("msg=reloaded")
	tapOnce(t, pair)
	if status := pair.Door.Stop(); status != 0 {
		t.Errorf("exit status %d", status)
	}
}

func TestAProgramThatIsStuckStillEndsAfterSIGTERM(t *testing.T) {
	t.Parallel()
	pair, output := rig.StartPair(t, rig.Setup{}), newLogPipe(t)
	output.fail("stalled")
	cmd := pair.Door.Nfcsec("status")
	cmd.Stdout = output.open(os.O_WRONLY)
	status := rig.Start(t, cmd)
	status.Until("its write", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/syscall", status.PID()))
		for _, thread := range threads {
			if call, _ := os.ReadFile(thread); strings.HasPrefix(string(call), fmt.Sprint(syscall.SYS_WRITE, " 0x1 ")) {
				return true
			}
		}
		return false
	})
	status.Signal(syscall.SIGTERM)
	wantExit(t, status, 1, "gave up 12s after the signal")
}
