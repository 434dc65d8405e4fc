package pcsc

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// pcscd's protocol has no specification but its source: winscard_msg.h and
// winscard_svc.c. A request is size, command and body, in the machine's own byte
// order. The reply is the same body, filled in.
const (
	cmdEstablish  = 0x01
	cmdConnect    = 0x04
	cmdDisconnect = 0x06
	cmdTransmit   = 0x09
	cmdVersion    = 0x11
	cmdTable      = 0x12
	cmdWait       = 0x13
	cmdStop       = 0x14

	major       = 4
	oldestMinor = 4
	newestMinor = 5

	scopeSystem    = 2
	shareExclusive = 1
	anyProtocol    = 3 // T=0 or T=1: a contactless reader pretends to either
	leaveCard      = 0
	resetCard      = 1

	nameSize   = 128
	eventSize  = 8
	headerSize = 8   // of SCARD_IO_REQUEST
	maxCommand = 261 // a short APDU
	maxAnswer  = 258
)

// A result is a PC/SC return code.
type result uint32

const (
	errNoRoom        result = 0x80100008
	errUnknownReader result = 0x80100009
	errSharing       result = 0x8010000B
	errNoCard        result = 0x8010000C
	errUnavailable   result = 0x80100017
	errRemoved       result = 0x80100069
	errSecurity      result = 0x8010006A
)

func (r result) Error() string { return fmt.Sprintf("PC/SC error %08X", uint32(r)) }

func (r result) err() error {
	if r == 0 {
		return nil
	}
	return r
}

var errGarbled = errors.New("its reply makes no sense")

// Socket returns the path of pcscd's socket. As for any PC/SC program,
// $PCSCLITE_CSOCK_NAME can name another.
func Socket() string { return cmp.Or(os.Getenv("PCSCLITE_CSOCK_NAME"), "/run/pcscd/pcscd.comm") }

// A conn is one client of pcscd. It takes one call at a time.
type conn struct{ net.Conn }

// agreedMinor is offered first, since pcscd logs each offer that is not its own.
var agreedMinor atomic.Uint32

// dial connects and agrees on a version. The deadline stays set. The error is a fault.
func dial(deadline time.Time) (conn, error) {
	socket, err := (&net.Dialer{Deadline: deadline}).Dial("unix", Socket())
	if err != nil {
		return conn{}, faultDial(err)
	}
	c := conn{socket}
	_ = c.SetDeadline(deadline) // fails only once closed
	if err := c.greet(); err != nil {
		c.Close()
		return conn{}, err
	}
	return c, nil
}

func (c conn) greet() error {
	offer := cmp.Or(agreedMinor.Load(), oldestMinor)
	for again := false; ; again = true {
		m := struct {
			Major, Minor uint32
			Result       result
		}{Major: major, Minor: offer}
		switch err := c.call(cmdVersion, &m, nil); {
		case hungUp(err):
			return faultRefused()
		case err != nil:
			return faultService(err)
		case m.Result == 0:
			agreedMinor.Store(offer)
			return nil
		case again || m.Major != major || m.Minor < oldestMinor || m.Minor > newestMinor:
			return faultVersion(m.Major, m.Minor)
		}
		offer = m.Minor
	}
}

func (c conn) send(command uint32, body, extra []byte) error {
	request := binary.NativeEndian.AppendUint32(nil, uint32(len(body)))
	request = binary.NativeEndian.AppendUint32(request, command)
	_, err := c.Write(append(append(request, body...), extra...))
	return err
}

// call sends the structure that message points to, and reads the reply into it.
func (c conn) call(command uint32, message any, extra []byte) error {
	body, err := binary.Append(nil, binary.NativeEndian, message)
	if err == nil {
		err = c.send(command, body, extra)
	}
	if err != nil {
		return err
	}
	return binary.Read(c, binary.NativeEndian, message)
}

func (c conn) read(n int) ([]byte, error) {
	data := make([]byte, n)
	_, err := io.ReadFull(c, data)
	return data, err
}

func (c conn) table(command uint32) ([]byte, error) {
	if err := c.send(command, nil, nil); err != nil {
		return nil, err
	}
	return c.read(tableSize)
}

// awaitChange returns once the table may differ from known.
//
// A wait is answered by the table and then, at the next change or when it is stopped, by
// one event. pcscd 2.5 can put that event in the midst of the table, so this copy
// of it is only compared.
func (c conn) awaitChange(known []byte) error {
	table, err := c.table(cmdWait)
	if err == nil && !bytes.Equal(table, known) {
		err = c.send(cmdStop, nil, nil)
	}
	if err == nil {
		_, err = c.read(eventSize)
	}
	return err
}

func (c conn) establish() (context uint32, err error) {
	m := struct {
		Scope, Context uint32
		Result         result
	}{Scope: scopeSystem}
	err = c.call(cmdEstablish, &m, nil)
	return m.Context, cmp.Or(err, m.Result.err())
}

// A handle is a connection to a card. The zero value is none.
type handle struct{ id, protocol uint32 }

func (c conn) connect(context uint32, reader string) (handle, error) {
	m := struct {
		Context                            uint32
		Reader                             [nameSize]byte
		Share, Protocols, Handle, Protocol uint32
		Result                             result
	}{Context: context, Share: shareExclusive, Protocols: anyProtocol}
	copy(m.Reader[:], reader)
	if err := c.call(cmdConnect, &m, nil); err != nil || m.Result != 0 {
		return handle{}, cmp.Or(err, m.Result.err())
	}
	return handle{m.Handle, m.Protocol}, nil
}

// disconnect ignores the result: pcscd forgets the handle even if the card has gone.
func (c conn) disconnect(h handle, disposition uint32) error {
	return c.call(cmdDisconnect, &[3]uint32{h.id, disposition}, nil)
}

func (c conn) transmit(h handle, command []byte) ([]byte, error) {
	m := struct {
		Handle                                   uint32
		Protocol, Header, Length                 uint32
		ReplyProtocol, ReplyHeader, AnswerLength uint32
		Result                                   result
	}{h.id, h.protocol, headerSize, uint32(len(command)), h.protocol, headerSize, maxAnswer, 0}
	switch err := c.call(cmdTransmit, &m, command); {
	case err != nil || m.Result != 0:
		return nil, cmp.Or(err, m.Result.err())
	case m.AnswerLength > maxAnswer:
		return nil, errGarbled
	}
	return c.read(int(m.AnswerLength))
}
