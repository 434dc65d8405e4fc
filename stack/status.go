package stack

import (
	"slices"
	"time"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/stack/internal/carrier"
)

// Status is a stack at one moment.
type Status struct {
	Readers  []ReaderStatus
	Services []ServiceStatus
	Channels []Info
}

// ReaderStatus is a reader's health.
type ReaderStatus struct {
	Name   string
	Device string
	Mode   drivers.Mode
	// Carrier is the first of [ReaderStatus.Carriers].
	Carrier Carrier
	// Fault is nil while the reader is up.
	Fault *drivers.Fault
	// Since is when it went up or down.
	Since time.Time
	// PeerPresent is true while a link lasts.
	PeerPresent bool

	kinds carrier.Set
}

// Carriers returns the reader's carriers, less those that its device turned out to lack.
func (r ReaderStatus) Carriers() (carriers []Carrier) {
	for kind, used := range r.kinds {
		if used {
			carriers = append(carriers, Carrier(kind))
		}
	}
	return carriers
}

// ServiceStatus says where a service is on offer, and how many wait on it.
type ServiceStatus struct {
	Name    string
	Readers []string
	Waiting int
}

// Status returns the readers, services and open channels.
func (s *Stack) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	var status Status
	for _, r := range s.readers {
		status.Readers = append(status.Readers, ReaderStatus{
			Name: r.config.Name, Device: r.config.Device, Mode: r.config.Mode, Carrier: Carrier(slices.Index(r.kinds[:], true)),
			Fault: r.fault, Since: r.since, PeerPresent: r.peerPresent, kinds: r.kinds,
		})
	}
	for _, svc := range s.services {
		entry := ServiceStatus{Name: svc.name, Waiting: len(svc.waits)}
		for _, r := range s.readers {
			if slices.Contains(r.services, svc) {
				entry.Readers = append(entry.Readers, r.config.Name)
			}
		}
		status.Services = append(status.Services, entry)
	}
	for _, c := range s.channels {
		status.Channels = append(status.Channels, c.info)
	}
	return status
}
