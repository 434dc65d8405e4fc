package p192

import (
	"bytes"
	"crypto/elliptic"
	"encoding/hex"
	"math/big"
	"math/rand/v2"
	"testing"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

func integer(s string) *big.Int { return new(big.Int).SetBytes(unhex(s)) }

// reference is the standard library's generic arithmetic, with the parameters of FIPS 186-4.
var reference = &elliptic.CurveParams{
	P:       integer("fffffffffffffffffffffffffffffffeffffffffffffffff"),
	N:       integer("ffffffffffffffffffffffff99def836146bc9b1b4d22831"),
	B:       integer("64210519e59c80e70fa7e9ab72243049feb8deecc146b9b1"),
	Gx:      integer("188da80eb03090f67cbf20eb43a18800f4ff0afd82ff1012"),
	Gy:      integer("07192b95ffc8da78631011ed6b24cdd573f977a11e794811"),
	BitSize: 192,
}

func octets(n *big.Int) []byte { return n.FillBytes(make([]byte, Size)) }

func plus(n *big.Int, delta int64) *big.Int { return new(big.Int).Add(n, big.NewInt(delta)) }

// The points of the published values are compressed here.
func TestPublishedValues(t *testing.T) {
	for _, c := range []struct{ name, private, public, peer, z string }{
		{
			"RFC 5114 A.4, A",
			"323fa3169d8e9c6593f59476bc142000ab5be0e249c43426", "02cd46489ecfd6c105e7b3d32566e2b122e249abaadd870612",
			"03519a121680e0045466ba21df2eee47f5973b500577ef13d5", "ad420182633f8526bfe954acda376f05e5ff4f837f54febe",
		},
		{
			"RFC 5114 A.4, B",
			"631f95bb4a67632c9c476eee9ab695ab240a0499307fcf62", "03519a121680e0045466ba21df2eee47f5973b500577ef13d5",
			"02cd46489ecfd6c105e7b3d32566e2b122e249abaadd870612", "ad420182633f8526bfe954acda376f05e5ff4f837f54febe",
		},
		{
			"NIST CAVS 14.1 ECC CDH, 0",
			"f17d3fea367b74d340851ca4270dcb24c271f445bed9d527", "02b15053401f57285637ec324c1cd2139e3a67de3739234b37",
			"0342ea6dd9969dd2a61fea1aac7f8e98edcc896c6e55857cc0", "803d8ab2e5b6e6fca715737c3a82f7ce3c783124f6d51cd0",
		},
		{
			"NIST CAVS 14.1 ECC CDH, 1",
			"56e853349d96fe4c442448dacb7cf92bb7a95dcf574a9bd5", "02c00d435716ffea53fd8c162792414c37665187e582716539",
			"03deb5712fa027ac8d2f22c455ccb73a91e17b6512b5e030e7", "c208847568b98835d7312cef1f97f7aa298283152313c29d",
		},
		{
			"NIST CAVS 14.1 ECC CDH, 2",
			"c6ef61fe12e80bf56f2d3f7d0bb757394519906d55500949", "03e184bc182482f3403c8787b83842477467fcd011db0f6c64",
			"034edaa8efc5a0f40f843663ec5815e7762dddc008e663c20f", "87229107047a3b611920d6e3b2c0c89bea4f49412260b8dd",
		},
		{
			"NIST CAVS 14.1 ECC CDH, 3",
			"e6747b9c23ba7044f38ff7e62c35e4038920f5a0163d3cda", "022b838dbe73735f37a39a78d3195783d26991e86ff4d92d1a",
			"038887c276edeed3e9e866b46d58d895c73fbd80b63e382e88", "eec0bed8fc55e1feddc82158fd6dc0d48a4d796aaf47d46c",
		},
		{
			"NIST CAVS 14.1 ECC CDH, 4",
			"beabedd0154a1afcfc85d52181c10f5eb47adc51f655047d", "031f65cf6e8978e1c1bc10bb61a7db311de310088c8cf9768b",
			"030d045f30254adc1fcefa8a5b1f31bf4e739dd327cd18d594", "716e743b1b37a2cd8479f0a3d5a74c10ba2599be18d7e2f4",
		},
	} {
		key, err := NewPrivateKey(unhex(c.private))
		if err != nil {
			t.Fatal(err)
		}
		z, err := key.ECDH(unhex(c.peer))
		if err != nil || !bytes.Equal(key.Public(), unhex(c.public)) || !bytes.Equal(z, unhex(c.z)) {
			t.Errorf("%s: got public key %x and Z %x, %v", c.name, key.Public(), z, err)
		}
	}
}

func checkField(t *testing.T, x, y *big.Int) {
	t.Helper()
	a, b := load(octets(x)), load(octets(y))
	for _, op := range []struct {
		name string
		got  element
		want *big.Int
	}{
		{"+", a.add(b), new(big.Int).Add(x, y)},
		{"-", a.sub(b), new(big.Int).Sub(x, y)},
		{"*", a.mul(b), new(big.Int).Mul(x, y)},
	} {
		if want := octets(op.want.Mod(op.want, reference.P)); !bytes.Equal(op.got.append(nil), want) {
			t.Fatalf("%x %s %x = %x, want %x", x, op.name, y, op.got.append(nil), want)
		}
	}
}

// Random operands almost never carry twice, so the limbs here are the extreme ones.
func TestFieldAtTheEdges(t *testing.T) {
	limbs := []uint64{0, 1, 2, 1 << 63, 1<<64 - 2, 1<<64 - 1}
	var edges []*big.Int
	for i := range len(limbs) * len(limbs) * len(limbs) {
		e := element{limbs[i%len(limbs)], limbs[i/len(limbs)%len(limbs)], limbs[i/len(limbs)/len(limbs)]}
		if n := new(big.Int).SetBytes(e.append(nil)); n.Cmp(reference.P) < 0 {
			edges = append(edges, n)
		}
	}
	for _, x := range edges {
		for _, y := range edges {
			checkField(t, x, y)
		}
	}
}

func FuzzField(f *testing.F) {
	f.Add(octets(reference.Gx), octets(reference.Gy))
	f.Add(octets(plus(reference.P, -1)), octets(plus(reference.P, -1)))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		x, y := new(big.Int).SetBytes(a), new(big.Int).SetBytes(b)
		checkField(t, x.Mod(x, reference.P), y.Mod(y, reference.P))
	})
}

