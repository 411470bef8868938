package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

func resolveCommand() *cobra.Command {
	const example = `hail resolve "Office Printer" ipp`
	var flags clientFlags
	cmd := &cobra.Command{
		Use:     "resolve NAME TYPE",
		Short:   "Find one service's host, port, addresses and TXT",
		Example: "  " + example,
		Args:    needArguments(2, 2, example),
		RunE: func(cmd *cobra.Command, args []string) error {
			t, err := discovery.ParseType(args[1])
			if err != nil {
				return wrongCall(err)
			}
			return flags.askOnce(cmd, t.Domain, func(ctx context.Context, n *node.Node) error {
				in, err := n.Resolve(ctx, safetext.Raw(args[0]), t)
				switch {
				case err != nil:
					return err
				case flags.json:
					return printJSONLine(cmd.OutOrStdout(), newInstanceJSON("", in))
				}
				return printInstance(cmd.OutOrStdout(), in)
			})
		},
	}
	flags.addTo(cmd, node.DefaultTimeout, "give up after this long")
	return cmd
}

// askOnce is run for a question, and adds advice if nothing answered it.
func (f *clientFlags) askOnce(cmd *cobra.Command, about wire.Name, ask func(context.Context, *node.Node) error) error {
	err := f.run(cmd.Context(), cmd.ErrOrStderr(), ask)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w. %s", err, f.advise(about))
	}
	return err
}

func printInstance(w io.Writer, in *discovery.Instance) error {
	var text strings.Builder
	field := func(name string, values ...string) {
		for _, value := range values {
			fmt.Fprintf(&text, "%-10s %s\n", name, safetext.Escape(value))
		}
	}
	field("name", in.Label())
	field("type", in.Type().String())
	field("host", in.SRV.Target.String())
	field("port", strconv.Itoa(int(in.SRV.Port)))
	field("address", strings.Fields(addressesText(in.Addresses))...)
	field("txt", txtTexts(in)...)
	field("interface", in.Interfaces...)
	_, err := io.WriteString(w, text.String())
	return err
}
