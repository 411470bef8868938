package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

func publishCommand() *cobra.Command {
	const example = `hail publish "My Site" http 8080 path=/`
	var (
		flags    clientFlags
		svc      discovery.Service
		subtypes []string
		host     string
	)
	cmd := &cobra.Command{
		Use:     "publish NAME TYPE PORT [KEY=VALUE...]",
		Short:   "Publish a service until stopped",
		Long:    "Publish a service until stopped, and then say goodbye.\nIf NAME is taken it becomes \"NAME (2)\".",
		Example: "  " + example,
		Args:    needArguments(3, -1, example),
		RunE: func(cmd *cobra.Command, args []string) error {
			var portErr error
			svc.Instance = args[0]
			svc.Port, portErr = parseServicePort(args[2])
			if err := errors.Join(discovery.CheckInstance(args[0]), svc.Parse(args[1], subtypes, host, args[3:]), portErr); err != nil {
				return wrongCall(err)
			}
			warnBeforePublishing(cmd.ErrOrStderr(), svc, flags.config.Filter)
			return flags.run(cmd.Context(), cmd.ErrOrStderr(), func(ctx context.Context, n *node.Node) error {
				return publish(ctx, n, svc, cmd.OutOrStdout(), flags.json)
			})
		},
	}
	flags.addTo(cmd, 0, "withdraw the service and stop after this long")
	cmd.Flags().StringArrayVar(&subtypes, "subtype", nil, "list the service under this `subtype` too (repeatable)")
	cmd.Flags().StringVar(&host, "host", "", "publish on behalf of the machine with this `name`")
	cmd.Flags().StringVar(&flags.config.Hostname, "hostname", "", "without a daemon, claim this `name` in .local for this machine")
	cmd.Flags().BoolVar(&svc.NoRename, "no-rename", false, "fail if NAME is taken")
	return cmd
}

func parseServicePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("%q is not a port; valid ones are 1 to 65535, such as 8080", text)
	}
	return uint16(port), nil
}

func warnBeforePublishing(w io.Writer, svc discovery.Service, filter link.Filter) {
	if first, _ := svc.Type.Service.Cut(); len(first)-1 > discovery.MaxServiceName {
		fmt.Fprintf(w, "Warning: %s is longer than the 15 characters that RFC 6763 allows, and some clients will not browse for it.\n", first)
	}
	var keys []string
	for _, text := range discovery.TXTStrings(svc.TXT) {
		key, _, _ := strings.Cut(text, "=")
		if slices.ContainsFunc(keys, func(earlier string) bool { return wire.EqualFold(earlier, key) }) {
			fmt.Fprintf(w, "Warning: TXT key %q is repeated, and clients read only the first.\n", key)
		}
		keys = append(keys, key)
	}
	if findings, err := oslink.Survey(filter); err == nil && len(usedInterfaces(findings)) == 0 {
		fmt.Fprintf(w, "Warning: nobody can see the service yet. %s\n", adviseOnInterfaces(findings))
	}
}

// publishedJSON is a line of "publish --json". Scripts depend on these names.
type publishedJSON struct {
	Event    string `json:"event"`
	Instance string `json:"instance"`
	Type     string `json:"type"`
	Domain   string `json:"domain"`
	Port     uint16 `json:"port"`
}

func publish(ctx context.Context, n *node.Node, svc discovery.Service, out io.Writer, asJSON bool) error {
	p, err := n.Publish(ctx, svc)
	switch {
	case errors.Is(err, context.Canceled):
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%q was not published: the time ran out before it had won its name, which takes about a second", svc.Instance)
	case err != nil:
		return err
	}
	event := "published"
	for name, err := range p.Names(ctx) {
		switch {
		case err != nil:
		case asJSON:
			err = printJSONLine(out, publishedJSON{event, safetext.Lossless(name), svc.Type.String(), nameText(svc.Type.Domain), svc.Port})
		case name == discovery.Normalise(svc.Instance):
			_, err = fmt.Fprintf(out, "Published %q as %v on port %d.\n", name, svc.Type, svc.Port)
		default:
			_, err = fmt.Fprintf(out, "Published %q as %v on port %d, since %q is taken.\n", name, svc.Type, svc.Port, svc.Instance)
		}
		if event = "renamed"; err != nil && ctx.Err() == nil {
			return err
		}
	}
	return nil
}
