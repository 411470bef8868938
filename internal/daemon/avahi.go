package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"runtime"
	"slices"
	"strings"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/avahibus"
	"github.com/hail/hail/internal/door/avahifiles"
	"github.com/hail/hail/internal/door/avahisocket"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/wire"
)

// privilegedGroup may change the host's name over the bus, as on Debian.
const privilegedGroup = "netdev"

// AvahiPlaces are where Avahi's clients and files are found.
type AvahiPlaces struct {
	Dir, Socket string
	Bus         bus.Address
}

// SystemAvahi returns the standard places.
func SystemAvahi() (*AvahiPlaces, error) {
	address, err := bus.SystemAddress()
	return &AvahiPlaces{Dir: avahifiles.Dir, Socket: avahisocket.Path, Bus: address}, err
}

// avahiDoors stand in for avahi-daemon. The bus and the socket may be nil.
type avahiDoors struct {
	core   *avahi.Core
	files  *avahifiles.Door
	bus    *avahibus.Door
	socket *avahisocket.Door
}

func (d *daemon) readAvahiConf() (avahifiles.Conf, error) {
	if d.options.Avahi == nil {
		return avahifiles.Conf{}, nil
	}
	conf, err := avahifiles.ReadConf(d.options.Avahi.Dir)
	for _, ignored := range conf.Ignored {
		d.log.Warn("a key of Avahi's has no effect", "key", ignored)
	}
	return conf, err
}

// withAvahi fills in from avahi-daemon.conf what hail's own file and flags leave open.
func withAvahi(s discovery.Settings, conf avahifiles.Conf) discovery.Settings {
	s.Hostname = cmp.Or(s.Hostname, conf.Hostname)
	if len(s.Filter.Interfaces)+len(s.Filter.ExcludeInterfaces) == 0 {
		s.Filter.Interfaces, s.Filter.ExcludeInterfaces = conf.AllowInterfaces, conf.DenyInterfaces
	}
	s.Filter.ExcludeFamilies[link.IPv4], s.Filter.ExcludeFamilies[link.IPv6] = conf.NoIPv4, conf.NoIPv6
	s.NoAddresses, s.NoPublishing = conf.NoAddresses || conf.NoPublishing, conf.NoPublishing
	if conf.HostInfo && s.HostInfo == "" {
		s.HostInfo, _ = wire.StringsData(strings.ToUpper(runtime.GOARCH), strings.ToUpper(runtime.GOOS)) // both are short
	}
	return s
}

// listenForAvahi returns nil if the socket is not wanted, or not ours to make.
func (d *daemon) listenForAvahi() (net.Listener, error) {
	if d.options.Avahi == nil {
		return nil, nil
	}
	listener, err := ipcserver.Listen(ipc.Address{Network: "unix", Endpoint: d.options.Avahi.Socket})
	switch {
	case errors.Is(err, fs.ErrPermission):
		d.log.Warn("cannot make Avahi's socket, so libnss-mdns will find nothing", "error", err)
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("%w; --avahi needs avahi-daemon and its socket unit to be stopped", err)
	}
	return listener, nil
}

func (d *daemon) openAvahi(cfg *config, listener net.Listener) {
	if d.options.Avahi == nil {
		return
	}
	doors := &avahiDoors{core: avahi.New(d.stack, loopbackIndex())}
	doors.files = avahifiles.New(doors.core, d.options.Avahi.Dir, d.log)
	if err := doors.files.Watch(); err != nil {
		d.log.Warn("cannot watch Avahi's files; send SIGHUP after changing them", "error", err)
	}
	d.avahi = doors
	d.setSource(status.DoorAvahiFiles, doors.files.Report)
	d.applyAvahi(cfg)
	if listener != nil {
		doors.socket = avahisocket.Open(doors.core, listener, d.log)
		d.setSource(status.DoorAvahiSocket, doors.socket.Report)
		d.log.Info("listening", "socket", listener.Addr().String())
	}
}

func (d *daemon) applyAvahi(cfg *config) {
	doors := d.avahi
	if doors == nil {
		return
	}
	d.stack.Loop().Do(func() { doors.core.Settings = cfg.avahi.Settings })
	doors.files.Load()
	switch address := d.options.Avahi.Bus; {
	case cfg.avahi.NoBus:
		doors.closeBus()
	case doors.bus != nil:
		doors.bus.Reload(cfg.busLimits())
	default:
		doors.bus = avahibus.Open(doors.core, avahibus.Config{
			Dial: address.Dial, Files: address.Files(), Privileged: avahibus.RootOrGroup(privilegedGroup), Limits: cfg.busLimits(), Logger: d.log,
		})
		d.setSource(status.DoorAvahiBus, doors.bus.Report)
	}
}

func (c *config) busLimits() avahibus.Limits {
	own := c.clientLimits()
	return avahibus.Limits{
		OperationsPerUser: cmp.Or(own.OperationsPerUser, ipcserver.DefaultOperationsPerUser),
		ClientsPerUser:    cmp.Or(own.ConnectionsPerUser, ipcserver.DefaultConnectionsPerUser),
		QueuedBytes:       cmp.Or(own.QueuedBytes, ipcserver.DefaultQueuedBytes),
		Clients:           c.avahi.Clients, ObjectsPerClient: c.avahi.ObjectsPerClient, EntriesPerGroup: c.avahi.EntriesPerGroup,
	}
}

func (a *avahiDoors) closeBus() {
	if a.bus != nil {
		a.bus.Close()
		a.bus = nil
	}
}

func (a *avahiDoors) close() {
	if a == nil {
		return
	}
	a.files.Close()
	if a.closeBus(); a.socket != nil {
		a.socket.Close()
	}
}

func loopbackIndex() int {
	all, _ := net.Interfaces() // without them, the usual index will do
	if i := slices.IndexFunc(all, func(ifc net.Interface) bool { return ifc.Flags&net.FlagLoopback != 0 }); i >= 0 {
		return all[i].Index
	}
	return 1
}
