package kernel

import (
	"slices"
	"sync"
)

// A register remembers which reader each name meant. The kernel leaks
// references to a device in ordinary use, and then numbers it anew on a replug;
// and two readers may swap numbers. A name must follow its reader through both.
type register struct {
	mu    sync.Mutex
	known map[string]sighting
}

// A sighting is a device, and all the devices that were there with it.
type sighting struct {
	device Info
	among  []Info
}

// names is the process's register: it has to outlive each open Device.
var names register

// find returns the device that name means now.
func (r *register) find(name string, present []Info) (Info, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	last, seen := r.known[name]
	device, ok := Info{}, false
	if seen && name != last.port() {
		device, ok = last.follow(present)
	}
	if !ok {
		device, ok = only(present, func(d Info) bool {
			return d.Parent != "" && d.StableName() == name || d.Name == name && !last.sawBeside(d)
		})
	}
	if ok {
		if r.known == nil {
			r.known = make(map[string]sighting)
		}
		// A neighbour that is unplugged just now is still not this reader.
		among := slices.Clone(present)
		for _, d := range last.among {
			if d.Parent != "" && d.Parent != last.device.Parent && !slices.ContainsFunc(present, samePort(d)) {
				among = append(among, d)
			}
		}
		r.known[name] = sighting{device, among}
	}
	return device, ok
}

func (s sighting) port() string {
	if s.device.Parent == "" {
		return ""
	}
	return s.device.StableName()
}

// follow looks for the same reader: on its port, or as the one newcomer of its make.
func (s sighting) follow(present []Info) (Info, bool) {
	if s.device.Parent == "" {
		// Simulated devices come and go together, and have only their order.
		before, now := simulated(s.among), simulated(present)
		if len(before) != len(now) {
			return Info{}, false
		}
		return now[slices.IndexFunc(before, func(d Info) bool { return d.Name == s.device.Name })], true
	}
	if device, ok := only(present, samePort(s.device)); ok {
		return device, true
	}
	return only(present, func(d Info) bool {
		a, b := s.device.USB, d.USB
		return a != nil && b != nil && a.Vendor == b.Vendor && a.Product == b.Product && a.Serial == b.Serial && !s.sawBeside(d)
	})
}

// sawBeside reports whether d is on a port that another reader had.
func (s sighting) sawBeside(d Info) bool {
	return d.Parent != s.device.Parent && slices.ContainsFunc(s.among, samePort(d))
}

func samePort(a Info) func(Info) bool {
	return func(b Info) bool { return a.Parent == b.Parent }
}

func simulated(devices []Info) []Info {
	return slices.DeleteFunc(slices.Clone(devices), func(d Info) bool { return d.Parent != "" })
}

// only returns the device that matches, if exactly one does.
func only(devices []Info, match func(Info) bool) (Info, bool) {
	i := slices.IndexFunc(devices, match)
	if i < 0 || slices.ContainsFunc(devices[i+1:], match) {
		return Info{}, false
	}
	return devices[i], true
}
