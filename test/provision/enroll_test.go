//go:build interop

package provision

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
	"example.com/nfcsec/test/rig"
)

// An enrolment is nfcsec enroll at work on a simulated field. The real app meets it in android/.
type enrolment struct {
	shell
	*rig.Process
	field, code string
	keyboard    io.Writer
}

// enroll starts line, in which %s stands for the command.
func (s shell) enroll(line string) enrolment {
	e := enrolment{shell: s, field: "udp:" + rig.FreeUDP(s.t)}
	cmd := s.command("exec " + fmt.Sprintf(line, "nfcsec enroll badge-7 --device "+e.field))
	e.keyboard, _ = cmd.StdinPipe()
	e.Process = rig.Start(s.t, cmd)
	e.WaitFor("nobody else")
	e.code = regexp.MustCompile(`Code: (\S+)`).FindStringSubmatch(e.Stdout())[1]
	return e
}

// tap asks for a badge with a new key, and confirms it if it is told to.
func (e enrolment) tap(confirm bool) {
	t := e.t
	key := sha256.Sum256([]byte("nfcsec enrolment 1\x00" + strings.ReplaceAll(e.code, "-", "")))
	spec, _ := device.Parse(e.field)
	open := func(_ context.Context, mode drivers.Mode) (drivers.Device, error) {
		return device.Local().Open(spec, mode)
	}
	phone, err := stack.New(stack.Config{
		Readers:  []stack.Reader{{Name: "phone", Mode: drivers.Target, Carrier: stack.APDU, Open: open}},
		Services: []stack.Service{{Name: "nfcsec-enroll", Role: sec.Recipient, Security: &sec.Config{Suites: []sec.Suite{sec.PSK}, PSK: key[:]}}},
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer phone.Close()
	request := e.run(fmt.Sprintf(phoneRequest, "phone"), "openssl req -in phone.csr -outform DER")
	channel, err := phone.Open(t.Context(), "nfcsec-enroll")
	if err != nil {
		t.Fatal(err)
	}
	_ = channel.Send(t.Context(), []byte("\x01"+request))
	if bundle, err := channel.Receive(t.Context()); err != nil || !strings.HasPrefix(string(bundle), "\x02nfcsec\x01\x01\x00\x04door\x02\x00\x06door-*") {
		t.Fatalf("%q, %v", bundle, err)
	}
	if confirm {
		list := e.list("nfcsec ca list")
		sum := sha256.Sum256([]byte(e.run("openssl x509 -outform DER -in ca/newcerts/" + list[len(list)-1].Serial + ".pem")))
		_ = channel.Send(t.Context(), append([]byte{3}, sum[:]...))
		channel.Wait()
	}
}

func (e enrolment) ends(status int, statuses string, texts ...string) {
	e.t.Helper()
	got, register := e.Wait(), ""
	for _, entry := range e.list("nfcsec ca list") {
		register += entry.Status[:1]
	}
	for _, text := range texts {
		if output := e.Stdout() + e.Log(); got != status || register != statuses || !strings.Contains(output, text) {
			e.t.Fatalf("want status %d, the register %s and %q; got %d, %s and:\n%s", status, statuses, text, got, register, output)
		}
	}
}

func TestEnrollOnePhoneAfterAnother(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init")
	e := s.enroll("%s")
	e.tap(true)
	e.ends(0, "v", "has stored its badge")
	s.expect("grep -rF -e "+e.code+" -e "+strings.ReplaceAll(e.code, "-", "")+" .", 1)

	// The old phone keeps its badge until the new one has confirmed its own.
	e = s.enroll("%s --revoke-old")
	e.tap(false)
	e.Signal(syscall.SIGINT)
	e.ends(1, "vv", "never confirmed")
	s.run(e.Log()[strings.LastIndex(e.Log(), "nfcsec ca revoke"):])

	e = s.enroll("%s --revoke-old")
	e.tap(true)
	e.ends(0, "rrv", "It is revoked")

	e = s.enroll("%s")
	e.tap(true)
	e.ends(0, "rrvv", "To revoke it:")

	e = s.enroll("script -qec '%s' /dev/null") // at a terminal
	e.tap(true)
	_, _ = io.WriteString(e.keyboard, "\nyes\n")
	e.ends(0, "rrvrv", "Revoke it now?")
}

func TestACameraReadsTheCode(t *testing.T) {
	s := newShell(t)
	s.run("nfcsec ca init")
	e := s.enroll("%s")
	drawn, _, _ := strings.Cut(e.Stdout(), "\nCode:")
	const scale = 4
	var rows []string
	for line := range strings.Lines(drawn) {
		for _, dark := range []string{"█▀", "█▄"} {
			row := ""
			for _, r := range strings.TrimSuffix(line, "\n") {
				row += strings.Repeat(map[bool]string{true: "\x00", false: "\xff"}[strings.ContainsRune(dark, r)], scale)
			}
			rows = append(rows, strings.Repeat(row, scale))
		}
	}
	picture := fmt.Sprintf("P5 %d %d 255\n%s", len(rows[0])/scale, len(rows)*scale, strings.Join(rows, ""))
	if err := os.WriteFile(filepath.Join(s.dir, "code.pgm"), []byte(picture), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := s.run("zbarimg -q --nodbus --raw code.pgm"); got != "nfcsec://enroll/"+e.code+"\n" {
		t.Errorf("ZBar reads %q in:\n%s", got, e.Stdout())
	}
	e.Signal(syscall.SIGINT)
	e.ends(1, "", "no certificate was issued")
}

func TestEnrollShowsNoCodeThatCannotWork(t *testing.T) {
	s := newShell(t)
	s.expect("nfcsec enroll badge-7", 2, "there is no CA")
	s.run("nfcsec ca init")
	s.expect("nfcsec enroll badge-7 --device kernel:nfc0", 2, "pcsc")
	s.expect("nfcsec enroll badge-7 --device libnfc:pn532_uart:/absent", 1, "remedy:", "--bundle")
}
