package daemon

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"golang.org/x/text/unicode/norm"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/service"
	"example.com/nfcsec/internal/tomlfile"
	"example.com/nfcsec/internal/typed"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// maxSocketPath is what fits in a sockaddr_un.
const maxSocketPath = 107

// A Config is a configuration file that has been read and found consistent.
// The files that it names are read by Check, [Start] and [Daemon.Reload].
type Config struct {
	top      *tomlfile.Table
	dir      string   // where relative paths start
	realDirs []string // where they might be thought to, if there are symbolic links
	socket   string
	metrics  string
	state    string // the folder that keeps revocations and lists, or ""
	readers  []readerConfig
	services []*serviceConfig
}

// A ConfigError is a fault in a configuration or in a file that it names. Its
// text gives the file, the line and the fix, with a line for each fault.
type ConfigError struct{ Err error }

// Error returns the faults.
func (e *ConfigError) Error() string { return e.Err.Error() }

// Unwrap returns the underlying error.
func (e *ConfigError) Unwrap() error { return e.Err }

type readerConfig struct {
	stack.Reader
	table *tomlfile.Table
	trace string
	spec  device.Spec
}

// Load reads a configuration file. Its error is a [*ConfigError].
func Load(path string) (*Config, error) {
	file, err := tomlfile.Read(path)
	if err != nil {
		return nil, &ConfigError{err}
	}
	if file.Empty() { // as a failed copy leaves it; a reload would take every service away
		return nil, &ConfigError{tomlfile.Place{Path: path}.Errorf("the file sets nothing: add a [[reader]] and a [[service]], or let nfcsec init write them")}
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, &ConfigError{err}
	}
	c := &Config{top: file.Root, dir: dir, realDirs: realDirs(path)}
	c.parse(file.Root)
	if err := file.Err(); err != nil {
		return nil, &ConfigError{err}
	}
	return c, nil
}

// Socket returns the path of the Unix socket.
func (c *Config) Socket() string { return c.socket }

// Check reads every file that the configuration names, and tries its CRL servers,
// OCSP responders and TTPs. It opens no reader, listens nowhere and writes nothing.
// It returns what is allowed but deserves a look, or a [*ConfigError].
func (c *Config) Check() (warnings []string, err error) {
	s, err := openSite(c, nil, nil)
	if err != nil {
		return nil, err
	}
	defer s.close()
	s.settle()
	return s.warnings(true), nil
}

// textWarnings returns what may be misread outside the services.
func (c *Config) textWarnings() []string {
	warnings := c.top.Warnings()
	for _, r := range c.readers {
		for _, warning := range r.table.Warnings() {
			warnings = append(warnings, fmt.Sprintf("reader %q: %s", r.Name, warning))
		}
	}
	return warnings
}

func (c *Config) parse(top *tomlfile.Table) {
	if c.socket = c.path(top, "socket", pathMade); c.socket == "" {
		c.socket = api.DefaultSocket
	}
	if len(c.socket) > maxSocketPath {
		top.Failf("socket", "%q is longer than the %d octets that a Unix socket's path may have: choose a shorter one", c.socket, maxSocketPath)
	}
	if c.metrics = top.Text("metrics"); c.metrics != "" {
		if service.CheckMetricsAddress(c.metrics) != nil {
			top.Fail("metrics", `write a host and a port, such as "127.0.0.1:9743"`)
		}
	}
	if c.state = c.path(top, "state", pathKept); c.state == "" {
		c.state = service.StateDirectory()
	}
	for _, t := range top.Sections("service") {
		c.services = append(c.services, c.parseService(t))
	}
	for _, t := range top.Sections("reader") {
		c.readers = append(c.readers, c.parseReader(t))
	}
}

func (c *Config) parseReader(t *tomlfile.Table) readerConfig {
	r := readerConfig{table: t, Reader: stack.Reader{
		Name: parseName(t, `"front"`),
		Mode: tomlfile.Keyword(t, "mode", drivers.Initiator, keywords(drivers.Initiator, drivers.Target, drivers.Both)),

		Services: t.List("services"),
		Repeat:   t.Flag("repeat"),
		Rate:     drivers.Rate(t.Number("rate", 106, 424)),
		MIU:      t.Number("miu", 128, 2175),
	}}
	for i, name := range r.Services {
		r.Services[i] = c.serviceName(name)
	}
	r.trace = c.path(t, "trace", pathMade)
	if !slices.Contains([]drivers.Rate{0, drivers.Rate106, drivers.Rate212, drivers.Rate424}, r.Rate) {
		t.Failf("rate", "choose from 106, 212 and 424")
	}

	text := t.Text("device")
	if !t.Has("device") {
		text = device.Auto
	}
	spec, err := device.Parse(text)
	r.Carriers = parseCarriers(t, spec)
	if err == nil {
		r.spec, r.Device, r.Open = spec, spec.String(), spec.Opener()
		if err := cmp.Or(spec.Check(drivers.Initiator, r.uses(stack.DEP)), spec.CheckAPDU(r.uses(stack.APDU), r.apduAlone())); err != nil {
			t.Failf("carrier", "%w", err)
		} else if err := spec.Check(r.Mode, false); err != nil {
			t.Failf("mode", "%w", err)
		} else if err := spec.CheckPosing(); err != nil && r.Mode == drivers.Target && r.apduAlone() {
			t.Failf("mode", "%w", err)
		}
	} else {
		t.Failf("device", "%w", err)
	}

	for _, other := range c.readers {
		checkUnique(t, other.table, "name", r.Name, other.Name)
		checkUnique(t, other.table, "trace", r.trace, other.trace)
		if spec.Exclusive() {
			checkUnique(t, other.table, "device", r.Device, other.Device)
		}
	}
	c.checkOffer(r)
	return r
}

