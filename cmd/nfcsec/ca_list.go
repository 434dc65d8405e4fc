package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/printable"
)

func caListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the certificates that the CA has issued",
		Args:  cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print a JSON array")
	var within span
	cmd.Flags().Var(&within, "expiring", "list only the valid certificates that run out within this time, such as 30d, soonest first")
	return withCA(cmd, false, func(ca provision.CA, _ []string) error {
		entries, err := ca.List()
		if err != nil {
			return err
		}
		renewed := map[string]bool{}
		if cmd.Flags().Changed("expiring") {
			end := time.Now().Add(time.Duration(within))
			entries = slices.DeleteFunc(entries, func(e provision.Entry) bool {
				if e.Status == provision.Valid && e.Expires.After(end) {
					renewed[e.Name] = e.Name != ""
					return true
				}
				return e.Status != provision.Valid
			})
			slices.SortStableFunc(entries, func(a, b provision.Entry) int { return a.Expires.Compare(b.Expires) })
		}
		return printList(cmd.OutOrStdout(), *asJSON, entries, "NAME\tSERIAL\tEXPIRES\tSTATUS", func(e provision.Entry) string {
			status := e.Status
			if status == provision.Revoked {
				status = strings.TrimSpace(status + " " + e.Revoked.Format(time.DateOnly) + " " + e.Reason)
			}
			if renewed[e.Name] {
				status += ", renewed"
			}
			return strings.Join([]string{printable.Text(cmp.Or(e.Name, "(unknown)")), e.Serial, e.Expires.Format(time.DateOnly), status}, "\t")
		})
	})
}

// printList prints items as a JSON array, or as a table whose cells end in tabs.
func printList[T any](w io.Writer, asJSON bool, items []T, header string, row func(T) string) error {
	if asJSON {
		return printJSONLine(w, append([]T{}, items...))
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, header)
	for _, item := range items {
		fmt.Fprintln(table, row(item))
	}
	return table.Flush()
}
