package ttp_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"log"
	"net"
	"time"

	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/sec/ttp"
)

func Example() {
	ca, _ := selfSigned(true)
	certificate, key := selfSigned(false)

	verifier := must(pki.New(pki.Config{CAs: []*x509.Certificate{ca}}))
	defer verifier.Close()
	server := must(ttp.NewServer(ttp.Authority{Certificate: certificate, Signer: key, Verifier: verifier}, ttp.ServerConfig{}))
	conn := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer conn.Close()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		if err := server.Serve(ctx, conn); err != nil {
			log.Print(err)
		}
	}()

	// The client goes into a Sender's sec.Config, as its TTP.
	client := must(ttp.NewClient(ttp.ClientConfig{Addresses: []string{conn.LocalAddr().String()}, Certificate: certificate}))
	defer client.Close()
	for range 600 {
		if client.Available() {
			fmt.Println("the TTP answers")
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	// Output: the TTP answers
}

// selfSigned stands in for the files of `nfcsec init --ttp`.
func selfSigned(isCA bool) (*x509.Certificate, *ecdsa.PrivateKey) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: isCA, BasicConstraintsValid: true}
	return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)))), key
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
