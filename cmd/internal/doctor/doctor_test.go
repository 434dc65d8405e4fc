package doctor

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/drivers/libnfc"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/test/rig"
)

// A patient is a machine made of files in a folder.
type patient struct {
	Machine
	t       *testing.T
	usb     []libnfc.Info
	devices []kernel.Info
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPatient(t *testing.T) *patient {
	p := &patient{t: t, Machine: Machine{
		Root: rig.Dir(t), Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC),
		User: User{Name: "door", UID: os.Geteuid() + 1, Groups: []int{54321}, NetAdmin: true},
	}}
	p.Socket = p.path("d.sock")
	p.Host = device.Host{
		Libnfc:  true,
		ListUSB: func() ([]libnfc.Info, error) { return p.usb, nil },
		ListKernel: func() ([]kernel.Info, error) {
			if p.devices == nil {
				return nil, &drivers.Fault{Err: kernel.ErrNoNFC}
			}
			return p.devices, nil
		},
		Open: func(spec device.Spec, _ drivers.Mode) (drivers.Device, error) {
			t.Errorf("%s was opened", spec)
			return nil, os.ErrInvalid
		},
	}
	return p
}

func (p *patient) file(path, content string, mode os.FileMode) {
	check(p.t, os.MkdirAll(filepath.Dir(p.path(path)), 0o755))
	check(p.t, os.WriteFile(p.path(path), []byte(content+"\n"), mode))
	check(p.t, os.Chmod(p.path(path), mode))
}

const node = "/dev/bus/usb/001/005"

// plug attaches an SCL3711 that anyone may open.
func (p *patient) plug(holder string) {
	p.file("/sys/bus/usb/devices/1-2/idVendor", "04e6", 0o644)
	p.file("/sys/bus/usb/devices/1-2/idProduct", "5591", 0o644)
	p.file(node, "", 0o666)
	p.usb = []libnfc.Info{{
		Connstring: "pn53x_usb:1-2", Name: "SCM SCL3711", Socket: "1-2", Node: p.path(node), Holder: holder,
		Capabilities: drivers.Capabilities{Modes: drivers.Both},
	}}
	if holder == "pn533_usb" {
		p.devices = []kernel.Info{{Name: "nfc0", Parent: "/1-2/1-2:1.0", Module: holder, Modes: drivers.Both, USB: &kernel.USB{Path: "/1-2"}}}
	}
}

func (p *patient) run(name, holding string) {
	p.file("/proc/99999999/comm", name, 0o644)
	if holding != "" {
		check(p.t, os.Mkdir(p.path("/proc/99999999/fd"), 0o755))
		check(p.t, os.Symlink(holding, p.path("/proc/99999999/fd/3")))
	}
}

// serve stands in for a daemon with the given status.
func (p *patient) serve(status client.Status) {
	listener, err := net.Listen("unix", p.Socket)
	check(p.t, err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(status) })}
	go func() { _ = server.Serve(listener) }()
	p.t.Cleanup(func() { server.Close() })
}

func (p *patient) serveReader(r client.ReaderStatus) {
	r.Name = "front"
	p.serve(client.Status{Readers: []client.ReaderStatus{r}})
}

func specs(t *testing.T, devices ...string) (all []device.Spec) {
	for _, text := range devices {
		spec, err := device.Parse(text)
		check(t, err)
		all = append(all, spec)
	}
	return all
}

