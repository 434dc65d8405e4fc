package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/printable"
)

func initCommand() *cobra.Command {
	var (
		site provision.Site
		ttp  bool
	)
	cmd := &cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write a working site: a CA, a door, a badge and their configurations",
		Long: `Write a working site into FOLDER, by default the current one, and say what to
run next. Nothing is written if any of its files exists.

Without flags, door and badge run on this machine, over the simulated field.`,
		Example: `  nfcsec init site
  nfcsec init site --ttp
  nfcsec init site --door-device auto --badge-device pn532:/dev/serial0`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := "."
			if len(args) > 0 {
				path, err := typedPath(args[0])
				if err != nil {
					return cli.Usage(err)
				}
				dir = filepath.Clean(path)
			}
			if ttp && site.TTP == "" {
				site.TTP = provision.DefaultTTP
			}
			crl, err := site.Init(cmd.Context(), dir)
			if err != nil {
				return provisionError(err)
			}
			printNextSteps(cmd.OutOrStdout(), site, dir, crl)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&site.Suite, "suite", "cert", "`SUITE`: cert, or psk for a key ring and no CA")
	flags.StringVar(&site.DoorDevice, "door-device", "", "the door's `DEVICE`: auto, kernel:NAME, pcsc, pn532:PATH, libnfc:CONNSTRING or udp:ADDRESS (default "+provision.DefaultField+")")
	flags.StringVar(&site.BadgeDevice, "badge-device", "", "the badge's `DEVICE` (default the door's simulated field, or auto)")
	flags.StringVar(&site.Carrier, "carrier", "", "the one `CARRIER` of both: llcp, dep or apdu (default llcp, and apdu too at the door)")
	flags.BoolVar(&ttp, "ttp", false, "require a trusted third party, on "+provision.DefaultTTP)
	flags.StringVar(&site.TTP, "ttp-address", "", "require a trusted third party at `HOST[:PORT]`")
	return cmd
}

func printNextSteps(w io.Writer, site provision.Site, dir string, crl provision.CRL) {
	path := func(name string) string { return shellPath(filepath.Join(dir, name)) }
	say := func(format string, args ...any) { fmt.Fprintf(w, format+"\n", args...) }
	ca, hasCA := provision.CA{Dir: provision.SiteCA}, crl.Path != ""

	// The files that each machine needs, beside its configuration.
	door, badge := []string{provision.SiteRing}, []string{provision.BadgeName + ".psk"}
	if hasCA {
		shared := []string{ca.CertificatePath(), ca.CRLPath()}
		if site.TTP != "" {
			shared = append(shared, provision.SiteTTP+".crt")
		}
		door = append([]string{provision.DoorName + ".key", provision.DoorName + ".crt"}, shared...)
		badge = append([]string{provision.BadgeName + ".key", provision.BadgeName + ".crt"}, shared...)
	}
	say("Wrote a site in %s:", shellPath(dir))
	say("    the door:   %s %s", provision.DoorConfig, strings.Join(door, " "))
	say("    the badge:  %s %s", provision.BadgeConfig, strings.Join(badge, " "))
	if site.TTP != "" {
		say("    the TTP:    %s.key %s", provision.SiteTTP, strings.Join(door[2:], " "))
	}
	if hasCA {
		say("    the CA:     %s/ (keep %s off the devices)", ca.Dir, ca.KeyPath())
	}

	startTTP := func(path func(string) string) {
		say("    nfcsec-ttp --listen %s --certificate %s --key %s --ca %s --crl %s", printable.ShellWord(site.TTPListen()),
			path(provision.SiteTTP+".crt"), path(provision.SiteTTP+".key"), path(ca.CertificatePath()), path(ca.CRLPath()))
	}
	if site.Simulated() {
		say("\nStart these, each in its own terminal:")
		if site.TTP != "" {
			startTTP(path)
		}
		say("    nfcsecd --config %s", path(provision.DoorConfig))
		say("    nfcsecd --config %s", path(provision.BadgeConfig))
		say("    nfcsec serve --socket %s %s -- cat", path(provision.BadgeSocket), provision.SiteService)
		say("\nThen tap. The badge sends back what the door sends it:")
		say("    echo hello | nfcsec open --socket %s %s", path(provision.DoorSocket), provision.SiteService)
	} else {
		say("\nCopy each machine's files to a folder on it, and work there as root.")
		if site.TTP != "" {
			say("On the TTP:")
			startTTP(shellPath)
		}
		if site.PhonesOnly() {
			say("This door reaches only phones, and never a Linux badge with %s.", provision.BadgeConfig)
			if hasCA {
				say("To give a phone its badge, see nfcsec enroll --help.")
			}
		} else {
			say("On the badge, each in its own terminal:")
			say("    nfcsecd --config %s", provision.BadgeConfig)
			say("    nfcsec serve %s -- cat", provision.SiteService)
		}
		say("On the door, each in its own terminal, and then tap:")
		say("    nfcsecd --config %s", provision.DoorConfig)
		say("    echo hello | nfcsec open %s", provision.SiteService)
	}

	if !hasCA {
		say("\nTo add a badge, or to shut one out (then reload the door's daemon):")
		say("    nfcsec psk add --ring %s --out %s badge-2", path(provision.SiteRing), shellPath(dir))
		say("    nfcsec psk remove --ring %s %s", path(provision.SiteRing), provision.BadgeName)
		return
	}
	say("\nTo add a badge, or to shut one out:")
	say("    nfcsec ca issue --dir %s --out %s badge-2", path(ca.Dir), shellPath(dir))
	say("    nfcsec ca revoke --dir %s %s", path(ca.Dir), provision.BadgeName)
	say("")
	printCRLLife(w, provision.CA{Dir: filepath.Join(dir, ca.Dir)}, crl)
}

// shellPath returns a path fit for a terminal, and for pasting into a command.
func shellPath(path string) string { return printable.ShellWord(printable.Text(path)) }

// provisionError gives a wrong name or option the exit status of wrong usage.
func provisionError(err error) error {
	if errors.As(err, new(provision.InputError)) {
		return cli.Usage(err)
	}
	return err
}
