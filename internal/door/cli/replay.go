package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/replay"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay FILE.rpl...",
		Short: "Run .rpl scenarios against the server, the resolver or the validator",
		Long:  "Replay runs each scenario against hail's real code, in memory and on a virtual clock.\nIt sends nothing to the network.",
		Args:  cobra.MinimumNArgs(1),
	}
	familyName := cmd.Flags().String("family", "", "server, client, client-cache or validator (default: inferred from each file)")
	cmd.RunE = func(cmd *cobra.Command, files []string) error {
		family, err := replay.ParseFamily(*familyName)
		if err != nil {
			return wrongCall(err)
		}
		failed := 0
		for _, file := range files {
			if err := cmd.Context().Err(); err != nil {
				return err
			}
			result := replay.RunFile(file, family)
			printReplay(cmd.OutOrStdout(), file, result)
			if result.Err != nil {
				failed++
			}
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%d passed, %d failed\n", len(files)-failed, failed)
		if failed > 0 {
			return errReported
		}
		return nil
	}
	return cmd
}

func printReplay(out io.Writer, file string, result replay.Result) {
	verdict, details := "PASS", []string(nil)
	if result.Err != nil {
		verdict, details = "FAIL", strings.Split(result.Err.Error(), "\n")
	}
	for _, note := range result.Notes {
		details = append(details, "note: "+note)
	}
	fmt.Fprintln(out, verdict, safetext.Escape(file))
	for _, line := range details {
		fmt.Fprintln(out, "    ", safetext.Escape(line))
	}
}
