package ladder

import (
	"bytes"
	"crypto/x509"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"example.com/nfcsec/sec"
)

// A session is what is known of the NFC-SEC traffic on one carrier.
type session struct {
	service string
	suite   sec.Suite // zero until an ACT_REQ is seen
	marked  [2]bool   // each side's title has the bindMark
}

func (t *tap) secPDU(from side, s *session, pdu []byte) {
	row := Row{Layer: layerNFCSEC, Service: s.service, Octets: len(pdu)}
	svc, msg, err := sec.Header(pdu)
	if err != nil {
		row.Message, row.Detail = "malformed", err.Error()
		t.message(from, row)
		return
	}
	row.Message = msg.String()
	const nonce = 16 // of the cert suite
	switch payload := pdu[1:]; {
	case msg == sec.ActReq && len(payload) > 0:
		s.suite = sec.Suite(payload[0])
		row.Detail = join(s.suite.String(), svc.String(), s.describeCertificate(payload[1:], nonce))
	case msg == sec.ActRes:
		row.Detail = s.describeCertificate(payload, 2*nonce)
		if s.suite == sec.Cert && s.marked[initiator] && s.marked[target] {
			row.Detail = join("bound titles", row.Detail)
		}
	case msg == sec.Enc && len(payload) >= 3:
		row.Detail = fmt.Sprint("SN ", int(payload[0])<<16|int(payload[1])<<8|int(payload[2]))
		// SN and the tag; PID 01 has DataLen too.
		n := len(payload) - 3 - 12
		if s.suite == sec.ECDH192 {
			n -= 3
		}
		if n == 0 {
			t.filler(from, "empty ENC", row)
			return
		}
		if n > 0 && s.suite != 0 {
			row.Detail += fmt.Sprint(", a message of ", n)
		}
	case msg == sec.Error && len(payload) > 0:
		text, _, _ := bytes.Cut(payload, []byte{0})
		row.Detail = fmt.Sprintf("text %.200q", text)
	}
	t.message(from, row)
}

// describeCertificate reads the TTP field, skips the nonces, and reads the
// certificate (ECMA-410 8.3 and 8.5). Nothing here has validated it.
func (s *session) describeCertificate(payload cryptobyte.String, nonces int) string {
	var ttp byte
	var der cryptobyte.String
	if s.suite != sec.Cert {
		return ""
	}
	if !payload.ReadUint8(&ttp) || ttp > 2 || !payload.Skip(nonces+1) || !payload.ReadUint16LengthPrefixed(&der) {
		return "malformed"
	}
	detail := [...]string{"with TTP", "no TTP", "TTP optional"}[ttp]
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return detail + ", a certificate that does not parse"
	}
	return fmt.Sprintf("%s, claims to be %.200q", detail, cert.Subject.CommonName)
}
