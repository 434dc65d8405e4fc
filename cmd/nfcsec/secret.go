package main

import (
	"encoding/hex"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/internal/api"
)

func secretCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "secret SERVICE",
		Short: "Agree a shared secret with the next peer, and print it in hex",
		Long: `Wait for a peer whose app also asks for a secret, and print the key that both now hold.

The wait goes on through refusals; if it times out, the error names the last one.`,
		Example: "  nfcsec secret pairing --timeout 30s",
		Args:    oneService,
	}
	socket, opts := socketFlag(cmd), waitFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the peer and the binding too, as JSON")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		secret, err := client.New(*socket).Secret(cmd.Context(), args[0], opts)
		if err != nil {
			return socketError(err)
		}
		key := hex.EncodeToString(secret.Key)
		if *asJSON {
			return printJSONLine(cmd.OutOrStdout(), api.Secret{Channel: secret.Channel(), Secret: key})
		}
		if !secret.Peer().Authenticated {
			notef(cmd, "the peer is not authenticated; compare the binding with its own: %x", secret.Binding())
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), key)
		return err
	}
	return cmd
}
