package p192

import (
	"encoding/binary"
	"math/bits"
)

// An element is an integer below p = 2^192 - 2^64 - 1, least significant limb
// first. No operation branches on an element or indexes memory by one.
type element struct{ l0, l1, l2 uint64 }

var (
	one   = element{l0: 1}
	prime = element{0xffffffffffffffff, 0xfffffffffffffffe, 0xffffffffffffffff}
)

// load reads Size octets, big-endian, without reducing them.
func load(b []byte) element {
	return element{binary.BigEndian.Uint64(b[16:]), binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint64(b)}
}

func (a element) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, a.l2)
	b = binary.BigEndian.AppendUint64(b, a.l1)
	return binary.BigEndian.AppendUint64(b, a.l0)
}

// addRaw adds as 192-bit integers.
func addRaw(a, b element) (sum element, carry uint64) {
	sum.l0, carry = bits.Add64(a.l0, b.l0, 0)
	sum.l1, carry = bits.Add64(a.l1, b.l1, carry)
	sum.l2, carry = bits.Add64(a.l2, b.l2, carry)
	return sum, carry
}

// subRaw subtracts as 192-bit integers.
func subRaw(a, b element) (diff element, borrow uint64) {
	diff.l0, borrow = bits.Sub64(a.l0, b.l0, 0)
	diff.l1, borrow = bits.Sub64(a.l1, b.l1, borrow)
	diff.l2, borrow = bits.Sub64(a.l2, b.l2, borrow)
	return diff, borrow
}

// choose returns a if bit is 1, and b if it is 0.
func choose(bit uint64, a, b element) element {
	mask := -bit
	return element{b.l0 ^ mask&(a.l0^b.l0), b.l1 ^ mask&(a.l1^b.l1), b.l2 ^ mask&(a.l2^b.l2)}
}

// reduce returns carry·2^192 + a, which must be below 2p, modulo p.
func reduce(a element, carry uint64) element {
	diff, borrow := subRaw(a, prime)
	return choose(borrow&^carry, a, diff)
}

func (a element) add(b element) element { return reduce(addRaw(a, b)) }

func (a element) triple() element { return a.add(a).add(a) }

func (a element) sub(b element) element {
	diff, borrow := subRaw(a, b)
	diff, _ = addRaw(diff, choose(borrow, prime, element{}))
	return diff
}

// mulAdd returns x·y + a + b, which always fits two limbs.
func mulAdd(x, y, a, b uint64) (hi, lo uint64) {
	hi, lo = bits.Mul64(x, y)
	lo, carry := bits.Add64(lo, a, 0)
	hi += carry
	lo, carry = bits.Add64(lo, b, 0)
	return hi + carry, lo
}

func (a element) mul(b element) element {
	var c [6]uint64
	for i, limb := range [...]uint64{a.l0, a.l1, a.l2} {
		var carry uint64
		carry, c[i] = mulAdd(limb, b.l0, c[i], 0)
		carry, c[i+1] = mulAdd(limb, b.l1, c[i+1], carry)
		c[i+3], c[i+2] = mulAdd(limb, b.l2, c[i+2], carry)
	}
	// 2^192 is 2^64 + 1 modulo p, which folds the high limbs, and then the carries, into the low ones.
	sum, c1 := addRaw(element{c[0], c[1], c[2]}, element{c[3], c[3], 0})
	sum, c2 := addRaw(sum, element{0, c[4], c[4]})
	sum, c3 := addRaw(sum, element{c[5], c[5], c[5]})
	carries := c1 + c2 + c3
	return reduce(addRaw(sum, element{carries, carries, 0}))
}

// pow raises a to an exponent that is no secret.
func (a element) pow(exponent element) element {
	result := one
	for _, limb := range [...]uint64{exponent.l2, exponent.l1, exponent.l0} {
		for i := 63; i >= 0; i-- {
			result = result.mul(result)
			if limb>>i&1 == 1 {
				result = result.mul(a)
			}
		}
	}
	return result
}

// invert returns a^(p-2).
func (a element) invert() element { return a.pow(element{prime.l0 - 2, prime.l1, prime.l2}) }

// sqrt returns a^((p+1)/4), which is a root of a if it has one, since p is 3 modulo 4.
func (a element) sqrt() element {
	return a.pow(element{0xc000000000000000, 0xffffffffffffffff, 0x3fffffffffffffff})
}
