package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/doctor"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/safetext"
)

func doctorCommand() *cobra.Command {
	const example = `hail doctor "Office Printer"`
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "doctor [NAME [TYPE]]",
		Short: "Find out why something is not found, and what to do about it",
		Long: "Check this host's interfaces, firewall, neighbours, other stacks, nsswitch.conf and name, with or without a daemon.\n" +
			"Given a service, a type or a host, follow it from the listing to a connection, and say which step breaks.\n" +
			"The exit status is 1 if there is a fault. A warning alone leaves it 0.",
		Example: "  hail doctor\n  hail doctor ipp\n  hail doctor printer.local\n  " + example + "\n  " + example + " ipp",
		Args:    needArguments(0, 2, example),
		RunE: func(cmd *cobra.Command, args []string) error {
			options := doctor.Options{Node: flags.config, Patience: cmp.Or(time.Duration(flags.timeout), node.DefaultTimeout)}
			err := cmp.Or(flags.config.Filter.Check(), checkInterfaceNames(flags.config.Filter))
			if err == nil && len(args) > 0 {
				options.Subject, err = doctor.ParseSubject(args...)
			}
			if err != nil {
				return wrongCall(err)
			}
			return examine(cmd.Context(), options, cmd.OutOrStdout(), flags.json)
		},
	}
	flags.addTo(cmd, node.DefaultTimeout, "wait this long for each step from the name to a connection")
	return cmd
}

func examine(ctx context.Context, options doctor.Options, out io.Writer, asJSON bool) error {
	printer := findingPrinter{out: out}
	if size := terminalSize(out); size != nil {
		printer.columns, _ = size()
		printer.colour = os.Getenv("NO_COLOR") == ""
	}
	counts := map[doctor.Level]int{}
	var writeErr error
	err := doctor.Examine(ctx, options, func(f doctor.Finding) {
		if counts[f.Level]++; asJSON {
			f.Name, f.Observed, f.Remedy = safetext.EscapeInvalid(f.Name), safetext.EscapeInvalid(f.Observed), safetext.EscapeInvalid(f.Remedy)
			writeErr = cmp.Or(writeErr, printJSONLine(out, f))
		} else {
			writeErr = cmp.Or(writeErr, printer.print(f))
		}
	})
	if ctx.Err() != nil {
		return errors.New("stopped before the checks were done")
	}
	if err = cmp.Or(err, writeErr); err == nil && !asJSON {
		_, err = fmt.Fprintf(out, "\n%s\n", verdict(counts[doctor.Fault], counts[doctor.Warning]))
	}
	if err == nil && counts[doctor.Fault] > 0 {
		return errReported
	}
	return err
}

func verdict(faults, warnings int) string {
	switch {
	case faults+warnings == 0:
		return "Found nothing wrong."
	case faults == 0:
		return fmt.Sprintf("Found no fault, and %s.", plural(warnings, "warning"))
	case warnings == 0:
		return fmt.Sprintf("Found %s.", plural(faults, "fault"))
	}
	return fmt.Sprintf("Found %s and %s.", plural(faults, "fault"), plural(warnings, "warning"))
}

// findingPrinter wraps its lines if it knows the columns.
type findingPrinter struct {
	out     io.Writer
	columns int
	colour  bool
}

func (p findingPrinter) print(f doctor.Finding) error {
	const margin = "         "
	label, colour := string(f.Level), "32"
	switch f.Level {
	case doctor.Warning:
		colour = "1;33"
	case doctor.Fault:
		label, colour = "FAULT", "1;31"
	}
	start := label + margin[len(label):]
	if p.colour {
		start = "\x1b[" + colour + "m" + start + "\x1b[0m"
	}
	lines := wrap(safetext.Escape(f.Observed), p.columns-len(margin))
	if f.Remedy != "" {
		lines = append(lines, wrap("Remedy: "+safetext.Escape(f.Remedy), p.columns-len(margin))...)
	}
	_, err := io.WriteString(p.out, start+strings.Join(lines, "\n"+margin)+"\n")
	return err
}

// wrap breaks text at spaces. With no room it leaves it whole.
func wrap(text string, room int) []string {
	if room <= 0 {
		return []string{text}
	}
	var lines []string
	for word := range strings.SplitSeq(text, " ") {
		if last := len(lines) - 1; last >= 0 && textWidth(lines[last])+1+textWidth(word) <= room {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
