package pn532

import (
	"errors"
	"time"

	"example.com/nfcsec/drivers"
)

// A real target answers discovery in microseconds. A simulated one is a process
// that may be kept waiting for a processor.
const (
	pollWait   = 10 * time.Millisecond  // for anyone at all
	selectWait = 250 * time.Millisecond // for a target that is known to be there
)

func (f *firmware) listPassiveTarget(kind byte, request []byte) ([]byte, error) {
	s := speed(kind)
	if kind > 4 || (kind == 1 || kind == 2) && len(request) != 5 {
		return nil, errSyntax
	}
	if err := f.switchField(true); err != nil {
		return nil, err
	}
	if int(s) >= len(speedNames) { // type B and Jewel, of which the field has none
		return []byte{0}, nil
	}
	f.tune(s)
	f.card = false
	f.registers[regTxAuto] &^= force100ASK
	find := func() ([]byte, error) { return f.findTypeF(s, request) }
	if s == speed106 {
		f.registers[regTxAuto] |= force100ASK
		find = f.findTypeA
	}
	for try := 0; f.retries == 0xFF || try <= int(f.retries); try++ {
		if found, err := find(); !errors.Is(err, errExpired) {
			return append([]byte{1, 1}, found...), err
		}
	}
	return []byte{0}, nil
}

// ask sends a frame of discovery, and returns the first answer that fits.
func (f *firmware) ask(s speed, frame []byte, limit time.Duration, fits func([]byte) bool) ([]byte, error) {
	const selReqLength = 7 // of type A's discovery, only it and its answer have a CRC
	crc := len(frame) == selReqLength
	f.emit(s, frame, crc, f.chip.field)
	for expiry := time.After(limit); ; {
		d, err := f.wait(expiry)
		if err != nil {
			return nil, err
		}
		if !d.off && d.speed == s && fits(d.data) {
			f.now = f.occupy(s, drivers.Target, d.data, crc, d.at)
			return d.data, nil
		}
	}
}

func sized(n int) func([]byte) bool { return func(b []byte) bool { return len(b) == n } }

func (f *firmware) findTypeA() ([]byte, error) {
	const sensReq, cascade, isoDEP = 0x26, 0x04, 0x20
	f.registers[regFIFOData] = sensReq // nfcpy looks for it there, to learn that nobody answered
	sensRes, err := f.ask(speed106, []byte{sensReq}, pollWait, sized(2))
	if err != nil {
		return nil, err
	}
	var nfcid1 []byte
	for _, level := range []byte{0x93, 0x95, 0x97} {
		part, err := f.ask(speed106, []byte{level, 0x20}, selectWait, func(b []byte) bool { return len(b) == 5 && checkOctet(b) == 0 })
		if err != nil {
			return nil, err
		}
		selRes, err := f.ask(speed106, append([]byte{level, 0x70}, part...), selectWait, sized(1))
		if err != nil {
			return nil, err
		}
		if selRes[0]&cascade == 0 {
			nfcid1, f.card = append(nfcid1, part[:4]...), selRes[0]&isoDEP != 0
			return append([]byte{sensRes[1], sensRes[0], selRes[0], byte(len(nfcid1))}, nfcid1...), nil
		}
		nfcid1 = append(nfcid1, part[1:4]...)
	}
	return nil, errExpired
}

func isPollingResponse(b []byte) bool {
	return (len(b) == 18 || len(b) == 20) && int(b[0]) == len(b) && b[1] == 0x01
}

func (f *firmware) findTypeF(s speed, request []byte) ([]byte, error) {
	return f.ask(s, append([]byte{6}, request...), pollWait, isPollingResponse)
}

func (f *firmware) communicateThru(frame []byte) ([]byte, error) {
	if f.activated {
		return []byte{statusContext}, nil
	}
	if f.fieldOn() {
		f.transmit(frame, f.chip.field)
	}
	s, _ := speedOf(f.registers[regTxMode])
	polled := isPoll(datagram{speed: s, data: frame})
	var expiry <-chan time.Time
	if f.timerCode != 0 {
		expiry = time.After(100 * time.Microsecond << (f.timerCode - 1))
	}
	for {
		d, err := f.wait(expiry)
		if errors.Is(err, errExpired) {
			return []byte{statusTimeout}, nil
		} else if err != nil {
			return nil, err
		}
		data, ok := f.demodulate(d)
		if ok {
			f.now = f.occupy(d.speed, drivers.Target, d.data, true, d.at)
		}
		switch {
		case !ok || !f.fieldOn():
		case polled, f.card && len(frame) > 0 && frame[0] != 0xF0: // with no LEN by which damage would show
			return append([]byte{statusOK}, data...), nil
		case !isPollingResponse(data): // only on a simulated field can the answer to a repeated poll come this late
			return received(data), nil
		}
	}
}
