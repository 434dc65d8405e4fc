package daemon

import (
	"net/http"

	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/internal/outbox"
	"example.com/nfcsec/internal/version"
)

// serveStatus shows every reader's health, and the rest as far as the caller may use it.
func (d *Daemon) serveStatus(w http.ResponseWriter, _ *http.Request, who *caller) *problem {
	site, now := d.site.Load(), d.stack.Status()
	status := api.Status{
		Version: version.String(), Readers: []api.ReaderStatus{}, Services: []api.ServiceStatus{}, Channels: []api.Channel{},
	}
	lost, fault := outbox.Log.Health()
	status.LogLost, status.LogFault = lost, messageOf(fault)
	for _, r := range now.Readers {
		reader := api.ReaderStatus{
			Name: r.Name, Device: r.Device, Mode: r.Mode.String(), Carrier: r.Carrier.String(), Carriers: wordsOf(r.Carriers()),
			Up: r.Fault == nil, Since: r.Since, PeerPresent: r.PeerPresent && site.mayWatch(who, r.Name),
		}
		if r.Fault != nil {
			reader.Cause, reader.Remedy = r.Fault.Error(), r.Fault.Remedy
		} else {
			reader.Found = d.devices.Found(r.Name)
		}
		status.Readers = append(status.Readers, reader)
	}
	for _, s := range now.Services {
		if !site.mayUse(who, s.Name) {
			continue
		}
		svc := site.service(s.Name)
		service := api.ServiceStatus{
			Name: s.Name, Role: svc.role.String(), Readers: append([]string{}, s.Readers...),
			Waiting: s.Waiting, Warnings: site.serviceWarnings(svc, true),
		}
		for _, suite := range svc.suites {
			service.Suites = append(service.Suites, suite.String())
		}
		status.Services = append(status.Services, service)
	}
	for _, info := range now.Channels {
		if who.privileged() || site.mayUse(who, info.Service) {
			status.Channels = append(status.Channels, *channelOf(info))
		}
	}
	writeJSON(w, http.StatusOK, status)
	return nil
}
