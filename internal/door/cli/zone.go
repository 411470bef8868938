package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// zoneFlags say how to read a zone file.
type zoneFlags struct {
	origin    string
	multicast bool
}

func zoneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "zone",
		Short: "Check or print a zone file",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return wrongCall(errors.New("say check or print")) },
	}
	flags := new(zoneFlags)
	cmd.PersistentFlags().StringVar(&flags.origin, "origin", "", "the `NAME` that relative names lie under (default: the SOA's owner)")
	cmd.PersistentFlags().BoolVar(&flags.multicast, "mdns", false, "read the file as 'hail daemon --zone' does")
	cmd.AddCommand(zoneCheckCommand(flags), zonePrintCommand(flags))
	return cmd
}

func zoneCheckCommand(flags *zoneFlags) *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Report every error and likely slip in a zone file",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			records := 0
			report, err := flags.read(args[0], cmd.ErrOrStderr(), func(wire.Record) { records++ })
			if report != nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s: %s, %s, %s\n", safetext.Escape(args[0]),
					counted(records, "record"), counted(report.Errors, "error"), counted(report.Warnings, "warning"))
			}
			return err
		},
	}
}

func zonePrintCommand(flags *zoneFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "print FILE",
		Short: "Print a zone file's records in full, one to a line",
		Args:  cobra.ExactArgs(1),
	}
	generic := cmd.Flags().Bool("generic", false, "sort the records and write them in the canonical, generic form of RFC 3597")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		listing := zonefile.Listing{Generic: *generic, Marks: flags.multicast}
		if _, err := flags.read(args[0], cmd.ErrOrStderr(), listing.Add); err != nil {
			return err
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		for _, line := range listing.Lines() {
			fmt.Fprintln(out, line)
		}
		return out.Flush()
	}
	return cmd
}

// read shows each record to each, and writes the file's problems to messages.
func (f *zoneFlags) read(file string, messages io.Writer, each func(wire.Record)) (report *zonefile.Report, err error) {
	source := zonefile.Source{File: file}
	if f.origin != "" {
		origin, err := wire.ParseName(f.origin)
		if err != nil {
			return nil, wrongCall(fmt.Errorf("--origin: %w", err))
		}
		source.Origin = &origin
	}
	if f.multicast {
		var sets []zonefile.MulticastSet
		sets, report = zonefile.ReadMulticast(source)
		for _, set := range sets {
			for _, record := range set.Records {
				each(record)
			}
		}
	} else {
		report = zone.Check(source, each)
	}
	problems := report.Problems()
	for _, problem := range problems {
		fmt.Fprintln(messages, problem)
	}
	if more := report.Errors + report.Warnings - len(problems); more > 0 {
		fmt.Fprintf(messages, "and %d more\n", more)
	}
	if report.Errors > 0 {
		return report, errReported
	}
	return report, nil
}

func counted[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
