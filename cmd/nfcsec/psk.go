package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/internal/typed"
)

const reloadRing = "It takes effect once each door has the ring and reloads: systemctl reload nfcsecd, or SIGHUP."

func pskCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "psk",
		Short: "Keep a ring of pre-shared keys",
		Long: `Keep the key ring that a door names as peer_keys. An edit keeps the file's
comments, style, owner and mode. No key is ever printed.`,
		PersistentPreRunE: readPaths,
	}
	ring := cmd.PersistentFlags().String("ring", provision.SiteRing, "the key ring's `FILE`")
	cmd.AddCommand(pskAddCommand(ring), pskRemoveCommand(ring), pskListCommand(ring))
	return cmd
}

func pskAddCommand(ring *string) *cobra.Command {
	var o provision.PSKOrder
	cmd := &cobra.Command{
		Use:     "add NAME",
		Short:   "Make a badge's key, and enter it in the ring",
		Long:    "Write a new random key to NAME.psk, for the badge, and enter it in the ring,\nwhich is created if need be.",
		Example: "  nfcsec psk add badge-2\n  nfcsec psk add badge-2 --ring back-door.keys --key badge-2.psk",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			o.Name = args[0]
			keyPath, err := provision.AddPSK(cmd.Context(), *ring, o)
			if err != nil {
				return provisionError(err)
			}
			if o.Key == "" {
				fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, a new secret key: the badge names it as its psk.\n", shellPath(keyPath))
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Added %q to %s.\n%s\n", typed.Name(o.Name), shellPath(*ring), reloadRing)
			return nil
		},
	}
	outFlag(cmd, &o.Dir)
	cmd.Flags().StringVar(&o.Key, "key", "", "enter the key in `FILE`, and make none")
	cmd.MarkFlagsMutuallyExclusive("out", "key")
	return cmd
}

func pskRemoveCommand(ring *string) *cobra.Command {
	return &cobra.Command{
		Use:   "remove NAME",
		Short: "Take a badge out of the ring",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := provision.RemovePSK(cmd.Context(), *ring, args[0]); err != nil {
				return provisionError(err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Removed %q from %s.\n%s\n", typed.Name(args[0]), shellPath(*ring), reloadRing)
			return nil
		},
	}
}

func pskListCommand(ring *string) *cobra.Command {
	type item struct {
		Name string `json:"name"`
		Bits int    `json:"bits"`
	}
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the names in the ring",
		Args:  cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print a JSON array")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		file, err := credential.ReadRing(*ring)
		if err != nil {
			return err
		}
		for _, warning := range file.Warnings {
			notef(cmd, "warning: %s", warning)
		}
		keys := file.Entries
		items := make([]item, len(keys))
		for i, key := range keys {
			items[i] = item{key.Name, 8 * len(key.Key)}
		}
		return printList(cmd.OutOrStdout(), *asJSON, items, "NAME\tBITS", func(it item) string {
			return fmt.Sprintf("%s\t%d", printable.Text(it.Name), it.Bits)
		})
	}
	return cmd
}
