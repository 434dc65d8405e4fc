package pki_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"log"
	"time"

	"example.com/nfcsec/sec/pki"
)

func ExampleVerifier() {
	siteCA, badge := newSite("Site CA")
	_, stranger := newSite("Other CA")

	verifier, err := pki.New(pki.Config{CAs: []*x509.Certificate{siteCA}})
	if err != nil {
		log.Fatal(err)
	}
	defer verifier.Close()

	fmt.Println(verifier.Verify(context.Background(), badge))
	fmt.Println(verifier.Verify(context.Background(), stranger))
	// Output:
	// <nil>
	// untrusted: "badge-1" is from "CN=Other CA", which is not in the CA file
}

// newSite stands in for the files of `nfcsec init`.
func newSite(name string) (ca, badge *x509.Certificate) {
	caKey := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	badgeKey := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	end := time.Now().Add(time.Hour)
	ca = &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: end, IsCA: true, BasicConstraintsValid: true}
	badge = &x509.Certificate{Subject: pkix.Name{CommonName: "badge-1"}, NotAfter: end}
	return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, ca, ca, caKey.Public(), caKey)))),
		must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, badge, ca, badgeKey.Public(), caKey))))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
