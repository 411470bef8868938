// Command dns-sd stands in for Apple's command of that name.
package main

import (
	"context"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/dnssdcli"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/portmap"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	var engine embedded
	status := dnssdcli.Run(ctx, os.Args[1:], dnssdcli.Dialers{Daemon: dialDaemon, Embedded: engine.dial}, os.Stdout, os.Stderr)
	engine.close()
	os.Exit(status)
}

func dialDaemon(ctx context.Context) (*ipcclient.Conn, error) {
	addresses, err := ipcclient.DefaultAddresses()
	if err != nil {
		return nil, err
	}
	return ipcclient.Dial(ctx, addresses)
}

// embedded serves the command from inside its own process when there is no daemon.
type embedded struct {
	stack  *discovery.Stack
	server *ipcserver.Server
}

func (e *embedded) dial(context.Context) (_ *ipcclient.Conn, err error) {
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	e.stack, err = discovery.NewStack(discovery.Config{
		Settings:  discovery.Settings{Unicast: discovery.SystemUnicast()},
		Transport: oslink.New(link.Filter{}, log), Router: portmap.System{}, Guest: true, Logger: log,
	})
	if err != nil {
		log.Error("there is no daemon, and an engine cannot be started", "error", err)
		return nil, err
	}
	ours, theirs := net.Pipe()
	e.server = ipcserver.New(e.stack, log)
	e.server.ServeConn(theirs)
	return ipcclient.NewConn(ours), nil
}

func (e *embedded) close() {
	if e.server != nil {
		e.server.Close()
		e.stack.Close()
	}
}
