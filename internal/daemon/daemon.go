// Package daemon puts together the discovery stack, its doors, its
// configuration and its state, and runs them until told to stop.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/portmap"
	"github.com/hail/hail/internal/reflector"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/unicast/dnsserver"
)

// Options come from the command line, and win over the configuration file.
type Options struct {
	// Sockets default to the one in the environment, or else the standard ones.
	Sockets    []ipc.Address
	Hostname   string
	Filter     link.Filter
	StateDir   string
	ConfigFile string
	// ZoneFiles hold records to publish on the link.
	ZoneFiles []string
	// Avahi has the daemon stand in for avahi-daemon too, unless it is nil.
	Avahi *AvahiPlaces
	// Gateway is where to answer ordinary DNS.
	Gateway []dnsserver.Address
	// HTTP is where the web page is served.
	HTTP netip.AddrPort
	// Reloads gets a value each time that the configuration is to be read again.
	Reloads <-chan os.Signal
	Logger  *slog.Logger
	// Transport replaces the system's sockets.
	Transport link.Transport
}

type daemon struct {
	options   Options
	log       *slog.Logger
	stack     *discovery.Stack
	server    *ipcserver.Server
	avahi     *avahiDoors
	gateway   *gatewayDoor
	web       webDoor
	setFilter func(link.Filter)
	sockets   *oslink.Transport // nil if the options replace them
	started   time.Time
	// These belong to the stack's loop.
	services   map[serviceKey]*staticService
	zoneGroups map[groupKey]*discovery.RecordGroup
	reflector  *reflector.Reflector
	sources    map[status.Door]status.Source
}

// Run returns once ctx has ended and the goodbyes are sent, or at once if the daemon cannot start.
func Run(ctx context.Context, options Options) error {
	d := &daemon{options: options, log: options.Logger, setFilter: func(link.Filter) {}, started: time.Now()}
	cfg, err := d.readConfig()
	if err != nil {
		return err
	}
	// The sockets come first, so that a second daemon fails before it has said anything on the
	// link. Clients that connect before we are ready wait in the kernel's queue.
	listeners, err := d.listen()
	if err != nil {
		return err
	}
	if listeners.web, err = d.listenForWeb(cfg); err != nil {
		return errors.Join(err, listeners.close())
	}
	state := openState(options.StateDir, d.log)
	defer state.Close()

	settings, transport := d.settings(cfg), options.Transport
	var router portmap.Network
	if transport == nil {
		router = portmap.System{}
		sockets := oslink.New(settings.Filter, d.log)
		transport, d.sockets, d.setFilter = sockets, sockets, sockets.SetFilter
	}
	d.stack, err = discovery.NewStack(discovery.Config{Settings: settings, Transport: transport, Router: router, Memory: state, Logger: d.log})
	if err != nil {
		return errors.Join(err, listeners.close())
	}
	if err := d.applyGateway(cfg.gateway); err != nil {
		return errors.Join(err, listeners.close(), d.stack.Close())
	}
	d.server = ipcserver.New(d.stack, d.log)
	d.server.Status = d.report
	d.apply(cfg)
	for _, listener := range listeners.clients {
		d.server.Serve(listener)
		d.log.Info("listening", "socket", listener.Addr().String())
	}
	d.openAvahi(cfg, listeners.avahi)
	d.openWeb(cfg, listeners.web)

	collectEagerly()
	releaseStartUpPages()
	d.notify(stateReady)
	d.await(ctx)
	d.notify(stateStopping)
	d.closeGateway()
	d.web.close()
	d.avahi.close()
	d.log.Info("saying goodbye")
	d.closeReflector()
	return errors.Join(d.server.Close(), d.stack.Close())
}

func (d *daemon) await(ctx context.Context) {
	continued, stop := notifyContinued()
	defer stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-continued:
			d.stack.Loop().Do(d.stack.Wake)
		case <-d.options.Reloads:
			d.reload()
		}
	}
}

func (d *daemon) reload() {
	d.notify(stateReloading)
	defer d.notify(stateReady)
	cfg, err := d.readConfig()
	if err != nil {
		d.log.Error("cannot reload; the old settings stay", "error", err)
		return
	}
	d.apply(cfg)
	d.applyAvahi(cfg)
	if err := d.applyGateway(cfg.gateway); err != nil {
		d.log.Error("the gateway's old settings stay", "error", err)
	}
	d.applyWeb(cfg)
	d.stack.Loop().Do(d.stack.Reclaim)
	d.log.Info("reloaded")
}

func (d *daemon) readConfig() (*config, error) {
	cfg, err := readConfig(cmp.Or(d.options.ConfigFile, DefaultConfigFile))
	if d.options.ConfigFile == "" && errors.Is(err, fs.ErrNotExist) {
		cfg, err = &config{unicast: discovery.SystemUnicast()}, nil
	}
	if err == nil {
		cfg.zone, err = readZones(d.options.ZoneFiles, d.log)
	}
	if err == nil {
		cfg.avahi, err = d.readAvahiConf()
	}
	if err == nil {
		err = d.completeGateway(cfg)
	}
	return cfg, err
}

func (d *daemon) settings(cfg *config) discovery.Settings {
	settings := cfg.settings()
	if d.options.Transport != nil { // its network is not the one that this machine's servers are on
		settings.Unicast = nil
	}
	settings.Hostname = cmp.Or(d.options.Hostname, settings.Hostname)
	if len(d.options.Filter.Interfaces) > 0 {
		settings.Filter.Interfaces = d.options.Filter.Interfaces
	}
	return withAvahi(settings, cfg.avahi)
}

func (d *daemon) apply(cfg *config) {
	settings := d.settings(cfg)
	d.server.SetLimits(cfg.clientLimits())
	d.stack.Loop().Do(func() {
		d.stack.Configure(settings)
		d.syncServices(cfg.services)
		d.syncZone(cfg.zone)
		d.syncReflector(cfg.reflector)
	})
	d.setFilter(settings.Filter) // the stack must know why an interface goes
}

func listen(addresses []ipc.Address) ([]net.Listener, error) {
	if len(addresses) == 0 {
		var err error
		if addresses, err = ipc.EnvironmentAddress(); err != nil {
			return nil, err
		}
	}
	if len(addresses) == 0 {
		addresses = ipc.StandardAddresses()
	}
	var listeners []net.Listener
	for _, address := range addresses {
		listener, err := ipcserver.Listen(address)
		if errors.Is(err, fs.ErrPermission) {
			err = fmt.Errorf("%w; run as root, or choose another path with --socket", err)
		}
		if err != nil {
			return nil, errors.Join(err, closeAll(listeners))
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}

func closeAll(listeners []net.Listener) error {
	var err error
	for _, listener := range listeners {
		err = errors.Join(err, listener.Close())
	}
	return err
}
