package pn532

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/drivers"
)

// A speed is the chip's code for a bit rate, and an index of speedNames.
type speed byte

const speed106 speed = 0

var speedNames = []string{"106A", "212F", "424F"}

// modeBits returns the speed and framing of TxMode and RxMode.
func (s speed) modeBits() byte {
	if s == speed106 {
		return 0x00
	}
	return byte(s)<<4 | 0x02
}

// speedOf returns the speed that a TxMode or RxMode sets, if a peer would understand it.
func speedOf(mode byte) (speed, bool) {
	s := speed(mode >> 4 & 7)
	return s, int(s) < len(speedNames) && mode&0xF3 == crcEnabled|s.modeBits()
}

// A datagram is a frame on the simulated field, or the news that the field is off.
type datagram struct {
	off   bool
	speed speed
	data  []byte
	from  *net.UDPAddr
	via   *net.UDPConn
	at    time.Time
}

func parseDatagram(text string) (d datagram, ok bool) {
	if text == "RFOFF" {
		return datagram{off: true}, true
	}
	name, digits, _ := strings.Cut(text, " ")
	index := slices.Index(speedNames, name)
	data, err := hex.DecodeString(digits)
	return datagram{speed: speed(index), data: data}, index >= 0 && err == nil && len(data) > 0 && len(data) <= 256
}

// An antenna is the chip's place on the simulated field.
type antenna struct {
	socket  *net.UDPConn
	bound   bool      // the socket has the field's address, as a target's does
	card    bool      // the selected target offers ISO-DEP
	free    time.Time // when the air is free for an initiator's next frame
	noticed bool      // a target may have noticed this chip's field
}

func (f *firmware) openSocket(address *net.UDPAddr) error {
	socket, err := net.ListenUDP("udp", address)
	if err != nil {
		return err
	}
	f.antenna = antenna{socket: socket, bound: address.Port != 0}
	f.workers.Go(func() {
		for buffer := make([]byte, 1024); ; {
			n, from, err := socket.ReadFromUDP(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if d, ok := parseDatagram(string(buffer[:max(n, 0)])); ok {
				d.from, d.via, d.at = from, socket, time.Now()
				select {
				case f.heard <- d:
				default:
				}
			}
		}
	})
	return nil
}

func (f *firmware) leaveAir() {
	if f.socket != nil {
		f.announceOff()
		f.socket.Close()
	}
	f.antenna, f.target = antenna{}, target{}
	f.registers[regTxControl] &^= antennaOn
}

func (f *firmware) announceOff() {
	if f.noticed {
		_, _ = f.socket.WriteToUDP([]byte("RFOFF"), f.chip.field)
	}
	f.noticed = false
}

func (f *firmware) fieldOn() bool { return f.socket != nil && !f.bound }

func (f *firmware) switchField(on bool) error {
	if on == f.fieldOn() {
		return nil
	}
	f.leaveAir()
	if !on {
		return nil
	}
	f.registers[regTxControl] |= antennaOn
	return f.openSocket(&net.UDPAddr{IP: f.chip.field.IP})
}

func (f *firmware) audible(d datagram) bool {
	_, lifted := f.chip.state()
	return d.via == f.socket && !lifted
}

// emit puts a frame on the air. An initiator's arrives when it ends, and a target's as it starts.
func (f *firmware) emit(s speed, data []byte, crc bool, to *net.UDPAddr) {
	if !f.bound {
		f.now = f.occupy(s, drivers.Initiator, data, crc, f.now)
	}
	f.chip.sleepUntil(f.now)
	if f.bound && f.chip.options.Timed {
		bits, _ := airTime(s, drivers.Target, data, crc)
		f.now = f.now.Add(bits)
	}
	if f.chip.send(s) {
		f.noticed = !f.bound
		_, _ = f.socket.WriteToUDP([]byte(speedNames[s]+" "+hex.EncodeToString(data)), to)
	}
}

// tune sets the registers as the firmware does when it finds a peer.
func (f *firmware) tune(s speed) {
	f.registers[regTxMode], f.registers[regRxMode] = crcEnabled|s.modeBits(), crcEnabled|s.modeBits()
}

// synced reports whether the chip handles the start octet at this speed.
func (f *firmware) synced(s speed) bool { return s == speed106 && f.registers[regMode]&detectSync != 0 }

// transmit sends the host's frame as the registers say.
func (f *firmware) transmit(data []byte, to *net.UDPAddr) {
	s, ok := speedOf(f.registers[regTxMode])
	short := f.registers[regBitFraming]&7 != 0
	if short { // type A's polls are the only frames of seven bits, and have no CRC
		ok = f.registers[regTxMode]&0xF3 == 0 && f.registers[regBitFraming]&7 == 7 && len(data) == 1
	}
	if f.fieldOn() { // only an initiator modulates the field: fully for type A, slightly for type F
		ok = ok && (f.registers[regTxAuto]&force100ASK != 0) == (s == speed106)
	}
	if !ok || len(data) == 0 {
		return
	}
	if f.synced(s) {
		data = append([]byte{0xF0}, data...)
	}
	f.emit(s, data, !short, to)
}

// demodulate returns what the host gets of a frame, if the registers let it in.
func (f *firmware) demodulate(d datagram) ([]byte, bool) {
	if f.registers[regRxMode]&0xF3 == 0 { // with no CRC, the model has only the answer to a poll
		return d.data, !d.off && d.speed == speed106 && len(d.data) == 2
	}
	if s, ok := speedOf(f.registers[regRxMode]); d.off || !ok || s != d.speed {
		return nil, false
	}
	if f.synced(d.speed) {
		return d.data[1:], d.data[0] == 0xF0
	}
	return d.data, true
}

// received returns the reply that hands a frame to the host. The simulated field has no
// CRC to spoil, so a frame that has lost or gained octets stands for one with a bad CRC.
func received(data []byte) []byte {
	whole := func(b []byte) bool { return len(b) > 0 && int(b[0]) == len(b) }
	if !whole(data) && !whole(bytes.TrimPrefix(data, []byte{0xF0})) {
		return []byte{statusCRC}
	}
	return append([]byte{statusOK}, data...)
}

func checkOctet(b []byte) (x byte) {
	for _, o := range b {
		x ^= o
	}
	return x
}
