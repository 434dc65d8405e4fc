package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/nfcsec/cmd/internal/cli"
	"example.com/nfcsec/cmd/internal/enroll"
	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/cmd/internal/relay"
	"example.com/nfcsec/drivers"
	"example.com/nfcsec/internal/device"
	"example.com/nfcsec/internal/printable"
	"example.com/nfcsec/stack"
)

func enrollCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "enroll NAME",
		Short: "Give a phone its badge, with a tap on a reader at the desk",
		Long: `Show a code that lasts ten minutes. The person gives it to the app and lays the
phone on the reader, and the CA certifies a key that never leaves the phone.
This needs the CA's folder and a reader that no daemon holds.

If NAME has a certificate already, as for a new phone, the command offers to
revoke that one once the phone has confirmed the new.`,
		Example: "  nfcsec enroll badge-7\n  nfcsec enroll badge-7 --device pcsc --doors 'door-*' --doors gate",
		Args:    cobra.ExactArgs(1),
		PreRunE: readPaths,
	}
	order := provision.Order{Days: provision.DefaultCertificateDays}
	cmd.Flags().Var((*daysFlag)(&order.Days), "days", "how long the certificate lasts")
	name := cmd.Flags().String("device", device.Auto, "the reader, as a configuration names its `DEVICE`")
	revokeOld := cmd.Flags().Bool("revoke-old", false, "revoke NAME's earlier certificates without asking")
	terms := termsFlags(cmd.Flags())
	return withCA(cmd, true, func(ca provision.CA, args []string) error {
		reader, err := deskReader(*name)
		if err != nil {
			return cli.Usagef("--device: %w", err)
		}
		order.Name = args[0]
		phone, err := ca.Phone(cmd.Context(), order, *terms)
		if err != nil {
			return err
		}
		desk := &enroll.Desk{
			Reader: reader, Code: enroll.NewCode(), Until: time.Now().Add(enroll.Life), Certify: phone.Certify,
			Note: func(format string, args ...any) { notef(cmd, format, args...) },
		}
		desk.Ready = func() { printCode(cmd.OutOrStdout(), desk, phone.Name) }
		badge, err := desk.Run(cmd.Context())
		if err != nil {
			return unenrolled(ca, badge, err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "The phone has stored its badge: %s.\n", describeIssued(badge.Certificate))
		printFingerprints(cmd.OutOrStdout(), badge)
		return retire(cmd, ca, badge.Earlier, *revokeOld)
	})
}

func deskReader(name string) (stack.Reader, error) {
	spec, err := device.Parse(name)
	if err == nil {
		err = spec.CheckAPDU(true, true)
	}
	if err != nil {
		return stack.Reader{}, err
	}
	reader := stack.Reader{Name: "desk", Device: spec.String(), Mode: drivers.Initiator, Carrier: stack.APDU}
	pool := device.NewPool(device.Local(), nil)
	pool.Configure([]device.Request{{Name: reader.Name, Spec: spec, Mode: reader.Mode, APDU: true, APDUAlone: true}})
	reader.Open = pool.Opener(reader.Name)
	return reader, nil
}

func printCode(w io.Writer, desk *enroll.Desk, name string) {
	fmt.Fprintf(w, "%s\nCode: %s\nLink: %s\n\n", desk.Code.QR(inColour(w)), desk.Code.Text(), desk.Code.Link())
	fmt.Fprintf(w, "Scan this with the phone's camera, or type the code into the app. Then lay the phone on the reader.\n"+
		"Whoever has the code can become %q until %s, so show it to nobody else.\n", name, desk.Until.Format("15:04"))
}

// unenrolled says what a failed enrolment has left behind.
func unenrolled(ca provision.CA, badge provision.Badge, err error) error {
	if fault, ok := errors.AsType[*drivers.Fault](err); ok {
		return fmt.Errorf("the reader cannot be used: %w\nremedy: %s\nwith no reader, use: nfcsec ca issue NAME --request FILE --bundle", err, fault.Remedy)
	}
	if errors.Is(err, context.Canceled) {
		err = relay.ErrInterrupted
	}
	if badge.Certificate == nil {
		return fmt.Errorf("%w, and no certificate was issued", err)
	}
	return fmt.Errorf("%w, and the phone never confirmed the certificate that was issued: %s\n"+
		"it opens doors if the phone did store it; unless the app shows the key %s, revoke it:\n\t%s",
		err, describeIssued(badge.Certificate), badge.KeyPrint, revokeLine(ca, printable.Serial(badge.Certificate.SerialNumber)))
}

// retire offers to revoke each certificate that a new phone's has replaced. It goes
// by serial number, since revoking the name would shut out the new phone too.
func retire(cmd *cobra.Command, ca provision.CA, earlier []provision.Entry, always bool) error {
	w := cmd.OutOrStdout()
	for _, e := range earlier {
		fmt.Fprintf(w, "%s still opens doors, until %s.\n", e, e.Expires.Format(time.DateOnly))
		if !always && !confirm(cmd, "Revoke it now?") {
			fmt.Fprintf(w, "To revoke it:\n    %s\n", revokeLine(ca, e.Serial))
			continue
		}
		ca.Note = nil // which would advise revoking the name's new certificate too
		_, crl, err := ca.Revoke(cmd.Context(), provision.Revocation{Serial: e.Serial, Reason: "superseded"})
		if err != nil {
			return err
		}
		fmt.Fprintln(w, "It is revoked.")
		printCRL(w, ca, crl)
	}
	return nil
}

// confirm asks only at a terminal, so that a script never waits.
func confirm(cmd *cobra.Command, question string) bool {
	if !relay.IsTerminal(os.Stdin) {
		return false
	}
	fmt.Fprint(cmd.OutOrStdout(), question+" [y/N] ")
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case line := <-answer:
		return line == "y" || line == "yes"
	case <-cmd.Context().Done():
		return false
	}
}
