package sec

import (
	"bytes"
	"crypto/ecdh"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"sync/atomic"
)

// A keyPair is an EC key pair that serves one handshake.
type keyPair interface {
	// Public returns the compressed public key (ECMA-386 10.3).
	Public() []byte
	// ECDH validates the peer's compressed public key and returns Z (ECMA-386 9.1.3, 9.1.4, 10.4).
	ECDH(peer []byte) ([]byte, error)
}

// A curve makes key pairs.
type curve struct {
	pointSize int // compressed
	generate  func() (keyPair, error)
	check     func(peer []byte) error
	spare     atomic.Pointer[keyPair] // made ahead; the swap that takes it makes sure it serves once
}

// restock makes a later handshake's key pair, at a time when this one waits for the peer anyway.
func (c *curve) restock() {
	if c.spare.Load() == nil {
		if key, err := c.generate(); err == nil {
			c.spare.Store(&key)
		}
	}
}

// entropy supplies all that a handshake draws at random, signatures apart.
type entropy interface {
	octets(n int) []byte
	keyPair(*curve) (keyPair, error)
}

type systemEntropy struct{}

func (systemEntropy) octets(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

func (systemEntropy) keyPair(c *curve) (keyPair, error) {
	if spare := c.spare.Swap(nil); spare != nil {
		return *spare, nil
	}
	key, err := c.generate()
	if err != nil {
		return nil, refuse(LocalError, "making a key pair: %w", err)
	}
	return key, nil
}

func (h *handshake) random() entropy {
	if h.cfg.entropy != nil {
		return h.cfg.entropy
	}
	return systemEntropy{}
}

// agree returns Z, or refuses the peer's public key.
func agree(own keyPair, peer []byte) ([]byte, error) {
	if bytes.Equal(own.Public()[1:], peer[1:]) {
		return nil, refuse(Untrusted, "the peer sent back our own ephemeral key")
	}
	z, err := own.ECDH(peer)
	if err != nil {
		return nil, invalidKey(err)
	}
	return z, nil
}

func invalidKey(err error) error {
	return refuse(ProtocolError, "the peer's ephemeral key is invalid: %w", err)
}

const p256Size = 32

var curveP256 = &curve{
	pointSize: 1 + p256Size,
	generate: func() (keyPair, error) {
		key, err := ecdh.P256().GenerateKey(rand.Reader)
		if err != nil {
			return nil, err
		}
		return newP256Pair(key), nil
	},
	check: func(peer []byte) error {
		_, err := decompressP256(peer)
		return err
	},
}

// A p256Pair adds point compression to crypto/ecdh.
type p256Pair struct {
	private *ecdh.PrivateKey
	public  []byte
}

func newP256Pair(key *ecdh.PrivateKey) *p256Pair {
	point := key.PublicKey().Bytes() // 04 || x || y
	point[0] = 2 | point[2*p256Size]&1
	return &p256Pair{key, point[:1+p256Size]}
}

func (k *p256Pair) Public() []byte { return k.public }

func (k *p256Pair) ECDH(peer []byte) ([]byte, error) {
	public, err := decompressP256(peer)
	if err != nil {
		return nil, err
	}
	return k.private.ECDH(public)
}

func decompressP256(peer []byte) (*ecdh.PublicKey, error) {
	x, y := elliptic.UnmarshalCompressed(elliptic.P256(), peer)
	if x == nil {
		return nil, errors.New("not a compressed point of P-256")
	}
	point := [1 + 2*p256Size]byte{4}
	x.FillBytes(point[1 : 1+p256Size])
	y.FillBytes(point[1+p256Size:])
	return ecdh.P256().NewPublicKey(point[:])
}