//nolint:staticcheck // the deprecated generic code is the reference
func checkAgainstReference(t *testing.T, scalar, peer []byte) {
	t.Helper()
	key, err := NewPrivateKey(scalar)
	d := new(big.Int).SetBytes(scalar)
	if valid := len(scalar) == Size && d.Sign() > 0 && d.Cmp(reference.N) < 0; valid != (err == nil) {
		t.Fatalf("scalar %x: got %v", scalar, err)
	} else if !valid {
		return
	}
	x, y := reference.ScalarBaseMult(scalar)
	if want := elliptic.MarshalCompressed(reference, x, y); !bytes.Equal(key.Public(), want) {
		t.Fatalf("scalar %x: got public key %x, want %x", scalar, key.Public(), want)
	}
	z, err := key.ECDH(peer)
	if x, y = elliptic.UnmarshalCompressed(reference, peer); (x != nil) != (err == nil) {
		t.Fatalf("point %x: got %v", peer, err)
	} else if x == nil {
		return
	}
	if q, _ := decompress(peer); !bytes.Equal(q.y.append(nil), octets(y)) {
		t.Fatalf("point %x: got y %x, want %x", peer, q.y.append(nil), y)
	}
	if x, _ = reference.ScalarMult(x, y, scalar); !bytes.Equal(z, octets(x)) {
		t.Fatalf("scalar %x, point %x: got %x, want %x", scalar, peer, z, x)
	}
}

func TestAgainstReference(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	scalar, peer := make([]byte, Size), make([]byte, 1+Size)
	for range 40 { // about half of the points are off the curve
		_, _ = random.Read(scalar)
		_, _ = random.Read(peer)
		peer[0] = 2 | peer[0]&1
		checkAgainstReference(t, scalar, peer)
	}
}

func FuzzECDH(f *testing.F) {
	g := GenerateKey().Public()
	for delta := range int64(3) {
		f.Add(octets(big.NewInt(delta)), g)
		f.Add(octets(plus(reference.N, delta-1)), g)
		for prefix := range byte(5) {
			f.Add(g[1:], append([]byte{prefix}, octets(big.NewInt(delta))...))
		}
		f.Add(g[1:], append([]byte{2}, octets(plus(reference.P, delta))...))
	}
	f.Add(g, g)
	f.Add(g[1:], g[:Size])
	f.Add(g[1:], []byte{0})
	f.Fuzz(checkAgainstReference)
}

func BenchmarkECDH(b *testing.B) {
	key, peer := GenerateKey(), GenerateKey().Public()
	for b.Loop() {
		if _, err := key.ECDH(peer); err != nil {
			b.Fatal(err)
		}
	}
}
