package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

// quietPatience is how long a browse finds nothing before it says so. Three queries have gone out by then.
const quietPatience = 3500 * time.Millisecond

type instanceEvent = node.Event[discovery.Instance]

func browseCommand() *cobra.Command {
	var flags clientFlags
	var domain string
	cmd := &cobra.Command{
		Use:   "browse [TYPE...]",
		Short: "List services as they come and go",
		Long: "List the services of each TYPE, or all on the link, until stopped.\n" +
			"On a terminal this is a live table, and otherwise one line for each change.",
		Example: "  hail browse\n  hail browse http _ipp._tcp\n  hail browse --json --timeout 3 _printer._sub._http._tcp",
		RunE: func(cmd *cobra.Command, args []string) error {
			types, err := typesIn(domain, args)
			if err != nil {
				return wrongCall(err)
			}
			show, messages := lineView(cmd.OutOrStdout(), flags.json), cmd.ErrOrStderr()
			hints := messages
			if size := terminalSize(cmd.OutOrStdout()); size != nil && !flags.json {
				table := newLiveTable(cmd.OutOrStdout(), messages, size)
				defer table.finish()
				defer holdTerminal(cmd.OutOrStdout(), table.resized)()
				show, messages, hints = table.show, table, hintWriter{table}
			}
			return flags.run(cmd.Context(), messages, func(ctx context.Context, n *node.Node) error {
				where := discovery.LocalDomain
				if len(types) > 0 {
					where = types[0].Domain
				}
				return browse(ctx, n, types, show, hints, func() string { return flags.advise(where) + adviseOnTypes(types) })
			})
		},
	}
	flags.addTo(cmd, 0, "stop after this long; the status is 1 if nothing was found")
	cmd.Flags().StringVar(&domain, "domain", "", "look in this unicast `domain` rather than on the link")
	return cmd
}

// typesIn moves the types of local. to a domain, if one is given. With no types, that means all of its own.
func typesIn(domainText string, texts []string) ([]discovery.Type, error) {
	types, err := discovery.ParseTypes(texts)
	if err != nil || domainText == "" {
		return types, err
	}
	domain, err := wire.ParseName(domainText)
	if err != nil || domain.IsRoot() {
		return nil, fmt.Errorf("%q is not a domain; a valid one is example.org", domainText)
	}
	for i, t := range types {
		if t.Domain.Equal(discovery.LocalDomain) {
			types[i].Domain = domain
		}
	}
	if len(types) == 0 {
		types = []discovery.Type{{Domain: domain}}
	}
	return types, nil
}

// adviseOnTypes is for someone who has guessed at a type, as with "printer" for what is listed under ipp.
func adviseOnTypes(types []discovery.Type) string {
	if len(types) == 0 || types[0].Service.IsRoot() {
		return ""
	}
	names := make([]string, len(types))
	for i, t := range types {
		names[i] = t.String()
	}
	return fmt.Sprintf("\nThis looked only for %s. Give no type to see every kind.", strings.Join(names, " and "))
}

func browse(ctx context.Context, n *node.Node, types []discovery.Type, show func(instanceEvent) error, messages io.Writer, advise func() string) error {
	warned := make(chan struct{})
	warning := time.AfterFunc(quietPatience, func() {
		defer close(warned)
		fmt.Fprintf(messages, "No services found yet; still looking. %s\n", advise())
	})
	found := false
	var ended error
	for event, err := range n.Browse(ctx, types) {
		if err == nil {
			found = true
			warning.Stop()
			err = show(event)
		}
		if ended = err; ended != nil {
			break
		}
	}

	switch advised := !found && !warning.Stop(); {
	case ctx.Err() == nil:
		return ended
	case found || errors.Is(ctx.Err(), context.Canceled):
		return nil
	case advised:
		<-warned
		return errors.New("no services found")
	}
	return fmt.Errorf("no services found. %s", advise())
}

// lineView prints each change as a line: JSON, or fields parted by tabs.
func lineView(w io.Writer, asJSON bool) func(instanceEvent) error {
	return func(event instanceEvent) error {
		if asJSON {
			return printJSONLine(w, newInstanceJSON(event.Change.String(), event.Value))
		}
		_, err := fmt.Fprintf(w, "%v\t%s\n", event.Change, strings.Join(instanceColumns(event.Value), "\t"))
		return err
	}
}
