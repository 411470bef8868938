package cli

import "github.com/spf13/cobra"

func commands() []*cobra.Command {
	return []*cobra.Command{
		browseCommand(),
		publishCommand(),
		resolveCommand(),
		lookupCommand(),
		daemonCommand(),
		digCommand(),
		replayCommand(),
		serveCommand(),
		zoneCommand(),
		versionCommand(),
	}
}
