package credential

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"hash"
	"strings"

	"software.sslmate.com/src/go-pkcs12"
)

const makeKey = `"nfcsec ca request NAME" makes a P-256 key and a signing request for it`

var (
	errNoPassphrase = errors.New("the key is encrypted, and no passphrase is given: name a file that holds it " +
		"(key_passphrase, or --key-passphrase), or decrypt the key with: openssl pkey -in FILE -out plain.key")
	errWrongPassphrase = errors.New("the passphrase is wrong: it is the whole first line of its file, spaces included")
	errEncryption      = errors.New("the key is damaged, or not encrypted with PBKDF2 and AES-CBC or 3DES: " +
		"convert it with: openssl pkcs8 -topk8 -v2 aes-256-cbc -in FILE -out new.key")
)

func parsePrivateKey(block *pem.Block, passphrase string) (crypto.Signer, error) {
	der := block.Bytes
	var err error
	legacy := block.Headers["DEK-Info"] != ""
	encrypted := legacy || block.Type == kindEncryptedKey
	switch {
	case block.Type == kindPKCS12:
		key, _, err := openPKCS12(der, passphrase)
		if err == nil && key == nil {
			err = errors.New("this PKCS #12 file holds no private key: export it again, with the key")
		}
		return key, err
	case block.Type == "OPENSSH PRIVATE KEY":
		return nil, errors.New("this is an SSH key: " + makeKey)
	case encrypted && passphrase == "":
		return nil, errNoPassphrase
	case legacy:
		der, err = x509.DecryptPEMBlock(block, []byte(passphrase)) //nolint:staticcheck // "openssl ec -aes256" still writes this form
		if errors.Is(err, x509.IncorrectPasswordError) {
			return nil, errWrongPassphrase
		} else if err != nil {
			return nil, errEncryption
		}
	case encrypted:
		if der, err = decryptPKCS8(der, passphrase); err != nil {
			return nil, err
		}
	}
	if encrypted && kindOf(der) != kindKey {
		return nil, errWrongPassphrase
	}
	return parsePlainKey(der)
}

// parsePlainKey goes by the content, since labels are often wrong.
func parsePlainKey(der []byte) (crypto.Signer, error) {
	key, errPKCS8 := x509.ParsePKCS8PrivateKey(der)
	if signer, ok := key.(crypto.Signer); ok && errPKCS8 == nil {
		return signer, nil
	}
	ec, errSEC1 := x509.ParseECPrivateKey(der)
	if errSEC1 == nil {
		return ec, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if strings.Contains(fmt.Sprint(errPKCS8, errSEC1), "unknown elliptic curve") {
		return nil, errors.New("the key's curve is not P-256, or is given by explicit parameters, " +
			"which \"openssl ec -param_enc named_curve\" mends: " + makeKey)
	}
	return nil, errors.New("the private key is damaged, or of a kind that cannot sign: " + makeKey)
}

// openPKCS12 returns a nil key for a file of certificates alone.
func openPKCS12(der []byte, passphrase string) (crypto.Signer, []*x509.Certificate, error) {
	key, cert, chain, err := pkcs12.DecodeChain(der, passphrase)
	if signer, ok := key.(crypto.Signer); ok && err == nil {
		return signer, append([]*x509.Certificate{cert}, chain...), nil
	}
	if certs, err := pkcs12.DecodeTrustStore(der, passphrase); err == nil {
		return nil, certs, nil
	}
	const convert = "convert it with: openssl pkcs12 -in FILE -noenc -out plain.pem"
	switch {
	case err == nil:
		return nil, nil, errors.New("the private key is of a kind that cannot sign: " + makeKey)
	case !errors.Is(err, pkcs12.ErrIncorrectPassword):
		return nil, nil, fmt.Errorf("this PKCS #12 file cannot be used (%w): %s", err, convert)
	case passphrase == "":
		return nil, nil, errors.New("this PKCS #12 file is encrypted, and no passphrase is given: " +
			"for a key, name a file that holds it (key_passphrase, or --key-passphrase), or " + convert)
	}
	return nil, nil, errWrongPassphrase
}

// The algorithms of RFC 8018, appendices A and B.
const (
	oidPBES2  = "1.2.840.113549.1.5.13"
	oidPBKDF2 = "1.2.840.113549.1.5.12"
)

// maxIterations keeps a damaged count from stalling a reload.
const maxIterations = 10_000_000

var pbkdf2Hashes = map[string]func() hash.Hash{
	"":                    sha1.New,
	"1.2.840.113549.2.7":  sha1.New,
	"1.2.840.113549.2.9":  sha256.New,
	"1.2.840.113549.2.10": sha512.New384,
	"1.2.840.113549.2.11": sha512.New,
}

var pbes2Ciphers = map[string]struct {
	keySize int
	new     func(key []byte) (cipher.Block, error)
}{
	"2.16.840.1.101.3.4.1.2":  {16, aes.NewCipher},
	"2.16.840.1.101.3.4.1.22": {24, aes.NewCipher},
	"2.16.840.1.101.3.4.1.42": {32, aes.NewCipher},
	"1.2.840.113549.3.7":      {24, des.NewTripleDESCipher},
}

// decryptPKCS8 undoes PBES2 (RFC 8018 6.2). It leaves the padding on, which the
// parsers of keys ignore.
func decryptPKCS8(der []byte, passphrase string) ([]byte, error) {
	var (
		info struct {
			Algorithm pkix.AlgorithmIdentifier
			Data      []byte
		}
		scheme struct{ KDF, Cipher pkix.AlgorithmIdentifier }
		kdf    struct {
			Salt       []byte
			Iterations int
			KeyLength  int                      `asn1:"optional"`
			PRF        pkix.AlgorithmIdentifier `asn1:"optional"`
		}
		iv []byte
	)
	parses := func(der []byte, into any) bool {
		_, err := asn1.Unmarshal(der, into)
		return err == nil
	}
	if !parses(der, &info) || info.Algorithm.Algorithm.String() != oidPBES2 ||
		!parses(info.Algorithm.Parameters.FullBytes, &scheme) || scheme.KDF.Algorithm.String() != oidPBKDF2 ||
		!parses(scheme.KDF.Parameters.FullBytes, &kdf) || !parses(scheme.Cipher.Parameters.FullBytes, &iv) {
		return nil, errEncryption
	}
	prf, suite := pbkdf2Hashes[kdf.PRF.Algorithm.String()], pbes2Ciphers[scheme.Cipher.Algorithm.String()]
	if prf == nil || suite.new == nil || kdf.Iterations < 1 || kdf.Iterations > maxIterations {
		return nil, errEncryption
	}
	key, err := pbkdf2.Key(prf, passphrase, kdf.Salt, kdf.Iterations, suite.keySize)
	if err != nil {
		return nil, errEncryption
	}
	block, err := suite.new(key)
	if err != nil || len(iv) != block.BlockSize() || len(info.Data)%len(iv) != 0 {
		return nil, errEncryption
	}
	plain := make([]byte, len(info.Data))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(plain, info.Data)
	return plain, nil
}
