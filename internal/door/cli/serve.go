package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/serve"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --listen ADDR:PORT [ORIGIN=]ZONEFILE...",
		Short: "Serve zones as an authoritative DNS server",
		Long: "Serve answers for zones over UDP, TCP and TLS. A file's origin is its SOA's owner unless it is given.\n" +
			"Transfers, updates and secondary zones are set up in the configuration file. SIGHUP reloads.",
	}
	var options serve.Options
	flags := cmd.Flags()
	listen := flags.StringArray("listen", nil, "serve UDP and TCP at `ADDR:PORT`, or at :PORT on every address (repeatable)")
	listenTLS := flags.StringArray("tls-listen", nil, "serve DNS over TLS at `ADDR:PORT` (repeatable)")
	flags.StringVar(&options.Certificate, "tls-cert", "", "PEM `FILE` with the certificate chain")
	flags.StringVar(&options.TLSKey, "tls-key", "", "PEM `FILE` with the private key")
	flags.StringVar(&options.ConfigFile, "config", "", "TOML `FILE` with settings, keys and zones")
	flags.StringVar(&options.StateDir, "state-dir", "", "`DIR` that keeps updates and secondary zones")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var faults [3]error
		options.Listen, faults[0] = parseEach("--listen", *listen, parseListenAddress)
		options.ListenTLS, faults[1] = parseEach("--tls-listen", *listenTLS, parseListenAddress)
		options.Zones, faults[2] = parseEach("zone", args, serve.ParseZoneArgument)
		if err := errors.Join(faults[:]...); err != nil {
			return wrongCall(err)
		}
		return runServe(cmd, options)
	}
	return cmd
}

func runServe(cmd *cobra.Command, options serve.Options) error {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer signal.Stop(reload)

	service, err := serve.Start(options, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
	if errors.Is(err, serve.ErrNoAddress) || errors.Is(err, serve.ErrNoZones) || errors.Is(err, serve.ErrTLSFiles) {
		return wrongCall(err)
	} else if err != nil {
		return err
	}
	defer service.Close()
	for {
		select {
		case <-reload:
			service.Reload()
		case <-cmd.Context().Done():
			return nil
		}
	}
}

func parseListenAddress(text string) (address dnsserver.Address, err error) {
	err = address.UnmarshalText([]byte(text))
	return address, err
}

func parseEach[T any](what string, texts []string, parse func(string) (T, error)) ([]T, error) {
	values := make([]T, len(texts))
	for i, text := range texts {
		var err error
		if values[i], err = parse(text); err != nil {
			return nil, fmt.Errorf("%s: %w", what, err)
		}
	}
	return values, nil
}
