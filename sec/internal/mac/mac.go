// Package mac implements AES-XCBC-PRF-128 (ECMA-386 Annex A, RFC 3566) and
// AES-CMAC (RFC 4493), which differ only in how they derive their subkeys.
package mac

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
)

// Size is the length in octets of a key and of a sum.
const Size = aes.BlockSize

// A Block is a key or a sum.
type Block = [Size]byte

// A MAC is one of the two functions under one key. It is not safe for concurrent use.
type MAC struct {
	cipher       cipher.Block
	whole, short Block // the subkeys for a last block that is whole, or padded
	state        Block // kept here because whatever is passed to cipher escapes to the heap
}

// XCBC returns AES-XCBC-PRF-128 under key.
func XCBC(key Block) *MAC {
	m := &MAC{state: key}
	derive := AES(&m.state)
	for i, subkey := range []*Block{&m.state, &m.whole, &m.short} {
		for j := range subkey {
			subkey[j] = byte(i + 1)
		}
		derive.Encrypt(subkey[:], subkey[:])
	}
	m.cipher = AES(&m.state)
	return m
}

// CMAC returns AES-CMAC under key.
func CMAC(key Block) *MAC {
	m := new(MAC)
	m.ResetCMAC(key)
	return m
}

// ResetCMAC makes m AES-CMAC under key. It allocates only the key schedule.
func (m *MAC) ResetCMAC(key Block) {
	m.cipher = AES(&key)
	m.state = Block{}
	m.cipher.Encrypt(m.state[:], m.state[:])
	double(&m.whole, &m.state)
	double(&m.short, &m.whole)
}

// double multiplies by x in GF(2^128), with no branch on the secret.
func double(dst, src *Block) {
	hi, lo := binary.BigEndian.Uint64(src[:8]), binary.BigEndian.Uint64(src[8:])
	binary.BigEndian.PutUint64(dst[:8], hi<<1|lo>>63)
	binary.BigEndian.PutUint64(dst[8:], lo<<1^0x87&-(hi>>63))
}

// Sum returns the function of the concatenation of parts.
func (m *MAC) Sum(parts ...[]byte) Block {
	m.state = Block{}
	state, used := m.state[:], 0
	for _, part := range parts {
		for len(part) > 0 {
			// A whole block is encrypted only once it is known not to be the last.
			if used == Size {
				m.cipher.Encrypt(state, state)
				used = 0
			}
			n := Size
			if used == 0 && len(part) >= Size {
				xor(&m.state, (*Block)(part))
			} else {
				n = subtle.XORBytes(state[used:], state[used:], part)
			}
			used, part = used+n, part[n:]
		}
	}
	subkey := &m.whole
	if used < Size {
		state[used] ^= 0x80
		subkey = &m.short
	}
	xor(&m.state, subkey)
	m.cipher.Encrypt(state, state)
	return m.state
}

// xor is subtle.XORBytes for one block, without its checks, which show in the search of a ring.
func xor(dst, src *Block) {
	order := binary.NativeEndian
	order.PutUint64(dst[:8], order.Uint64(dst[:8])^order.Uint64(src[:8]))
	order.PutUint64(dst[8:], order.Uint64(dst[8:])^order.Uint64(src[8:]))
}

// AES returns AES-128 under key.
func AES(key *Block) cipher.Block {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // the type fixes the key's length
	}
	return block
}