func TestDoctorNamesEachProblemAndItsRemedy(t *testing.T) {
	const serial = "libnfc:pn532_uart:/dev/null" // a character device that anyone may open
	for _, c := range []struct {
		name     string
		set      func(*patient)
		named    []string
		problems int
		words    []string
	}{
		{"a free reader", func(p *patient) { p.plug("") }, nil, 0, []string{"libnfc:pn53x_usb:1-2", "llcp,dep", "Nothing needs mending"}},
		{"no reader", func(*patient) {}, nil, 1, []string{"no reader is attached", "no NFC support"}},
		{"the kernel has it", func(p *patient) { p.plug("pn533_usb") }, nil, 0, []string{"kernel:1-2:1.0", "the kernel's pn533_usb module"}},
		{"the kernel has it, and libnfc is named", func(p *patient) { p.plug("pn533_usb") }, []string{"libnfc:usb"}, 1,
			[]string{`set device = "kernel:1-2:1.0"`}},
		{"pcscd has it", func(p *patient) { p.plug("usbfs"); p.run("pcscd", p.path(node)) }, nil, 1,
			[]string{`held by "pcscd" (process 99999999)`, stopPCSC}},
		{"pcscd hides its descriptors", func(p *patient) { p.plug("usbfs"); p.run("pcscd", "") }, nil, 1, []string{`probably "pcscd"`, stopPCSC}},
		{"a hidden program has it", func(p *patient) { p.plug("usbfs") }, nil, 1, []string{"another program", "sudo fuser -v"}},
		{"a program with a hostile name has it", func(p *patient) { p.plug("usbfs"); p.run("a\x1b[2J", p.path(node)) }, nil, 1,
			[]string{`"a\x1b[2J"`, "sudo kill 99999999"}},
		{"not permitted", func(p *patient) { p.plug(""); p.file(node, "", 0o600) }, nil, 1, []string{
			"user door is not permitted", node + " (group ", `ATTR{idVendor}=="04e6", ATTR{idProduct}=="5591", GROUP="54321", MODE="0660"`, localRules,
		}},
		{"permitted by a further group", func(p *patient) {
			p.plug("")
			p.file(node, "", 0o660)
			p.User.Groups = append(p.User.Groups, os.Getegid())
		}, nil, 0, nil},
		{"the package's rule is not applied", func(p *patient) { p.plug(""); p.file(node, "", 0o600); p.User.Packaged = true }, nil, 2,
			[]string{"94-nfcsec.rules", "udevadm trigger", "systemctl enable --now nfcsecd.socket"}},
		{"no driver", func(p *patient) { p.plug(""); p.Libnfc = false }, nil, 1, []string{"modprobe pn533_usb", "-tags libnfc"}},
		{"no capability", func(p *patient) { p.plug("pn533_usb"); p.User.NetAdmin = false }, nil, 1, []string{"setcap cap_net_admin"}},
		{"rfkill", func(p *patient) { p.plug("pn533_usb"); p.file("/sys/class/nfc/nfc0/rfkill3/soft", "1", 0o644) }, nil, 1,
			[]string{"sudo rfkill unblock nfc"}},
		{"neard", func(p *patient) { p.plug("pn533_usb"); p.run("neard", "") }, nil, 1, []string{"disable --now neard"}},
		{"a blacklist", func(p *patient) { p.plug(""); p.file("/etc/modprobe.d/a.conf", "# no\nblacklist pn533_usb", 0o644) }, nil, 0,
			[]string{"a.conf keeps the kernel's NFC modules from loading"}},
		{"the clock", func(p *patient) { p.plug(""); p.Now = time.Unix(0, 0) }, nil, 1, []string{"1970-01-01", "set-ntp"}},
		{"a serial reader", func(*patient) {}, []string{serial}, 0, []string{serial}},
		{"a login prompt", func(p *patient) { p.run("agetty", "/dev/null") }, []string{serial + ":9600"}, 1, []string{"serial-getty@null.service"}},
		{"a wrong path", func(*patient) {}, []string{serial + "0"}, 1, []string{"there is no /dev/null0"}},
		{"an absent reader", func(p *patient) { p.plug("") }, []string{"kernel:nfc0"}, 1, []string{"no attached reader matches kernel:nfc0"}},
		{"a stale socket", func(p *patient) {
			p.plug("")
			listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: p.Socket})
			check(p.t, err)
			listener.SetUnlinkOnClose(false)
			listener.Close()
		}, nil, 1, []string{"is stale", "rm -- /"}},
		{"a file for a socket", func(p *patient) { p.plug(""); p.file("d.sock", "", 0o644) }, nil, 1, []string{"is not a socket"}},
		{"our daemon has it", func(p *patient) {
			p.plug("usbfs")
			p.serveReader(client.ReaderStatus{Device: "auto", Found: "libnfc:pn53x_usb:1-2", Up: true})
		}, nil, 0, []string{`nfcsecd, as "front"`}},
		{"our daemon has no need of it", func(p *patient) {
			p.plug("usbfs")
			p.serveReader(client.ReaderStatus{Device: serial, Up: true})
		}, []string{serial}, 0, []string{"held by another program", `nfcsecd, as "front"`}},
		{"our daemon cannot see who has it", func(p *patient) {
			p.plug("usbfs")
			p.run("pcscd", p.path(node))
			p.serveReader(client.ReaderStatus{Device: "auto", Cause: "busy\n", Remedy: "find it"})
		}, nil, 2, []string{`"front" is down: busy\n`, "remedy: find it", stopPCSC}},
		{"a service warns", func(p *patient) {
			p.serve(client.Status{Services: []api.ServiceStatus{{Name: "door", Warnings: []string{`the certificate "CN=a" ran out`, "the CRL ca.crl ran out: have the CA issue a new one, as with `nfcsec ca crl`"}}}})
		}, nil, 3, []string{"no reader configured", "nfcsec ca renew", "nfcsec ca crl"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := newPatient(t)
			c.set(p)
			report := Examine(t.Context(), p.Machine, specs(t, c.named...))
			text := report.String()
			if report.Problems() != c.problems || report.OK != (c.problems == 0) || strings.Contains(text, "\x1b") ||
				slices.ContainsFunc(c.words, func(word string) bool { return !strings.Contains(text, word) }) ||
				slices.ContainsFunc(report.Findings, func(f Finding) bool { return f.Level == Problem && f.Remedy == "" }) {
				t.Errorf("want %d problems, each with a remedy, and %q in:\n%s", c.problems, c.words, text)
			}
		})
	}
}

func TestADaemonThatHangsIsAProblem(t *testing.T) {
	p := newPatient(t)
	p.plug("")
	listener, err := net.Listen("unix", p.Socket)
	check(t, err)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if report := Examine(ctx, p.Machine, nil); report.OK || !strings.Contains(report.String(), "does not answer") {
		t.Error(report)
	}
}

func TestShellWord(t *testing.T) {
	for word, want := range map[string]string{"/run/a.sock": "/run/a.sock", "": "''", "a b": "'a b'", "a$(b)'c": `'a$(b)'\''c'`} {
		if got := printable.ShellWord(word); got != want {
			t.Errorf("%q became %s, want %s", word, got, want)
		}
	}
}

func TestRemediesAgreeWithThePackage(t *testing.T) {
	for file, word := range map[string]string{
		"94-nfcsec.rules": localRules, "sysusers.conf": "u " + packagedUser + " ",
		"nfcsecd.service": packagedConfig, "nfcsecd.socket": client.DefaultSocket,
	} {
		text, err := os.ReadFile(filepath.Join(rig.Root(t), "systemd", file))
		if err != nil || !strings.Contains(string(text), word) {
			t.Errorf("no %q in %s (%v)", word, file, err)
		}
	}
}
