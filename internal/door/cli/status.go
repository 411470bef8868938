package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/status"
)

func statusCommand() *cobra.Command {
	var asJSON, all bool
	timeout := lengthOfTime(30 * time.Second)
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what the daemon knows: names, interfaces, publications and queries",
		Long: "Show the daemon's host name, interfaces, publications, queries, cache and limits, and who else has port 5353.\n" +
			"Only root and the daemon's own user see what other users are looking up.",
		Example: "  hail status\n  sudo hail status --all\n  hail status --json | jq .host.name",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			addresses, err := ipcclient.DefaultAddresses()
			if err != nil {
				return err
			}
			report, err := askStatus(cmd.Context(), addresses, time.Duration(timeout), all || asJSON)
			if err != nil {
				return err
			}
			out := cmd.OutOrStdout()
			if asJSON {
				return printJSONLine(out, report)
			}
			text := &statusText{Report: report, all: all, bold: terminalSize(out) != nil && os.Getenv("NO_COLOR") == ""}
			_, err = io.WriteString(out, text.render())
			return err
		},
	}
	flags := cmd.Flags()
	flags.BoolVarP(&all, "all", "a", false, "list every publication and query, and not only the first few")
	flags.BoolVar(&asJSON, "json", false, "print the whole report as one JSON object")
	flags.VarP(&timeout, "timeout", "t", "give up on the daemon after this long")
	return cmd
}

func askStatus(ctx context.Context, addresses []ipc.Address, timeout time.Duration, all bool) (*status.Report, error) {
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	report, err := status.Ask(ctx, addresses, all)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("the daemon did not answer within %v", timeout)
	case errors.Is(err, status.ErrNoDaemon):
		var tried []string
		for _, address := range addresses {
			tried = append(tried, address.String())
		}
		where := fmt.Errorf("%w at %s", status.ErrNoDaemon, strings.Join(tried, " or "))
		if errors.Is(err, fs.ErrPermission) {
			where = err
		}
		return nil, fmt.Errorf("%w\nStart one with 'hail daemon', or set %s to its socket", where, ipc.PathVariable)
	}
	return report, err
}
