package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"example.com/nfcsec/cmd/internal/provision"
)

func termsFlags(flags *pflag.FlagSet) *provision.Terms {
	t := new(provision.Terms)
	flags.StringVar(&t.Service, "service", provision.SiteService, "the `NAME` of the doors' service")
	flags.StringArrayVar(&t.Doors, "doors", []string{"door-*"}, "the phone answers only doors whose names match this `PATTERN`; may be repeated")
	flags.StringVar(&t.TTP, "ttp-certificate", "", "the phone requires the verdict of the TTP whose certificate is in `FILE`")
	return t
}

func issueBundle(cmd *cobra.Command, ca provision.CA, o provision.Order, terms provision.Terms) error {
	badge, path, err := ca.IssueBundle(cmd.Context(), o, terms)
	if err != nil {
		return err
	}
	w := cmd.OutOrStdout()
	fmt.Fprintf(w, "Wrote %s: %s. Send it to the phone, and open it there.\n", shellPath(path), describeIssued(badge.Certificate))
	printFingerprints(w, badge)
	for _, e := range badge.Earlier {
		fmt.Fprintf(w, "%s still opens doors. Once the phone has its badge, revoke that one:\n    %s\n", e, revokeLine(ca, e.Serial))
	}
	return nil
}

func printFingerprints(w io.Writer, badge provision.Badge) {
	fmt.Fprintf(w, "The app must show the same fingerprints:\n    Key  %s\n    CA   %s\n", badge.KeyPrint, badge.CAPrint)
}

func revokeLine(ca provision.CA, serial string) string {
	return caLine("revoke", ca) + " --serial " + serial + " --reason superseded"
}
