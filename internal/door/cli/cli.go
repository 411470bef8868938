// Package cli is the hail command. Results go to standard output and messages
// to standard error.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/safetext"
)

const (
	exitFailed    = 1
	exitWrongCall = 2
)

// errReported ends a command that has already said what went wrong.
var errReported = errors.New("failed")

// wrongCallError is a fault in the command line rather than in the world.
type wrongCallError struct{ error }

func wrongCall(err error) error { return wrongCallError{err} }

// Command returns the tree of commands, from which the manual pages are made too.
func Command() *cobra.Command {
	root := &cobra.Command{
		Use:           "hail",
		Short:         "Service discovery and DNS",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(plainFlagError)
	root.AddCommand(commands()...)
	return root
}

// Run runs the command until it is done or ctx ends, and returns its exit status.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := Command()
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args when given nil
	root.SetOut(stdout)
	root.SetErr(stderr)

	// Whatever fails before a command starts is cobra's complaint about the call.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return exitFailed
	}
	for line := range strings.Lines("hail: " + err.Error()) {
		fmt.Fprintln(stderr, safetext.Escape(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")))
	}
	if _, wrong := errors.AsType[wrongCallError](err); wrong || !started {
		fmt.Fprintf(stderr, "Usage: %s\nSee '%s --help'.\n", cmd.UseLine(), cmd.CommandPath())
		return exitWrongCall
	}
	return exitFailed
}
