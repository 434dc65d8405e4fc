//go:build interop

package openssl_test

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/nfcsec/sec"
	"example.com/nfcsec/sec/pki"
	"example.com/nfcsec/test/testpki"
)

const wholeBundle = "-crl_check -CRLfile ca.crl"

var seeds = flag.Uint64("seeds", 300, "how many sites the differential test generates")

// TestDifferential gives generated sites to `openssl verify` and to us. They may
// differ only in the ways that the manual lists.
func TestDifferential(t *testing.T) {
	t.Parallel()
	tally := map[string]int{}
	for seed := range *seeds {
		w, c := newWorld(t, seed), ca{t, t.TempDir()}
		theirs := w.askOpenSSL(c)
		for i, ours := range w.askUs(c) {
			outcome := w.compare(w.devices[i], ours, func(options string) string { return theirs(i, options) })
			if tally[outcome]++; outcome == "" {
				t.Errorf("seed %d, device %d: we say %v, and OpenSSL says %q", seed, i, ours, theirs(i, wholeBundle))
			}
		}
	}
	for _, outcome := range slices.Sorted(maps.Keys(tally)) {
		t.Log(tally[outcome], outcome)
	}
	for _, outcome := range []string{"both admit", "both refuse as revoked", "both refuse as untrusted", "both refuse as expired", "both refuse as revocation-unknown"} {
		if tally[outcome] < int(*seeds)/4 {
			t.Errorf("only %d cases of %q: the generator no longer reaches it", tally[outcome], outcome)
		}
	}
}

// compare names the outcome, or returns "" for a difference that the manual does not list.
func (w *world) compare(device *party, ours error, ask func(options string) string) string {
	theirs := ask(wholeBundle)
	refusal, refused := errors.AsType[*sec.Refusal](ours)
	says := func(text string) bool { return strings.Contains(ours.Error(), text) }
	switch {
	case !refused && theirs == "":
		return "both admit"
	case refused && theirs != "":
		return "both refuse as " + string(refusal.Reason)
	case !refused && w.pointed && len(device.CRLDistributionPoints) == 0 && strings.Contains(theirs, "CRL"):
		return "we admit: a certificate that names no point is covered by a list that does"
	case !refused && !slices.ContainsFunc(w.cas, func(ca *party) bool { return ca.parent == nil }) && strings.Contains(theirs, "CRL signature failure"):
		return "we admit: with no root, OpenSSL checks a list against the wrong one of a CA's keys"
	case !refused:
		for i := range w.lists {
			if !strings.Contains(theirs, "revoked") && ask(fmt.Sprintf("-crl_check -CRLfile %d.crl", i)) == "" {
				return "we admit: OpenSSL gives up at one bad list, though it takes another by itself"
			}
		}
		return ""
	case refusal.Reason == sec.Revoked && !says(device.Subject.CommonName):
		return "we refuse: a CA above it is revoked"
	case refusal.Reason == sec.Revoked && w.listed(device):
		return "we refuse: a list that OpenSSL passed over revokes it"
	case (says("ran out") || says("was made on")) && ask(wholeBundle+" -crl_check_all") != "":
		return "we refuse: the list of a CA above it is not current"
	case refusal.Reason == sec.RevocationUnknown && w.hasUnfitKey(device):
		return "we refuse: the list is from another key of its CA, which is revoked or may not issue"
	case says(fmt.Sprintf("may not issue %q", device.Subject.CommonName)) && len(device.DNSNames) > 0:
		return "we refuse: the common name is confined though there is a DNS name"
	}
	return ""
}

// hasUnfitKey reports whether we warned that a key of the device's CA is revoked, out of date or beyond a path length.
func (w *world) hasUnfitKey(device *party) bool {
	name := strings.ReplaceAll(device.parent.cn, " ", " +")
	return regexp.MustCompile(`(?i)CA "` + name + `" with serial .*(is revoked by|is on hold|too deep|expired on|began on)`).MatchString(w.warnings)
}

