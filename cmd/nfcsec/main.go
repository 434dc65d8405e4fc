// Command nfcsec talks to nfcsecd, provisions a site, and shows the stack at work.
package main

import (
	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "nfcsec",
		Short: "Authenticated, encrypted channels with an NFC tap",
	}
	root.AddCommand(demoCommand())
	root.AddCommand(openCommand(), serveCommand(), secretCommand(), statusCommand(), monitorCommand())
	root.AddCommand(initCommand(), caCommand(), enrollCommand(), pskCommand())
	root.AddCommand(doorCommand(), membersCommand())
	root.AddCommand(doctorCommand())
	root.AddCommand(decodeCommand())
	root.AddCommand(benchCommand())
	return root
}
