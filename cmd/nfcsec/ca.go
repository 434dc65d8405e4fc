package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/credential"
)

func caCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ca",
		Short: "Issue and revoke certificates",
		Long: `Run a site's certificate authority. Its folder has the layout of "openssl ca":
ca.crt, ca.key, ca.crl, index.txt, crlnumber and newcerts/.`,
		PersistentPreRunE: readPaths,
	}
	cmd.AddCommand(caInitCommand(), caIssueCommand(), caRenewCommand(), caRevokeCommand(),
		caListCommand(), caCRLCommand(), caRequestCommand(), caTTPCommand())
	return cmd
}

// withCA gives cmd the flags that find a CA, and its key if the command signs.
func withCA(cmd *cobra.Command, signs bool, run func(ca provision.CA, args []string) error) *cobra.Command {
	var ca provision.CA
	cmd.Flags().StringVar(&ca.Dir, "dir", "", "the CA's `FOLDER` (default ./"+provision.SiteCA+", or the current one if it is a CA's)")
	if signs {
		cmd.Flags().StringVar(&ca.Key, "key", "", "the CA's `KEY`, a file or a pkcs11: URI (default ca.key in its folder)")
		passphraseFlag(cmd.Flags(), &ca.Passphrase)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if here := (provision.CA{Dir: "."}); ca.Dir == "" && here.Exists() {
			ca.Dir = here.Dir
		} else if ca.Dir == "" {
			ca.Dir = provision.SiteCA
		}
		ca.Note = func(text string) { notef(cmd, "%s", text) }
		return provisionError(run(ca, args))
	}
	return cmd
}

func passphraseFlag(flags *pflag.FlagSet, path *string) {
	flags.StringVar(path, "key-passphrase", "", "the `FILE` whose first line is the key's passphrase or PIN")
}

func caInitCommand() *cobra.Command {
	o := provision.CAOptions{Days: provision.DefaultCADays, CRLDays: provision.DefaultCRLDays}
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a CA",
		Long:  "Make a CA with an empty CRL. It gets a new P-256 key, unless --key names one.",
		Args:  cobra.NoArgs,
	}
	cmd.Flags().StringVar(&o.Name, "name", "", "the CA's `NAME`, which each tap sends twice (default CA and four random digits)")
	cmd.Flags().Var((*daysFlag)(&o.Days), "days", "how long the CA lasts")
	cmd.Flags().Var((*daysFlag)(&o.CRLDays), "crl-days", "how long its CRLs last")
	return withCA(cmd, true, func(ca provision.CA, _ []string) error {
		cert, crl, err := ca.Init(cmd.Context(), o)
		if err != nil {
			return err
		}
		w := cmd.OutOrStdout()
		fmt.Fprintf(w, "Made the CA %q, valid until %s.\n", cert.Subject.CommonName, cert.NotAfter.Format(time.DateOnly))
		fmt.Fprintf(w, "Devices need %s and %s. Keep its key off them, and back the folder up.\n", shellPath(ca.CertificatePath()), shellPath(crl.Path))
		fmt.Fprintf(w, "To certify one:\n    %s NAME\n", caLine("issue", ca))
		printCRLLife(w, ca, crl)
		return nil
	})
}

// caLine returns the command that runs verb on the same CA.
func caLine(verb string, ca provision.CA) string {
	line := "nfcsec ca " + verb + " --dir " + shellPath(ca.Dir)
	if credential.IsToken(ca.Key) {
		line += " --key URI" // which may hold the PIN
	} else if ca.Key != "" {
		line += " --key " + shellPath(ca.Key)
	}
	if ca.Passphrase != "" {
		line += " --key-passphrase " + shellPath(ca.Passphrase)
	}
	return line
}

func printCRLLife(w io.Writer, ca provision.CA, crl provision.CRL) {
	unit := "days"
	if crl.Days == 1 {
		unit = "day"
	}
	fmt.Fprintf(w, "The CRL lasts %d %s, until %s. After that a door refuses every badge,\nso refresh it before then:\n    %s\n",
		crl.Days, unit, crl.NextUpdate.Format("2006-01-02 15:04 MST"), caLine("crl", ca))
}