// listed reports whether a list of the device's issuer's name has its serial number.
func (w *world) listed(device *party) bool {
	return slices.ContainsFunc(w.lists, func(text []byte) bool {
		block, _ := pem.Decode(text)
		list, err := x509.ParseRevocationList(block.Bytes)
		check(w.t, err)
		return strings.EqualFold(strings.Join(strings.Fields(list.Issuer.CommonName), " "), device.parent.cn) &&
			slices.ContainsFunc(list.RevokedCertificateEntries, func(e x509.RevocationListEntry) bool {
				return e.SerialNumber.Cmp(device.SerialNumber) == 0 && e.ReasonCode != 8
			})
	})
}

func certificatesPEM(parties ...*party) (text []byte) {
	for _, p := range parties {
		text = append(text, (&testpki.Identity{Certificate: p.Certificate}).CertificatePEM()...)
	}
	return text
}

// askOpenSSL writes the files, and returns a function that gives OpenSSL's complaint on a device, or "".
func (w *world) askOpenSSL(c ca) func(device int, option string) string {
	options := "-extended_crl -no-CApath -no-CAstore -CAfile trusted.crt -untrusted cas.crt"
	trusted := slices.DeleteFunc(slices.Clone(w.cas), func(ca *party) bool { return ca.parent != nil })
	if len(trusted) == 0 {
		options += " -partial_chain"
		trusted = slices.DeleteFunc(slices.Clone(w.cas), func(ca *party) bool {
			return slices.ContainsFunc(w.cas, func(above *party) bool { return above.key == ca.parent.key })
		})
	}
	testpki.WriteFile(w.t, c.path("trusted.crt"), certificatesPEM(trusted...))
	testpki.WriteFile(w.t, c.path("cas.crt"), certificatesPEM(w.cas...))
	testpki.WriteFile(w.t, c.path("ca.crl"), slices.Concat(w.lists...))
	for i, list := range w.lists {
		testpki.WriteFile(w.t, c.path(fmt.Sprint(i, ".crl")), list)
	}
	for i, device := range w.devices {
		testpki.WriteFile(w.t, c.path(fmt.Sprint(i, ".crt")), certificatesPEM(device))
		options += fmt.Sprintf(" %d.crt", i)
	}
	outputs := map[string]string{}
	return func(device int, option string) string {
		if outputs[option] == "" {
			outputs[option], _ = c.try("verify %s %s", option, options)
		}
		if strings.Contains(outputs[option], fmt.Sprint(device, ".crt: OK")) {
			return ""
		}
		before, _, found := strings.Cut(outputs[option], fmt.Sprint("error ", device, ".crt"))
		if _, cause, _ := strings.Cut(before[max(0, strings.LastIndex(before, " depth lookup: ")):], ": "); found {
			return cause
		}
		return outputs[option]
	}
}

// askUs returns our verdict on each device. A refusal for want of a list must have been warned of.
func (w *world) askUs(c ca) (verdicts []error) {
	cfg := pki.Config{CRLs: []string{c.path("ca.crl")}}
	for _, ca := range w.cas {
		cfg.CAs = append(cfg.CAs, ca.Certificate)
	}
	v, err := pki.New(cfg)
	if err != nil { // a daemon would not start
		return slices.Repeat([]error{&sec.Refusal{Reason: "unusable", Err: err}}, len(w.devices))
	}
	defer v.Close()
	w.warnings = strings.Join(v.Warnings(), "\n")
	for _, device := range w.devices {
		err := v.Verify(w.t.Context(), device.Certificate)
		refusal, _ := errors.AsType[*sec.Refusal](err)
		if verdicts = append(verdicts, err); refusal == nil || len(device.CRLDistributionPoints) > 0 || time.Now().Before(device.NotBefore) {
			continue
		}
		if (refusal.Reason == sec.RevocationUnknown || refusal.Reason == sec.WrongClock) && !strings.Contains(w.warnings, "is refused") {
			w.t.Errorf("no warning of %v, but only %q", err, w.warnings)
		}
	}
	return verdicts
}
