// Package p192 implements Diffie-Hellman on the NIST curve P-192 (FIPS 186-4
// D.1.2.1), in time that does not depend on the private key. The standard library
// offers this curve only through generic code whose time does.
package p192

import (
	"crypto/rand"
	"errors"
)

// Size is the length in octets of a private key, a coordinate and a shared secret.
const Size = 24

var (
	curveB    = element{0xfeb8deecc146b9b1, 0x0fa7e9ab72243049, 0x64210519e59c80e7}
	order     = element{0x146bc9b1b4d22831, 0xffffffff99def836, 0xffffffffffffffff}
	generator = point{
		x: element{0xf4ff0afd82ff1012, 0x7cbf20eb43a18800, 0x188da80eb03090f6},
		y: element{0x73f977a11e794811, 0x631011ed6b24cdd5, 0x07192b95ffc8da78},
		z: one,
	}

	errScalar = errors.New("the private key is out of range for P-192")
	errPoint  = errors.New("not a compressed point of P-192")
)

// A PrivateKey is a key pair. It is safe for concurrent use.
type PrivateKey struct {
	scalar [Size]byte
	public []byte
}

// GenerateKey returns a random key pair.
func GenerateKey() *PrivateKey {
	var scalar [Size]byte
	for {
		rand.Read(scalar[:])
		if key, err := NewPrivateKey(scalar[:]); err == nil {
			return key
		}
	}
}

// NewPrivateKey returns the key pair of a big-endian scalar from 1 to the order less 1.
func NewPrivateKey(scalar []byte) (*PrivateKey, error) {
	if len(scalar) != Size {
		return nil, errScalar
	}
	d := load(scalar)
	if _, below := subRaw(d, order); below == 0 || d.l0|d.l1|d.l2 == 0 {
		return nil, errScalar
	}
	key := &PrivateKey{scalar: [Size]byte(scalar)}
	x, y := generator.times(&key.scalar).affine()
	key.public = x.append([]byte{2 | byte(y.l0&1)})
	return key, nil
}

// Public returns the compressed public key (ECMA-386 10.3), which the caller must not change.
func (k *PrivateKey) Public() []byte { return k.public }

// ECDH validates a compressed public key and returns the x-coordinate of the shared point.
func (k *PrivateKey) ECDH(peer []byte) ([]byte, error) {
	q, err := decompress(peer)
	if err != nil {
		return nil, err
	}
	// The order is prime and the scalar below it, so the product is never the neutral point.
	x, _ := q.times(&k.scalar).affine()
	return x.append(nil), nil
}

// Check validates a compressed public key, as ECDH does, for a fraction of the cost.
func Check(peer []byte) error {
	_, err := decompress(peer)
	return err
}

// A point is in projective coordinates. The neutral point is (0 : 1 : 0).
type point struct{ x, y, z element }

// decompress follows ECMA-386 10.4. The cofactor is 1, so any point of the curve is a valid key.
func decompress(b []byte) (point, error) {
	if len(b) != 1+Size || b[0]&^1 != 2 {
		return point{}, errPoint
	}
	x := load(b[1:])
	if _, below := subRaw(x, prime); below == 0 {
		return point{}, errPoint
	}
	square := x.mul(x).mul(x).sub(x.triple()).add(curveB)
	y := square.sqrt()
	if y.mul(y) != square {
		return point{}, errPoint
	}
	return point{x, choose((y.l0^uint64(b[0]))&1, element{}.sub(y), y), one}, nil
}

func (p point) affine() (x, y element) {
	inverse := p.z.invert()
	return p.x.mul(inverse), p.y.mul(inverse)
}

// plus is the complete addition law of Renes, Costello and Batina for a = -3. It
// holds for equal, opposite and neutral points too, so it needs no branch.
func (p point) plus(q point) point {
	xx, yy, zz := p.x.mul(q.x), p.y.mul(q.y), p.z.mul(q.z)
	xy := p.x.add(p.y).mul(q.x.add(q.y)).sub(xx).sub(yy)
	yz := p.y.add(p.z).mul(q.y.add(q.z)).sub(yy).sub(zz)
	xz := p.x.add(p.z).mul(q.x.add(q.z)).sub(xx).sub(zz)

	u := curveB.mul(zz).sub(xz).triple()
	v := curveB.mul(xz).sub(xx).sub(zz.triple()).triple()
	w := xx.sub(zz).triple()
	sum, diff := yy.add(u), yy.sub(u)
	return point{
		x: xy.mul(diff).sub(yz.mul(v)),
		y: w.mul(v).add(sum.mul(diff)),
		z: yz.mul(sum).add(xy.mul(w)),
	}
}

// times doubles and adds for every bit, and keeps or drops the sum by masking.
func (p point) times(scalar *[Size]byte) point {
	r := point{y: one}
	for _, octet := range scalar {
		for i := 7; i >= 0; i-- {
			r = r.plus(r)
			sum, bit := r.plus(p), uint64(octet>>i&1)
			r = point{choose(bit, sum.x, r.x), choose(bit, sum.y, r.y), choose(bit, sum.z, r.z)}
		}
	}
	return r
}
