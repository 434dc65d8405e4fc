package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/client"
	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/doctor"
	"example.com/nfcsec/cmd/internal/relay"
	"example.com/nfcsec/internal/device"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [DEVICE...]",
		Short: "Find out why a reader does not work, and what mends it",
		Long: `Show the attached readers, who holds each, what is missing, and the command that
mends it. It works with or without a daemon, and opens no reader. A reader on a
serial line, SPI or I2C cannot be found: name it. The exit status is 1 if
something needs mending.

With --self-test, lay two readers on each other. It opens them, and in each role
and on each carrier that they allow runs a handshake with throw-away credentials
and sends a large message each way.`,
		Example: `  sudo nfcsec doctor
  nfcsec doctor pn532:/dev/serial0
  sudo nfcsec doctor --self-test
  sudo nfcsec doctor --self-test kernel:nfc0 pn532:/dev/ttyUSB0`,
		Args: cobra.ArbitraryArgs,
	}
	socket := socketFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")
	selfTest := cmd.Flags().Bool("self-test", false, "run channels between two readers: those named, or the two that are attached")
	size := cmd.Flags().Int("size", client.MaxMessage, "the self-test's message, in `octets`")
	timeout := span(15 * time.Second)
	cmd.Flags().Var(&timeout, "timeout", "how long the self-test's readers have to find each other")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var devices []device.Spec
		for _, arg := range args {
			spec, err := device.Parse(arg)
			if err != nil {
				return cli.Usage(err)
			}
			devices = append(devices, spec)
		}
		if *selfTest {
			test := doctor.SelfTest{Devices: devices, Size: *size, Timeout: time.Duration(timeout)}
			return runSelfTest(cmd, test, doctor.Local(*socket), *asJSON)
		}
		if cmd.Flags().Changed("size") || cmd.Flags().Changed("timeout") {
			return cli.Usagef("--size and --timeout belong to --self-test: add that, or leave them out")
		}
		return runDoctor(cmd, devices, doctor.Local(*socket), *asJSON)
	}
	return cmd
}

func runDoctor(cmd *cobra.Command, devices []device.Spec, machine doctor.Machine, asJSON bool) (err error) {
	report := doctor.Examine(cmd.Context(), machine, devices)
	switch {
	case cmd.Context().Err() != nil:
		return relay.ErrInterrupted
	case asJSON:
		err = printJSONLine(cmd.OutOrStdout(), report)
	default:
		_, err = io.WriteString(cmd.OutOrStdout(), report.String())
	}
	switch n := report.Problems(); {
	case err != nil || n == 0:
		return err
	case n == 1:
		return errors.New("1 problem needs mending")
	default:
		return fmt.Errorf("%d problems need mending", n)
	}
}

func runSelfTest(cmd *cobra.Command, test doctor.SelfTest, machine doctor.Machine, asJSON bool) error {
	if err := test.Check(); err != nil {
		return cli.Usage(err)
	}
	out := cmd.OutOrStdout()
	if !asJSON {
		notef(cmd, "keep the two readers on each other; a round on a serial line takes some seconds")
		test.Progress = func(r doctor.Round) { fmt.Fprint(out, r) }
	}
	outcome := test.Run(cmd.Context(), machine)
	var err error
	if asJSON {
		err = printJSONLine(out, outcome)
	} else {
		_, err = io.WriteString(out, outcome.Summary())
	}
	if err == nil && !outcome.OK {
		err = errors.New("the self-test failed")
	}
	return err
}