// parseCarriers returns at least one carrier.
func parseCarriers(t *tomlfile.Table, spec device.Spec) (carriers []stack.Carrier) {
	for _, word := range t.List("carrier") {
		carriers = append(carriers, tomlfile.Choose(t, "carrier", word, keywords(stack.LLCP, stack.DEP, stack.APDU)))
	}
	switch carriers = slices.Compact(slices.Sorted(slices.Values(carriers))); {
	case slices.Contains(carriers, stack.LLCP) && slices.Contains(carriers, stack.DEP):
		t.Fail("carrier", `"llcp" and "dep" exclude each other: keep the one that the Linux badges have`)
	case len(carriers) > 0:
		return carriers
	case t.Has("carrier"):
		t.Fail("carrier", `the list is empty: write "llcp" for Linux badges, "apdu" for phones, or ["llcp", "apdu"] for both`)
	case spec.Driver == device.PCSC:
		return []stack.Carrier{stack.APDU}
	}
	return []stack.Carrier{stack.LLCP}
}

func (r readerConfig) uses(carrier stack.Carrier) bool { return slices.Contains(r.Carriers, carrier) }

func (r readerConfig) apduAlone() bool { return r.uses(stack.APDU) && len(r.Carriers) == 1 }

// leavesOut reports whether the reader's carriers have no room for a service's role.
func (r readerConfig) leavesOut(role sec.Role) bool {
	return r.apduAlone() && r.Mode != drivers.Both && (role == sec.Sender) != (r.Mode == drivers.Initiator)
}

// warnOfRoles names the services that a reader with the apdu carrier alone leaves
// out, if it lists them or has no others.
func (c *Config) warnOfRoles(r readerConfig, offered []string) {
	role := sec.Sender
	if r.Mode == drivers.Target {
		role = sec.Recipient
	}
	leftOut := slices.DeleteFunc(slices.Clone(offered), func(name string) bool { return !r.leavesOut(c.service(name).role) })
	if len(leftOut) > 0 && (r.Services != nil || len(leftOut) == len(offered)) {
		r.table.Warn("carrier", fmt.Sprintf(`on "apdu" the %v is always the %v, so this reader leaves out %q: change the role, or add "llcp"`, r.Mode, role, leftOut))
	}
}

// checkOffer checks the services that a reader offers.
func (c *Config) checkOffer(r readerConfig) {
	if c.top.Faulty("service") || r.table.Faulty("services") ||
		slices.ContainsFunc(c.services, func(svc *serviceConfig) bool { return svc.table.Faulty("name") }) {
		return
	}
	all := c.serviceNames()
	offered := all
	if r.Services != nil {
		offered = slices.Compact(slices.Sorted(slices.Values(r.Services)))
	}
	for _, name := range offered {
		switch nearest := tomlfile.Nearest(name, all); {
		case slices.Contains(all, name):
		case nearest == "":
			r.table.Failf("services", "there is no service %q: correct it, or add a [[service]] with that name", name)
		default:
			r.table.Failf("services", "there is no service %q: the nearest is %q", name, nearest)
		}
	}
	switch {
	case r.table.Faulty("services"):
	case r.Services != nil && len(offered) == 0:
		r.table.Failf("services", "the list is empty: name the services that this reader is to offer")
	case r.uses(stack.DEP) && len(offered) != 1:
		r.table.Failf("carrier", `"dep" carries exactly one service, and this reader has %d: name one with services = ["NAME"], or use "llcp"`, len(offered))
	case len(offered) > stack.MaxServices:
		r.table.Failf("services", "a link has room for %d services, and this reader has %d: list those that it needs", stack.MaxServices, len(offered))
	default:
		c.warnOfRoles(r, offered)
	}
}

func parseName(t *tomlfile.Table, example string) string {
	t.Require("name", example)
	name := norm.NFC.String(t.Text("name"))
	if err := stack.CheckName(name); err != nil {
		t.Failf("name", "%w", err)
	} else if tidy := typed.Name(name); tidy != name {
		// The spaces stay, since a released daemon at the other end looks for this very name.
		t.Warn("name", "its stray spaces are kept, on the air too: write "+typed.Quote(tidy)+" wherever it is configured")
	}
	return name
}

func checkUnique(t, other *tomlfile.Table, key, value, otherValue string) {
	if value != "" && value == otherValue {
		t.Failf(key, "%q is already taken on line %d: change one of the two", value, other.At(key).Line)
	}
}

// keywords indexes values by their spelling.
func keywords[T interface{ String() string }](values ...T) map[string]T {
	index := map[string]T{}
	for _, value := range values {
		index[value.String()] = value
	}
	return index
}

func (c *Config) service(name string) *serviceConfig {
	if i := slices.IndexFunc(c.services, func(s *serviceConfig) bool { return s.name == name }); i >= 0 {
		return c.services[i]
	}
	return nil
}

func (c *Config) serviceNames() (names []string) {
	for _, svc := range c.services {
		names = append(names, svc.name)
	}
	return names
}

// serviceName returns the name of the service that was meant, however its accents and spaces were typed.
func (c *Config) serviceName(name string) string { return typed.Among(name, c.serviceNames()) }

// readerName is serviceName for a reader.
func (c *Config) readerName(name string) string {
	var names []string
	for _, r := range c.readers {
		names = append(names, r.Name)
	}
	return typed.Among(name, names)
}

func (c *Config) deviceRequests() (requests []device.Request) {
	for _, r := range c.readers {
		requests = append(requests, device.Request{
			Name: r.Name, Spec: r.spec, Mode: r.Mode, DEP: r.uses(stack.DEP), APDU: r.uses(stack.APDU), APDUAlone: r.apduAlone(),
		})
	}
	return requests
}
