package device

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/drivers/kernel"
)

// A Request is what one configured reader asks of its hardware.
type Request struct {
	Name string
	Spec Spec
	// Mode lets the pool plan for a reader before it opens. Zero is no demand.
	Mode drivers.Mode
	// DEP is true on the dep carrier.
	DEP bool
	// APDU is true if apdu is among the carriers, and APDUAlone if it is the only one.
	APDU, APDUAlone bool
}

// A Pool opens the readers of one configuration, and sees to it that no two of
// them take the same hardware. Its methods may be called concurrently.
type Pool struct {
	host  Host
	log   *slog.Logger
	noNFC sync.Once

	mu    sync.Mutex // never held while a driver is called
	seats seats
}

// NewPool returns a pool with no readers. The logger may be nil.
func NewPool(host Host, log *slog.Logger) *Pool {
	return &Pool{host: host, log: cmp.Or(log, slog.New(slog.DiscardHandler))}
}

// Configure sets the readers, in the configuration's order. One whose device
// string is unchanged keeps its hardware, unless a new string names that: then it
// is closed, and looks for other hardware when it is opened again.
func (p *Pool) Configure(requests []Request) {
	var survey Survey
	if slices.ContainsFunc(requests, func(r Request) bool { return r.Spec.listed() }) {
		survey = p.host.survey(slices.ContainsFunc(requests, Request.wantsPCSC))
	}
	p.mu.Lock()
	var next, added seats
	for _, r := range requests {
		s := p.seats.named(r.Name)
		if s == nil || s.Spec != r.Spec {
			s = &seat{}
			added = append(added, s)
		}
		if s.auto() && r.unfit(s.home) != nil {
			s.vacate()
		}
		s.Request = r
		next = append(next, s)
	}
	p.seats = next
	var evicted []drivers.Device
	for _, s := range next {
		if i := survey.index(s.home.Place); s.auto() && i >= 0 && added.naming(survey.Readers[i]) != nil {
			evicted = append(evicted, s.device) // never nil in a seat that "auto" has settled
			s.vacate()
		}
	}
	next.trackNamed(survey)
	p.mu.Unlock()

	for _, device := range evicted {
		_ = device.Close() // its reader sees a fault, and opens again
	}
}

// survey asks pcscd only if a seat may choose one of its readers: asking starts
// it, and it then takes the readers that libnfc could have had.
func (p *Pool) survey() Survey {
	p.mu.Lock()
	withPCSC := p.seats.first((*seat).wantsPCSC) != nil
	p.mu.Unlock()
	return p.host.survey(withPCSC)
}

// Found returns the device string that "auto" last opened for a reader, or "".
func (p *Pool) Found(name string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.seats.named(name); s != nil && s.auto() && s.settled() {
		return s.home.Spec.String()
	}
	return ""
}

// Opener returns the way to open a reader, as it is configured at each call.
func (p *Pool) Opener(name string) drivers.Opener {
	return func(ctx context.Context, mode drivers.Mode) (drivers.Device, error) {
		p.mu.Lock()
		s := p.seats.named(name)
		if s == nil {
			p.mu.Unlock()
			return nil, &drivers.Fault{Cause: "the reader is no longer configured", Remedy: "add it to the configuration again"}
		}
		s.Mode = mode
		spec := s.Spec
		p.mu.Unlock()
		if spec.Chooses() {
			return p.openAuto(ctx, s, mode, spec.Driver == Auto)
		}
		return p.openNamed(s, spec, mode)
	}
}

// openNamed notes where the driver found the reader, since a name follows its
// reader to another number or address.
func (p *Pool) openNamed(s *seat, spec Spec, mode drivers.Mode) (drivers.Device, error) {
	device, err := p.host.Open(spec, mode)
	if err != nil || !spec.listed() {
		return device, err
	}
	survey := p.survey()
	p.mu.Lock()
	defer p.mu.Unlock()
	if k, ok := device.(interface{ Info() kernel.Info }); ok {
		if i := survey.index(fromKernel(k.Info()).Place); i >= 0 {
			s.settle(survey.Readers[i], survey)
		}
	}
	p.seats.trackNamed(survey)
	return device, nil
}

// openAuto tries each reader that the seat may have, and returns the first fault if none opens.
func (p *Pool) openAuto(ctx context.Context, s *seat, mode drivers.Mode, anyDriver bool) (drivers.Device, error) {
	survey := p.survey()
	if anyDriver && errors.Is(survey.KernelErr, kernel.ErrNoNFC) {
		p.noNFC.Do(func() { p.log.Info(`the kernel has no NFC support loaded: "auto" goes on with the other drivers`) })
	}
	var tried []string
	var first error
	for ctx.Err() == nil {
		a, fault := p.reserve(s, survey, tried)
		if fault != nil {
			return nil, cmp.Or(first, error(fault))
		}
		device, err := p.host.Open(a.Spec, mode)
		p.conclude(s, a, survey, device)
		if err == nil {
			return device, nil
		}
		tried, first = append(tried, a.Place), cmp.Or(first, err)
	}
	return nil, cmp.Or(first, ctx.Err())
}

func (p *Pool) reserve(s *seat, survey Survey, tried []string) (Attached, *drivers.Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seats.trackNamed(survey)
	for _, a := range p.seats.choices(s, survey) {
		if !slices.Contains(tried, a.Place) {
			if fault := s.unfit(a); fault != nil {
				return a, fault
			}
			// A seat's own reader may only seem busy, while the driver lets go of it.
			if a.Fault != nil && (!p.host.Libnfc || a.USB.Holder != USBFS) {
				return a, a.Fault
			}
			s.trying = a.Place
			return a, nil
		}
	}
	return Attached{}, p.seats.explain(s, survey, p.host.Libnfc)
}

func (p *Pool) conclude(s *seat, a Attached, survey Survey, device drivers.Device) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.trying = ""
	if device == nil {
		return
	}
	if s.home.Spec != a.Spec {
		p.log.Info("reader found", "reader", s.Name, "device", a.Spec.String(), "model", a.Model)
	}
	s.settle(a, survey)
	s.device = device
}
