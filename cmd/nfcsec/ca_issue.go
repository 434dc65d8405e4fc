package main

import (
	"crypto/x509"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/printable"
)

func caIssueCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "issue NAME",
		Short: "Certify a new device",
		Long: `Write NAME.crt and a new key, NAME.key. With --request the device keeps its own
key, and only the certificate is written. The name in a request is ignored, since
a badge could ask for a door's.

With --bundle the request is a phone's, and the answer is NAME.nfcsec, for the
app to open. NAME may then have a certificate already, on the phone before.`,
		Example: "  nfcsec ca issue badge-2\n  nfcsec ca issue door-2 --request door-2.csr\n  nfcsec ca issue badge-7 --request badge.csr --bundle",
	}
	o := orderFlags(cmd)
	bundle := cmd.Flags().Bool("bundle", false, "write one file for a phone to open")
	terms := termsFlags(cmd.Flags())
	return withCA(cmd, true, func(ca provision.CA, args []string) error {
		o.Name = args[0]
		if *bundle {
			return issueBundle(cmd, ca, *o, *terms)
		}
		if slices.ContainsFunc([]string{"service", "doors", "ttp-certificate"}, cmd.Flags().Changed) {
			return cli.Usagef("--service, --doors and --ttp-certificate go with --bundle: another device has them in its configuration")
		}
		files, err := ca.Issue(cmd.Context(), *o)
		if err == nil {
			printIssued(cmd.OutOrStdout(), files, o.Days)
		}
		return err
	})
}

func caRenewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "renew NAME",
		Short: "Give a device a fresh certificate",
		Long: `Write a fresh NAME.crt for the device's present key or, with --request, for a new
one. The old certificate holds until it expires.`,
	}
	o := orderFlags(cmd)
	return withCA(cmd, true, func(ca provision.CA, args []string) error {
		o.Name = args[0]
		files, err := ca.Renew(cmd.Context(), *o)
		if err == nil {
			printIssued(cmd.OutOrStdout(), files, o.Days)
			fmt.Fprintln(cmd.OutOrStdout(), "Put it on the device, and reload nfcsecd there.")
		}
		return err
	})
}

func orderFlags(cmd *cobra.Command) *provision.Order {
	o := &provision.Order{Days: provision.DefaultCertificateDays}
	cmd.Args = cobra.ExactArgs(1)
	cmd.Flags().StringVar(&o.Request, "request", "", "certify the key of the signing request in `FILE`")
	cmd.Flags().Var((*daysFlag)(&o.Days), "days", "how long the certificate lasts")
	outFlag(cmd, &o.Dir)
	return o
}

func outFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "out", ".", "the `FOLDER` for the device's files")
}

func printIssued(w io.Writer, files provision.Files, days int) {
	printNewKey(w, files)
	cert := files.Certificate
	fmt.Fprintf(w, "Wrote %s: %s.\n", shellPath(files.CertificatePath), describeIssued(cert))
	if cert.NotAfter.Before(cert.NotBefore.AddDate(0, 0, days)) {
		fmt.Fprintf(w, "That is less than %d days, because the CA ends then.\n", days)
	}
}

func describeIssued(cert *x509.Certificate) string {
	return fmt.Sprintf("%q, serial %s, %d octets, valid until %s",
		cert.Subject.CommonName, printable.Serial(cert.SerialNumber), len(cert.Raw), cert.NotAfter.Format(time.DateOnly))
}

func printNewKey(w io.Writer, files provision.Files) {
	if files.KeyPath != "" {
		fmt.Fprintf(w, "Wrote %s, a new secret key.\n", shellPath(files.KeyPath))
	}
}

func keyFlags(cmd *cobra.Command) (dir *string, o *provision.KeyOptions) {
	dir, o = new(string), new(provision.KeyOptions)
	outFlag(cmd, dir)
	cmd.Flags().StringVar(&o.Key, "key", "", "use this `KEY`, a file or a pkcs11: URI, and make none")
	passphraseFlag(cmd.Flags(), &o.Passphrase)
	return dir, o
}

func caRequestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "request NAME",
		Short: "Make a key and a signing request, on the device",
		Long:  "Write a new key, NAME.key, and a signing request for it, NAME.csr. Only the\nrequest needs to leave the device.",
		Args:  cobra.ExactArgs(1),
	}
	dir, key := keyFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		files, err := provision.NewRequest(*dir, args[0], *key)
		if err != nil {
			return provisionError(err)
		}
		printNewKey(cmd.OutOrStdout(), files)
		fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. Take it to the CA, and run there:\n    nfcsec ca issue %s --request %[1]s\n",
			shellPath(files.RequestPath), shellPath(strings.TrimSuffix(filepath.Base(files.RequestPath), ".csr")))
		return nil
	}
	return cmd
}

func caTTPCommand() *cobra.Command {
	days := daysFlag(provision.DefaultCADays)
	cmd := &cobra.Command{
		Use:   "ttp [NAME]",
		Short: "Make the key and self-signed certificate of a trusted third party",
		Long: `Write NAME.key and NAME.crt for nfcsec-ttp; NAME is ttp by default. No CA signs
the certificate: a TTP signs what others send it, so its key must be good for
nothing else. Devices pin it as ttp_certificate.`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.Flags().Var(&days, "days", "how long the certificate lasts")
	dir, key := keyFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		files, err := provision.NewTTP(*dir, append(args, provision.SiteTTP)[0], *key, int(days))
		if err != nil {
			return provisionError(err)
		}
		printIssued(cmd.OutOrStdout(), files, int(days))
		fmt.Fprintln(cmd.OutOrStdout(), "Give nfcsec-ttp the certificate and its key, and each device the certificate as ttp_certificate.")
		return nil
	}
	return cmd
}
