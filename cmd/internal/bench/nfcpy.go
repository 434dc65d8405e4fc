package bench

import (
	"bufio"
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

//go:embed nfcpy_peer.py
var nfcpyScript []byte

// An nfcpyLink is plain LLCP between two processes of nfcpy.
type nfcpyLink struct {
	port              *net.UDPConn
	initiator, target *script
}

// A script is a process that is talked to in lines.
type script struct {
	*process
	in  io.Writer
	out *bufio.Reader
}

// startNfcpy returns nil, and leaves a note, if no Python was named and the usual one lacks nfcpy.
func (b *bench) startNfcpy(ctx context.Context) (*nfcpyLink, error) {
	python := cmp.Or(b.Python, "python3")
	probe := exec.CommandContext(ctx, python, "-")
	probe.Stdin = strings.NewReader("import sys; del sys.path[0]; import nfc.llcp") // not from the working folder
	if err := probe.Run(); err != nil {
		const remedy = "python3 -m venv v && v/bin/pip install nfcpy && nfcsec bench --python v/bin/python"
		if b.Python != "" {
			return nil, fmt.Errorf("%s cannot import nfcpy (%w); try: %s", python, err, remedy)
		}
		b.notef("To set these beside nfcpy: %s", remedy)
		return nil, nil
	}
	if err := os.WriteFile(b.path("nfcpy_peer.py"), nfcpyScript, 0o600); err != nil {
		return nil, err
	}

	port, err := listenUDP()
	if err != nil {
		return nil, err
	}
	l, field := &nfcpyLink{port: port}, twinOf(port)
	start := func(role string) (*script, error) {
		return b.startScript(exec.CommandContext(ctx, python, b.path("nfcpy_peer.py"), field.Addr().String(), fmt.Sprint(field.Port()), role))
	}
	if l.target, err = start("target"); err == nil {
		l.initiator, err = start("initiator")
	}
	if err != nil {
		l.stop()
		return nil, err
	}
	return l, nil
}

// startScript waits for the script's first line.
func (s *site) startScript(cmd *exec.Cmd) (*script, error) {
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p, err := s.launch(cmd)
	if err != nil {
		return nil, err
	}
	started := &script{p, in, bufio.NewReader(out)}
	if _, err := started.out.ReadString('\n'); err != nil {
		p.stop()
		return nil, p.failure("exited")
	}
	return started, nil
}

func (l *nfcpyLink) stop() {
	for _, s := range []*script{l.initiator, l.target} {
		if s != nil {
			s.stop()
		}
	}
	l.port.Close()
}

// ask returns the times that answer a command.
func (s *script) ask(command ...any) (times samples, err error) {
	_, _ = fmt.Fprintln(s.in, command...) // if it has gone, no answer comes
	line, err := s.out.ReadString('\n')
	if err != nil {
		return nil, s.failure("exited")
	}
	for word := range strings.SplitSeq(strings.TrimSpace(line), " ") {
		nanoseconds, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("nfcpy's answer is no time: %w", err)
		}
		times = append(times, time.Duration(nanoseconds))
	}
	return times, nil
}

func (l *nfcpyLink) echo(n int) (samples, error) { return l.initiator.ask("echo", n, echoSize) }

func (l *nfcpyLink) stream(octets int) (float64, error) {
	times, err := l.initiator.ask("stream", octets)
	if err != nil {
		return 0, err
	}
	return kilobytesPerSecond(octets, times[0]), nil
}
