// Package doctor finds out why a reader does not work, and says what mends it.
//
// [Examine] only looks: it opens no reader, so it is safe beside a running
// daemon. [SelfTest] opens two readers and runs channels between them.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"example.com/nfcsec/client"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
)

// A Machine is what is examined.
type Machine struct {
	device.Host
	// Root is where /dev, /proc and /sys are.
	Root string
	Now  time.Time
	// Socket is the daemon's.
	Socket string
	// User is who the daemon runs as.
	User User
}

// Local returns this machine. An empty socket means what it does to [client.New].
func Local(socket string) Machine {
	socket = client.New(socket).Socket()
	return Machine{Host: device.Local(), Root: "/", Now: time.Now(), Socket: socket, User: daemonUser(socket)}
}

func (m Machine) path(name string) string { return filepath.Join(m.Root, name) }

// A Report is the outcome of [Examine].
type Report struct {
	// OK is true if nothing needs mending.
	OK       bool      `json:"ok"`
	Readers  []Reader  `json:"readers"`
	Findings []Finding `json:"findings"`
}

// A Reader is one that is attached, or was named.
type Reader struct {
	// Device is the string for a configuration.
	Device   string   `json:"device"`
	Model    string   `json:"model"`
	Node     string   `json:"node,omitempty"`
	Modes    []string `json:"modes"`
	Carriers []string `json:"carriers"`
	// Holder is who has it, and empty if it is free.
	Holder string `json:"holder,omitempty"`
}

// A Level says how much a finding matters.
type Level string

// The levels.
const (
	Good    Level = "ok"
	Note    Level = "note"
	Problem Level = "problem"
)

// A Finding is the result of one check.
type Finding struct {
	// Check is one of daemon, reader, service, kernel, libnfc, pcsc and clock.
	Check   string `json:"check"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
	Remedy  string `json:"remedy,omitempty"`
}

// Problems counts the findings that need mending.
func (r *Report) Problems() (n int) {
	for _, f := range r.Findings {
		if f.Level == Problem {
			n++
		}
	}
	return n
}

type examination struct {
	Machine
	Report
	survey device.Survey
	status *client.Status // nil without a daemon
}

// Examine looks at the daemon, at the attached readers, at those that the daemon
// or the caller names, and at what they all need.
func Examine(ctx context.Context, m Machine, named []device.Spec) *Report {
	e := &examination{Machine: m, Report: Report{Readers: []Reader{}}}
	e.checkDaemon(ctx)
	e.survey = m.Survey()
	e.checkAttached(named)
	e.checkNamed(named)
	e.checkDrivers()
	e.checkPCSC(named)
	e.checkClock()
	e.OK = e.Problems() == 0
	return &e.Report
}

func (e *examination) addf(check string, level Level, remedy, format string, args ...any) {
	f := Finding{Check: check, Level: level, Message: fmt.Sprintf(format, args...), Remedy: remedy}
	if !slices.Contains(e.Findings, f) {
		e.Findings = append(e.Findings, f)
	}
}

func (e *examination) addFault(check string, level Level, f *drivers.Fault) {
	e.addf(check, level, f.Remedy, "%s", f.Cause)
}

// The clock is plainly wrong before this program existed, or a lifetime later.
const firstYear, lastYear = 2026, 2099

func (e *examination) checkClock() {
	now := e.Now.UTC().Format("2006-01-02 15:04 MST")
	if year := e.Now.Year(); year < firstYear || year > lastYear {
		e.addf("clock", Problem, "sudo timedatectl set-ntp true; with no network, fit a real-time clock and run sudo date -s 'YYYY-MM-DD HH:MM'",
			"the clock says %s, so certificates and CRLs will be misjudged", now)
		return
	}
	e.addf("clock", Good, "", "the clock says %s", now)
}

// inUse returns the device that a reader of the daemon has, or wants.
func inUse(r client.ReaderStatus) device.Spec {
	spec, _ := device.Parse(cmp.Or(r.Found, r.Device)) // one that this build does not know names nothing
	return spec
}
