package sec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"

	"golang.org/x/crypto/cryptobyte"
)

// join and split turn a sequence of PDUs into one fuzz input, and back.
func join(pdus ...[]byte) (input []byte) {
	for _, pdu := range pdus {
		input = append(binary.BigEndian.AppendUint16(input, uint16(len(pdu))), pdu...)
	}
	return input
}

func split(input cryptobyte.String) (pdus [][]byte) {
	for pdu := (cryptobyte.String{}); len(pdus) < 16 && input.ReadUint16LengthPrefixed(&pdu); {
		pdus = append(pdus, pdu)
	}
	return pdus
}

// Whatever parses must be the only encoding of its fields.
func FuzzCertPayloads(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(v.pdu(ActReq)[2:])
		f.Add(v.pdu(ActRes)[1:])
		f.Add(v.pdu(VfyReq)[1:])
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		same := func(fields ...[]byte) {
			if encoded := slices.Concat(fields...); !bytes.Equal(encoded, payload) {
				t.Fatalf("parsed as %x", encoded)
			}
		}
		res := func(kind byte, r ttpResult) []byte {
			return slices.Insert(tlv(kind, r.cert), 3, map[bool]byte{true: 1}[r.negative])
		}
		if m := new(certActReq); m.parse(payload) {
			same([]byte{byte(m.ttp)}, m.na, tlv(typeA, m.cert))
		}
		if m := new(certActRes); m.parse(payload) {
			same([]byte{byte(m.ttp)}, m.nb, m.na, tlv(typeB, m.cert), m.qb, m.sig)
		}
		if m := new(certVfyReq); m.parse(payload, false) {
			same(m.na, m.nb, m.qa, m.sig, m.tag)
		}
		if m := new(certVfyReq); m.parse(payload, true) {
			same(m.na, m.nb, m.qa, m.verdict.results, m.verdict.sig, m.sig, m.tag)
			same(m.na, m.nb, m.qa, res(typeA, m.verdict.a), res(typeB, m.verdict.b), m.verdict.sig, m.sig, m.tag)
		}
	})
}

// fuzzMachine feeds one end any sequence, with the randomness of a vector so that the
// seeds reach every state. run gives the end's result once the sequence has run out.
func fuzzMachine(f *testing.F, role Role, run func(*testing.T, *script, Service, *Config) (*Session, error)) {
	all := vectors(f)
	configs := make([]*Config, len(all))
	for i, v := range all {
		heard := v.heard(role)
		f.Add(uint8(i), join(heard...))
		f.Add(uint8(i), join(heard[0], Reject(SCH), []byte{0x14}, heard[0], Terminate(SCH)))
		f.Add(uint8(i), join([]byte{0x10, 9}, heard[0], heard[1], heard[1]))
		f.Add(uint8(i), join([]byte("\x1fno\x00"), heard[1], nil))

		// A second suite, so that fallback is reached.
		configs[i] = v.config(role)
		switch cfg := configs[i]; v.PID {
		case Cert:
			cfg.Suites, cfg.PSK, cfg.PeerKeys = append(cfg.Suites, PSK), make([]byte, MinPSK), KeyRing{}
			entropy := cfg.entropy.(fixedEntropy)
			entropy.zseed = make([]byte, zseedSize)
			cfg.entropy = entropy
		case PSK:
			other := vectorFor(f, Cert).config(role)
			cfg.Suites, cfg.Certificate, cfg.Signer, cfg.Verifier = append(cfg.Suites, Cert), other.Certificate, other.Signer, other.Verifier
			entropy := cfg.entropy.(fixedEntropy)
			entropy.scalar = other.entropy.(fixedEntropy).scalar
			cfg.entropy = entropy
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		v, cfg, pdus := all[int(which)%len(all)], configs[int(which)%len(all)], split(input)
		peer := v.script(pdus...)
		s, err := run(t, peer, v.service(), cfg)
		if _, refused := errors.AsType[*Refusal](err); (s != nil) == (refused || errors.Is(err, ErrTerminated) || errors.Is(err, io.EOF)) {
			t.Fatalf("got %v and %v", s, err)
		}
		for _, pdu := range peer.sent {
			if _, msg, err := Header(pdu); err != nil || msg == Enc || msg == Error && len(pdu) > 1 {
				t.Fatalf("sent %x", pdu)
			}
		}
		if len(peer.sent) > len(pdus)+len(cfg.Suites) {
			t.Fatalf("sent %d PDUs for %d", len(peer.sent), len(pdus))
		}
		// A fuzzer cannot forge a tag, so a peer that got in sent the vector's.
		last := v.heard(role)[1]
		if s != nil && !slices.ContainsFunc(pdus, func(pdu []byte) bool { return bytes.HasSuffix(pdu, last[len(last)-tagSize:]) }) {
			t.Fatalf("admitted %+v", s)
		}
	})
}

func FuzzSender(f *testing.F) {
	fuzzMachine(f, Sender, func(t *testing.T, peer *script, svc Service, cfg *Config) (*Session, error) {
		return Initiate(t.Context(), peer, svc, cfg)
	})
}

func FuzzRecipient(f *testing.F) {
	fuzzMachine(f, Recipient, func(t *testing.T, peer *script, _ Service, cfg *Config) (*Session, error) {
		var (
			r       Responder
			session *Session
		)
		for len(peer.incoming) > 0 {
			done := r.Done()
			if s, err := r.Respond(t.Context(), peer, must(peer.Receive(t.Context())), cfg); err == nil && done {
				t.Fatal("a peer got in after a verdict")
			} else if err == nil {
				session = s
			}
		}
		if session == nil {
			return nil, io.EOF
		}
		return session, nil
	})
}

func FuzzChannel(f *testing.F) {
	all := slices.DeleteFunc(vectors(f), func(v *vector) bool { return len(v.Messages) < 5 })
	for i, v := range all {
		first, second := v.Messages[0].ENC, v.Messages[2].ENC
		f.Add(uint8(i), join(first, second, v.Messages[4].ENC, Terminate(SCH)))
		f.Add(uint8(i), join(first, first, second))
	}
	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		v := all[int(which)%len(all)]
		c := must(play(t.Context(), v.script(v.heard(Recipient)...), Recipient, SCH, v.config(Recipient))).Channel
		intact := true
		for i, pdu := range split(input) {
			intact = intact && 2*i < len(v.Messages) && bytes.Equal(pdu, v.Messages[2*i].ENC)
			data, err := c.Open(pdu)
			if intact != (err == nil) || intact && !bytes.Equal(data, v.Messages[2*i].Data) || !intact && data != nil {
				t.Fatalf("PDU %d: got %x, %v", i, data, err)
			}
			if _, err := c.Seal(nil); intact != (err == nil) {
				t.Fatalf("after PDU %d: got %v", i, err)
			}
		}
	})
}
