package cli

import "github.com/spf13/cobra"

func commands() []*cobra.Command {
	return []*cobra.Command{
		browseCommand(),
		publishCommand(),
		resolveCommand(),
		lookupCommand(),
		daemonCommand(),
		statusCommand(),
		doctorCommand(),
		monitorCommand(),
		digCommand(),
		replayCommand(),
		serveCommand(),
		zoneCommand(),
		versionCommand(),
	}
}
