package device

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
	"example.com/nfcsec/drivers/libnfc"
)

// A model is a kind of USB reader.
type model struct {
	name, family string
	modes        drivers.Mode
}

var (
	scl3711 = model{"SCM SCL3711", "pn53x_usb", drivers.Both}
	acr122u = model{"ACS ACR122U", "acr122_usb", drivers.Initiator}
)

// A fakeReader is one plugging of a reader. Like a real one, it can be opened twice.
type fakeReader struct {
	model
	socket  string
	number  int            // its USB address, and its number in the kernel
	holder  string         // a kernel module, or USBFS for another program
	refusal *drivers.Fault // of Open, though nothing shows
	opens   int
}

// A bench is a machine whose readers come and go.
type bench struct {
	t         testing.TB
	noLibnfc  bool
	kernelErr error

	mu      sync.Mutex
	readers []*fakeReader
	plugged int
}

func (b *bench) plug(socket string, m model, holder string) *fakeReader {
	b.mu.Lock()
	defer b.mu.Unlock()
	r := &fakeReader{model: m, socket: socket, number: b.plugged, holder: holder}
	b.readers, b.plugged = append(b.readers, r), b.plugged+1
	return r
}

func (b *bench) unplug(socket string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.readers = slices.DeleteFunc(b.readers, func(r *fakeReader) bool { return r.socket == socket })
}

func (r *fakeReader) kernelInfo() kernel.Info {
	path := "/sys/devices/usb1/" + r.socket
	return kernel.Info{
		Name: fmt.Sprint("nfc", r.number), Parent: path + "/" + r.socket + ":1.0", Module: r.holder, Modes: r.modes, USB: &kernel.USB{Path: path},
	}
}

func (r *fakeReader) inKernel() bool { return r.holder != "" && r.holder != USBFS }

func (b *bench) listKernel() (infos []kernel.Info, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.readers {
		if r.inKernel() && b.kernelErr == nil {
			infos = append(infos, r.kernelInfo())
		}
	}
	return infos, b.kernelErr
}

func (b *bench) listUSB() (infos []libnfc.Info, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.readers {
		info := libnfc.Info{
			Connstring: r.family + ":" + r.socket, Name: r.name, Socket: r.socket, Node: fmt.Sprintf("/dev/bus/usb/001/%03d", r.number+2),
			Holder: r.holder, Capabilities: drivers.Capabilities{Modes: r.modes},
		}
		if r.holder != "" {
			info.Fault = &drivers.Fault{Cause: "held by " + r.holder, Remedy: "stop it", Err: syscall.EBUSY}
		}
		infos = append(infos, info)
	}
	return infos, nil
}

type fakeDevice struct {
	*fakeReader
	bench  *bench
	driver string
	closed bool
}

func (*fakeDevice) Capabilities() drivers.Capabilities { return drivers.Capabilities{} }

func (d *fakeDevice) Close() error {
	d.bench.mu.Lock()
	defer d.bench.mu.Unlock()
	if !d.closed {
		d.closed = true
		d.opens--
	}
	return nil
}

func (b *bench) open(spec Spec, mode drivers.Mode) (drivers.Device, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.readers {
		viaKernel := spec == Spec{Kernel, r.socket + ":1.0"} || spec == Spec{Kernel, fmt.Sprint("nfc", r.number)}
		switch {
		case !viaKernel && spec != Spec{Libnfc, r.family + ":" + r.socket}:
			continue
		case viaKernel != r.inKernel(), r.holder == USBFS:
			return nil, &drivers.Fault{Cause: "held by " + r.holder, Remedy: "stop it", Err: syscall.EBUSY}
		case r.refusal != nil:
			return nil, r.refusal
		case r.opens > 0 || mode&^r.modes != 0:
			b.t.Errorf("%s was opened as %v with %d opens before", spec, mode, r.opens)
		}
		r.opens++
		return &fakeDevice{fakeReader: r, bench: b, driver: spec.Driver}, nil
	}
	return nil, &drivers.Fault{Cause: "absent", Remedy: "plug it in"}
}

func (b *bench) host() Host {
	return Host{ListKernel: b.listKernel, ListUSB: b.listUSB, Libnfc: !b.noLibnfc, Open: b.open}
}

// A site is a pool, and the devices that its readers have open.
type site struct {
	*Pool
	t        *testing.T
	requests []Request
	devices  map[string]*fakeDevice
}

func auto(name string, mode drivers.Mode) Request {
	return Request{Name: name, Spec: Spec{Driver: Auto}, Mode: mode}
}

func named(t *testing.T, name, device string) Request {
	spec, err := Parse(device)
	if err != nil {
		t.Fatal(err)
	}
	return Request{Name: name, Spec: spec, Mode: drivers.Initiator}
}

func newSite(t *testing.T, b *bench, requests ...Request) *site {
	b.t = t
	s := &site{Pool: NewPool(b.host(), nil), t: t, devices: map[string]*fakeDevice{}}
	s.configure(requests...)
	return s
}

func (s *site) configure(requests ...Request) {
	s.requests = requests
	s.Configure(requests)
}

// reopen does what the stack does after a fault.
func (s *site) reopen(name string) (*fakeDevice, error) {
	if d := s.devices[name]; d != nil {
		d.Close()
	}
	mode := s.requests[slices.IndexFunc(s.requests, func(r Request) bool { return r.Name == name })].Mode
	device, err := s.Opener(name)(s.t.Context(), mode)
	s.devices[name], _ = device.(*fakeDevice)
	return s.devices[name], err
}

func (s *site) wantOpen(name, driver, socket string) {
	s.t.Helper()
	if d, err := s.reopen(name); err != nil {
		s.t.Fatalf("%s: %v", name, err)
	} else if d.driver != driver || d.socket != socket {
		s.t.Fatalf("%s has %s through %s, want %s through %s", name, d.socket, d.driver, socket, driver)
	}
}

func (s *site) wantDown(name string, words ...string) {
	s.t.Helper()
	d, err := s.reopen(name)
	fault, ok := errors.AsType[*drivers.Fault](err)
	if !ok || fault.Remedy == "" {
		s.t.Fatalf("%s: got %+v and %v, want a fault with a remedy", name, d, err)
	}
	for _, word := range words {
		if !strings.Contains(fault.Cause+" "+fault.Remedy, word) {
			s.t.Errorf("%s: no %q in %q, %q", name, word, fault.Cause, fault.Remedy)
		}
	}
}
