package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/provision"
)

func caRevokeCommand() *cobra.Command {
	var r provision.Revocation
	cmd := &cobra.Command{
		Use:   "revoke {NAME | --serial HEX | --certificate FILE}",
		Short: "Revoke a device's certificates, and rewrite the CRL",
		Long: `Revoke every certificate of NAME, or just one, and rewrite the CRL. Daemons and
TTPs take it up as soon as their copy changes.

A revocation is for good: to mend a mistake, issue a new certificate. Run the
command again to raise the reason. keyCompromise revokes every certificate of the
same key, and that key is never certified again.

After a restore, --serial and --certificate also reach a certificate that was
issued since the backup.`,
		Example: "  nfcsec ca revoke badge-1 --reason keyCompromise",
		Args:    cobra.MaximumNArgs(1),
	}
	cmd.Flags().Var((*onceFlag)(&r.Serial), "serial", "revoke the certificate with this serial number, in `HEX`")
	cmd.Flags().Var((*onceFlag)(&r.Certificate), "certificate", "revoke the certificate in `FILE`")
	cmd.Flags().StringVar(&r.Reason, "reason", "", "the `REASON`: keyCompromise, affiliationChanged, superseded or cessationOfOperation")
	return withCA(cmd, true, func(ca provision.CA, args []string) error {
		if len(args) > 0 {
			r.Name = args[0]
		}
		revoked, crl, err := ca.Revoke(cmd.Context(), r)
		if err != nil {
			return err
		}
		for _, e := range revoked {
			reason := ""
			if e.Reason != "" {
				reason = ", for the reason " + e.Reason
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is revoked as of %s%s.\n", e, e.Revoked.Format(time.DateOnly), reason)
		}
		printCRL(cmd.OutOrStdout(), ca, crl)
		return nil
	})
}

func caCRLCommand() *cobra.Command {
	var o provision.CRLOptions
	cmd := &cobra.Command{
		Use:   "crl",
		Short: "Refresh the CRL, and say how long it lasts",
		Long: `Sign the CRL afresh. It has every revocation that is found in the CA's folder,
and those that the register has lost are taken back in.

After a restore from a backup, give --merge the list that the doors have, before
any other command.`,
		Example: "  nfcsec ca crl\n  nfcsec ca crl --merge published.crl",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().Var((*daysFlag)(&o.Days), "days", "how long this CRL and later ones last (default as long as the last one)")
	cmd.Flags().StringArrayVar(&o.Merge, "merge", nil, "take in the revocations of this CA's list in `FILE`; may be repeated")
	cmd.Flags().Var((*onceFlag)(&o.Lift), "lift", "end the hold on the certificate with this serial number, in `HEX`")
	return withCA(cmd, true, func(ca provision.CA, _ []string) error {
		crl, err := ca.RefreshCRL(cmd.Context(), o)
		if err != nil {
			return err
		}
		printCRL(cmd.OutOrStdout(), ca, crl)
		return nil
	})
}

func printCRL(w io.Writer, ca provision.CA, crl provision.CRL) {
	fmt.Fprintf(w, "Wrote %s, with %d revoked. Send it to each device that keeps a copy.\n", shellPath(crl.Path), crl.Revoked)
	printCRLLife(w, ca, crl)
}
