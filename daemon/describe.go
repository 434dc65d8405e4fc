package daemon

import (
	"encoding/hex"
	"encoding/pem"
	"errors"
	"strings"

	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/api"
	"example.com/nfcsec/sec"
	"example.com/nfcsec/stack"
)

// The stack's types as the socket shows them.

func peerOf(peer sec.Peer) api.Peer {
	p := api.Peer{Authenticated: peer.Authenticated, Name: peer.Name}
	if peer.Certificate != nil {
		p.Certificate = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: peer.Certificate.Raw}))
	}
	return p
}

func channelOf(info stack.Info) *api.Channel {
	return &api.Channel{
		ID: info.ID, Reader: info.Reader, Service: info.Service, Suite: info.Suite.String(), Carrier: info.Carrier.String(),
		Binding: hex.EncodeToString(info.Binding[:]), Peer: peerOf(info.Peer), TTP: info.TTP, CertificatesBound: info.CertificatesBound,
		TapMillis: float64(info.TapTime.Microseconds()) / 1000,
	}
}

func wordsOf(carriers []stack.Carrier) api.Words {
	var names []string
	for _, c := range carriers {
		names = append(names, c.String())
	}
	return api.Words(strings.Join(names, ","))
}

func eventOf(e stack.Event) api.Event {
	event := api.Event{
		Event: string(e.Kind), Time: e.Time, Reader: e.Reader, Service: e.Service,
		Reason: string(e.Unsuitable), Message: messageOf(e.Err),
	}
	if fault, ok := errors.AsType[*drivers.Fault](e.Err); ok {
		event.Remedy = fault.Remedy
	}
	if r := e.Refusal; r != nil {
		event.Reason, event.Message = string(r.Reason), messageOf(r.Err)
		if r.Suite != 0 {
			event.Suite = r.Suite.String()
		}
		if r.Peer != (sec.Peer{}) {
			event.Peer = new(peerOf(r.Peer))
		}
	}
	if e.Info != nil {
		event.Channel = channelOf(*e.Info)
	}
	if e.End != nil {
		describeEnd(&event, *e.End)
	}
	return event
}

func describeEnd(event *api.Event, end stack.End) {
	event.Reason, event.Message = string(end.Reason), messageOf(end.Err)
	event.Acknowledged, event.Unacknowledged = &end.Acknowledged, &end.Unacknowledged
}

func messageOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
