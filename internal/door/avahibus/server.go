package avahibus

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"

	"github.com/godbus/dbus/v5/introspect"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

// What Avahi 0.8 says of itself. Some clients parse the version to learn what they may call.
const (
	versionString = "avahi 0.8"
	apiVersion    = 0x0204
)

// serverState is where the host's name stands.
type serverState int32

const (
	registering serverState = iota + 1
	running
	collision
)

// Lists of arguments that several members share.
type (
	named       struct{ Name string }
	indexed     struct{ Index int32 }
	stateChange struct {
		State int32
		Error string
	}
)

func newStateChange(state int32, err error) []any {
	change := stateChange{state, Name + ".Success"}
	if err != nil {
		change.Error = avahi.Classify(err).Name
	}
	return bus.Pack(change)
}

// interfaces are those of the object "/". They are built when the door opens, and cost nothing until then.
type interfaces struct {
	server, server2, introspectable *kind
}

func newInterfaces() interfaces {
	shared := slices.Concat(serverMethods(), resolveMethods(), []method{groupConstructor()})
	started, prepared := lookupConstructors()
	signals := []introspect.Signal{newSignal[stateChange]("StateChanged")}
	return interfaces{
		server:         &kind{Name, "Server", slices.Concat(shared, started), signals},
		server2:        &kind{Name, "Server2", slices.Concat(shared, prepared), signals},
		introspectable: introspectableKind(),
	}
}

func getter[Out any](name string, get func(call) Out) method {
	return newMethod(name, func(c call, _ none) (Out, error) { return get(c), nil })
}

func serverMethods() []method {
	type (
		version struct{ Version string }
		api     struct{ Version uint32 }
		yes     struct{ Yes bool }
		state   struct{ State serverState }
		cookie  struct{ Cookie uint32 }
	)
	alternative := func(next func(string) (string, error)) func(call, named) (named, error) {
		return func(_ call, in named) (named, error) {
			name, err := next(in.Name)
			return named{name}, err
		}
	}
	return []method{
		getter("GetVersionString", func(call) version { return version{versionString} }),
		getter("GetAPIVersion", func(call) api { return api{apiVersion} }),
		getter("GetHostName", func(c call) named { return named{avahi.NameText(c.hostLabel())} }),
		newMethod("SetHostName", call.setHostName),
		getter("GetHostNameFqdn", func(c call) named { return named{avahi.NameText(c.host.Name)} }),
		getter("GetDomainName", func(call) named { return named{avahi.NameText(discovery.LocalDomain)} }),
		getter("IsNSSSupportAvailable", func(call) yes { return yes{usesNSS()} }),
		getter("GetState", func(c call) state { return state{stateOf(c.host)} }),
		getter("GetLocalServiceCookie", func(c call) cookie { return cookie{c.core.Cookie()} }),
		newMethod("GetAlternativeHostName", alternative(avahi.AlternativeHostName)),
		newMethod("GetAlternativeServiceName", alternative(avahi.AlternativeServiceName)),
		newMethod("GetNetworkInterfaceNameByIndex", call.interfaceName),
		newMethod("GetNetworkInterfaceIndexByName", call.interfaceIndex),
	}
}

func (d *Door) hostLabel() wire.Name {
	label, _ := d.host.Name.Cut()
	name, _ := wire.NewName(label) // it came from a name
	return name
}

// setHostName takes "" for the configured name.
func (c call) setHostName(in named) (none, error) {
	if !c.config.Privileged(c.credentials) {
		return none{}, fmt.Errorf("%w: only root and the group netdev may change the host's name", avahi.ErrAccessDenied)
	}
	label, err := avahi.ParseHostLabel(in.Name)
	if current, _ := c.host.Name.Cut(); wire.EqualFold(label, current) {
		return none{}, avahi.ErrNoChange
	}
	if err != nil && in.Name != "" {
		return none{}, err
	}
	c.log.Info("a client has set the host name", "name", label, "uid", c.credentials.User)
	c.core.Stack().SetHostname(label)
	return none{}, nil
}

func stateOf(host discovery.HostStatus) serverState {
	if host.Established {
		return running
	}
	return registering
}

// hostChanged goes through all of Avahi's states, since its clients forget the old name only on the way.
func (d *Door) hostChanged(host discovery.HostStatus) {
	renamed := host.Name != d.host.Name
	if d.host = host; d.conn == nil {
		return
	}
	announce := func(state serverState, err error) {
		for _, k := range []*kind{d.interfaces.server, d.interfaces.server2} {
			d.conn.send(bus.Signal("", bus.Target{Path: "/", Interface: k.fullName(), Member: "StateChanged"}, newStateChange(int32(state), err)...))
		}
	}
	if renamed && host.Contested {
		announce(collision, avahi.ErrCollision)
	}
	if renamed {
		announce(registering, nil)
	}
	if host.Established {
		announce(running, nil)
	}
}

func (c call) interfaceName(in indexed) (named, error) {
	if name := c.core.Stack().InterfaceName(int(in.Index)); name != "" {
		return named{safetext.EscapeInvalid(name)}, nil
	}
	ifc, err := net.InterfaceByIndex(int(in.Index))
	if err != nil {
		return named{}, fmt.Errorf("%w: %w", avahi.ErrOS, err)
	}
	return named{safetext.EscapeInvalid(ifc.Name)}, nil
}

func (c call) interfaceIndex(in named) (indexed, error) {
	for _, ifc := range c.core.Stack().Interfaces() {
		if ifc.Name == in.Name {
			return indexed{int32(ifc.Index)}, nil
		}
	}
	ifc, err := net.InterfaceByName(in.Name)
	if err != nil {
		return indexed{}, fmt.Errorf("%w: %w", avahi.ErrOS, err)
	}
	return indexed{int32(ifc.Index)}, nil
}

// usesNSS reports whether the C library looks up hosts through libnss-mdns.
func usesNSS() bool {
	settings, _ := os.ReadFile("/etc/nsswitch.conf") // without it, it does not
	return regexp.MustCompile(`(?m)^\s*hosts:[^#\n]*\bmdns`).Match(settings)
}
