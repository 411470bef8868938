package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

func lookupCommand() *cobra.Command {
	const example = "hail lookup printer.local"
	var flags clientFlags
	var only4, only6 bool
	cmd := &cobra.Command{
		Use:     "lookup HOST-OR-ADDRESS",
		Short:   "Find a host's addresses, or the name of an address",
		Example: "  " + example + "\n  hail lookup 192.0.2.7",
		Args:    needArguments(1, 1, example),
		RunE: func(cmd *cobra.Command, args []string) error {
			out := cmd.OutOrStdout()
			if addr, err := netip.ParseAddr(args[0]); err == nil {
				return flags.askOnce(cmd, discovery.LocalDomain, func(ctx context.Context, n *node.Node) error { return lookUpNames(ctx, n, addr, out, flags.json) })
			}
			host, err := discovery.ParseHost(args[0])
			if err != nil {
				return wrongCall(err)
			}
			types := discovery.AddressTypes
			if only4 {
				types = []wire.Type{wire.TypeA}
			} else if only6 {
				types = []wire.Type{wire.TypeAAAA}
			}
			return flags.askOnce(cmd, host, func(ctx context.Context, n *node.Node) error {
				return lookUpAddresses(ctx, n, args[0], types, out, flags.json)
			})
		},
	}
	flags.addTo(cmd, node.DefaultTimeout, "give up after this long")
	cmd.Flags().BoolVarP(&only4, "ipv4", "4", false, "ask only for IPv4 addresses")
	cmd.Flags().BoolVarP(&only6, "ipv6", "6", false, "ask only for IPv6 addresses")
	cmd.MarkFlagsMutuallyExclusive("ipv4", "ipv6")
	return cmd
}

// The lines of "lookup --json". Scripts depend on these names.
type (
	hostJSON struct {
		Host      string       `json:"host"`
		Addresses []netip.Addr `json:"addresses"`
	}
	addressJSON struct {
		Address netip.Addr `json:"address"`
		Hosts   []string   `json:"hosts"`
	}
)

func lookUpAddresses(ctx context.Context, n *node.Node, text string, types []wire.Type, out io.Writer, asJSON bool) error {
	host, err := n.FindHost(ctx, text, types)
	if err == nil && asJSON {
		return printJSONLine(out, hostJSON{nameText(host.Name), host.Addresses})
	}
	return cmp.Or(err, printEach(out, host.Addresses))
}

func lookUpNames(ctx context.Context, n *node.Node, addr netip.Addr, out io.Writer, asJSON bool) error {
	names, err := n.LookupAddr(ctx, addr)
	if err == nil && asJSON {
		line := addressJSON{Address: addr}
		for _, name := range names {
			line.Hosts = append(line.Hosts, nameText(name))
		}
		return printJSONLine(out, line)
	}
	return cmp.Or(err, printEach(out, names))
}

func printEach[T fmt.Stringer](out io.Writer, values []T) error {
	for _, value := range values {
		if _, err := fmt.Fprintln(out, safetext.Escape(value.String())); err != nil {
			return err
		}
	}
	return nil
}
