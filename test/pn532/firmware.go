package pn532

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// The commands that the model has.
const (
	Diagnose              = 0x00
	GetFirmwareVersion    = 0x02
	ReadRegister          = 0x06
	WriteRegister         = 0x08
	SetSerialBaudRate     = 0x10
	SetParameters         = 0x12
	SAMConfiguration      = 0x14
	PowerDown             = 0x16
	RFConfiguration       = 0x32
	InCommunicateThru     = 0x42
	InDeselect            = 0x44
	InJumpForPSL          = 0x46 // never finds anyone: the simulated field has no active mode
	InListPassiveTarget   = 0x4A
	InRelease             = 0x52
	TgGetInitiatorCommand = 0x88
	TgInitAsTarget        = 0x8C
	TgResponseToInitiator = 0x90
)

const (
	statusOK       = 0x00
	statusTimeout  = 0x01
	statusCRC      = 0x02
	statusContext  = 0x27 // not acceptable in this role
	statusReleased = 0x29
)

const (
	regMode       = 0x6301
	regTxMode     = 0x6302
	regRxMode     = 0x6303
	regTxControl  = 0x6304
	regTxAuto     = 0x6305
	regBitFraming = 0x633D
	regFIFOData   = 0x6339

	detectSync  = 0x40 // in Mode
	crcEnabled  = 0x80 // in TxMode and RxMode
	antennaOn   = 0x03 // in TxControl
	force100ASK = 0x40 // in TxAuto

	paramAutoATR = 0x04
)

var (
	errSyntax    = errors.New("unknown command or wrong parameters")
	errCancelled = errors.New("cancelled by the host")
	errExpired   = errors.New("nothing heard")
)

// A firmware is a chip from power-up to power-off. One goroutine runs it.
// It knows nothing of the bus but its port.
type firmware struct {
	chip     *Chip
	port     port
	asleep   atomic.Bool // until the port wakes it
	requests chan request
	heard    chan datagram
	halted   chan struct{}
	workers  sync.WaitGroup

	next       *request  // the request that cancelled a command
	last       []byte    // the reply to the last command, once there is one
	now        time.Time // how far the chip has got, which on a timed one may lie ahead
	registers  map[uint16]byte
	parameters byte
	timerCode  byte // of InCommunicateThru
	retries    byte // of discovery; 0xFF is for ever

	antenna
	target
}

func boot(c *Chip) (*firmware, error) {
	f := &firmware{
		chip: c, requests: make(chan request, 4), heard: make(chan datagram, 16), halted: make(chan struct{}),
		parameters: paramAutoATR, timerCode: 0x0A, retries: 0xFF,
		registers: map[uint16]byte{regMode: 0x3B, regTxMode: crcEnabled, regRxMode: crcEnabled, regTxControl: 0x80},
	}
	f.asleep.Store(true)
	var err error
	if f.port, err = openPort(f); err != nil {
		return nil, err
	}
	f.workers.Go(f.run)
	return f, nil
}

func (f *firmware) halt() {
	close(f.halted)
	f.port.close()
	f.workers.Wait()
}

// take is how a port hands over a frame from the host, which has all arrived at the given time.
func (f *firmware) take(r request, at time.Time) {
	r.at = at
	select {
	case f.requests <- r:
	case <-f.halted:
	}
}

func (f *firmware) run() {
	defer f.leaveAir()
	for {
		if d, err := f.wait(nil); err == nil {
			f.overhear(d)
		}
		for f.next != nil {
			r := *f.next
			f.next = nil
			f.serve(r)
		}
		select {
		case <-f.halted:
			return
		default:
		}
	}
}

// wait returns the next datagram, unless the host speaks or expiry comes first.
// A chip that is lifted returns one that says that the field is off.
func (f *firmware) wait(expiry <-chan time.Time) (datagram, error) {
	for {
		select {
		case d := <-f.heard:
			if f.audible(d) {
				f.now = later(f.now, d.at)
				return d, nil
			}
		case <-f.chip.changed:
			condition, lifted := f.chip.state()
			if condition == Silent || condition == Stalled {
				return datagram{}, errCancelled
			}
			if lifted {
				f.announceOff()
				return datagram{off: true}, nil
			}
		case r := <-f.requests:
			if r.nack {
				f.port.send(f.last, r.at)
				continue
			}
			f.next = &r
			return datagram{}, errCancelled
		case <-expiry:
			f.now = later(f.now, time.Now())
			return datagram{}, errExpired
		case <-f.halted:
			return datagram{}, errCancelled
		}
	}
}

