package cli

import (
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/daemon"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/unicast/dnsserver"
)

func daemonCommand() *cobra.Command {
	var options daemon.Options
	var sockets []string
	var avahi bool
	var gateways []string
	var http string
	cmd := &cobra.Command{
		Use:   "daemon",
		Short: "Run the system's Multicast DNS daemon, in place of mDNSResponder or Avahi",
		Long: "Run the daemon in the foreground. It needs no configuration.\n" +
			"SIGHUP reloads the configuration, and SIGTERM says goodbye and exits.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var faults []error
			for _, text := range sockets {
				address, err := ipc.ParseAddress(text)
				options.Sockets, faults = append(options.Sockets, address), append(faults, err)
			}
			for _, text := range gateways {
				var address dnsserver.Address
				err := address.UnmarshalText([]byte(text))
				options.Gateway, faults = append(options.Gateway, address), append(faults, err)
			}
			if options.Hostname != "" {
				label, err := discovery.ParseHostLabel(options.Hostname)
				options.Hostname, faults = label, append(faults, err)
			}
			if cmd.Flags().Changed("http") {
				address, err := daemon.ParseWebAddress(http)
				options.HTTP, faults = address, append(faults, err)
			}
			if avahi {
				places, err := daemon.SystemAvahi()
				options.Avahi, faults = places, append(faults, err)
			}
			if err := errors.Join(append(faults, options.Filter.Check())...); err != nil {
				return wrongCall(err)
			}

			reloads := make(chan os.Signal, 1)
			signal.Notify(reloads, syscall.SIGHUP)
			defer signal.Stop(reloads)
			options.Reloads, options.Logger = reloads, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			return daemon.Run(cmd.Context(), options)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&sockets, "socket", nil,
		"listen on this `path` or tcp://127.0.0.1:PORT (repeatable; default $DNSSD_UDS_PATH, or else the standard paths)")
	flags.StringVar(&options.Hostname, "hostname", "", "claim this `name` in .local (default the configuration's, or else the system's)")
	flags.StringVar(&options.StateDir, "state-dir", daemon.DefaultStateDir(), "keep names won after a conflict in this `directory`")
	flags.StringVar(&options.ConfigFile, "config", "", "read this TOML `file` (default "+daemon.DefaultConfigFile+", if it exists)")
	flags.StringArrayVar(&options.ZoneFiles, "zone", nil, "publish the records of this zone `file` on the link (repeatable)")
	flags.BoolVar(&avahi, "avahi", false, "stand in for avahi-daemon too: serve its D-Bus interface and its socket, and read /etc/avahi")
	flags.StringArrayVar(&gateways, "gateway", nil, "answer ordinary DNS, .local included, at this `ADDR:PORT` (repeatable; default gateway.listen, or else off)")
	flags.StringVar(&http, "http", "", "serve a read-only page, JSON and metrics on this `[ADDR:]PORT`; a bare port is for this host alone")
	flags.StringSliceVarP(&options.Filter.Interfaces, "interface", "i", nil, "use only interfaces with this `name` or pattern (repeatable)")
	return cmd
}