func (f *firmware) serve(r request) {
	if r.isACK() || !f.chip.hear(r.command[0]) {
		return
	}
	f.chip.sleepUntil(r.at)
	// What was on the air before the command meets the registers as they were.
	for len(f.heard) > 0 {
		if d := <-f.heard; f.audible(d) {
			f.overhear(d)
		}
	}
	f.port.send(ackFrame, r.at)
	f.last, f.now = nil, f.chip.spend(Firmware, r.at, f.chip.options.Firmware)
	switch data, err := f.execute(r.command[0], r.command[1:]); {
	case err == nil:
		f.last = f.reply(r.command[0], data)
	case errors.Is(err, errSyntax):
		f.last = errorFrame
	default:
		return
	}
	f.port.send(f.last, f.now)
}

// reply frames a command's result, as well as the chip's condition allows.
func (f *firmware) reply(code byte, data []byte) []byte {
	frame := func(data []byte) []byte { return encode(append([]byte{toHost, code + 1}, data...)) }
	switch condition, _ := f.chip.state(); condition {
	case Silent, Stalled:
		return nil
	case Empty:
		return frame(nil)
	case Halved:
		return frame(data[:len(data)/2])
	case Cut:
		whole := frame(data)
		return whole[:len(whole)/2]
	case BadStatus:
		switch code {
		case PowerDown, InCommunicateThru, TgGetInitiatorCommand, TgResponseToInitiator:
			data[0] |= 0x80
		}
	}
	return frame(data)
}

func (f *firmware) execute(code byte, p []byte) ([]byte, error) {
	switch {
	case code == Diagnose && len(p) > 0 && p[0] == 0x00: // the echo test
		return p, nil
	case code == GetFirmwareVersion && len(p) == 0:
		return []byte{0x32, 0x01, 0x06, 0x07}, nil
	case code == ReadRegister && len(p) > 0 && len(p)%2 == 0:
		var values []byte
		for ; len(p) > 0; p = p[2:] {
			values = append(values, f.registers[uint16(p[0])<<8|uint16(p[1])])
		}
		return values, nil
	case code == WriteRegister && len(p) > 0 && len(p)%3 == 0:
		for ; len(p) > 0; p = p[3:] {
			f.registers[uint16(p[0])<<8|uint16(p[1])] = p[2]
		}
		return nil, nil
	case code == SetParameters && len(p) == 1:
		f.parameters = p[0]
		return nil, nil
	case code == SetSerialBaudRate && len(p) == 1 && int(p[0]) < len(bauds):
		if line, ok := f.port.(*serial); ok {
			line.propose(bauds[p[0]])
			return nil, nil
		}
	case code == SAMConfiguration && len(p) > 0 && p[0] == 0x01:
		return nil, nil
	case code == PowerDown && len(p) > 0:
		f.leaveAir()
		f.asleep.Store(f.chip.options.Bus == Serial) // elsewhere the host has yet to fetch the reply
		return []byte{statusOK}, nil
	case code == RFConfiguration && len(p) > 1:
		return nil, f.configure(p[0], p[1:])
	case (code == InDeselect || code == InRelease) && len(p) == 1:
		f.target = target{}
		return []byte{statusOK}, nil
	case code == InJumpForPSL:
		return []byte{statusTimeout}, nil
	case code == InListPassiveTarget && len(p) >= 2:
		return f.listPassiveTarget(p[1], p[2:])
	case code == InCommunicateThru:
		return f.communicateThru(p)
	case code == TgInitAsTarget:
		return f.initAsTarget(p)
	case code == TgGetInitiatorCommand && len(p) == 0:
		return f.getInitiatorCommand()
	case code == TgResponseToInitiator:
		return f.responseToInitiator(p), nil
	}
	return nil, errSyntax
}

func (f *firmware) configure(item byte, p []byte) error {
	switch {
	case item == 0x01 && len(p) == 1:
		return f.switchField(p[0]&0x01 != 0)
	case item == 0x02 && len(p) == 3 && p[2] <= 0x10:
		f.timerCode = p[2]
	case item == 0x05 && len(p) == 3:
		f.retries = p[2]
	case item == 0x04, item >= 0x0A && item <= 0x0D: // retries of the chip's own protocols; analogue settings
	default:
		return errSyntax
	}
	return nil
}
