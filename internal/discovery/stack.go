package discovery

import (
	"cmp"
	"container/list"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/portmap"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// pauseThreshold is how late a timer must be to show that the process was not running.
	pauseThreshold = 5 * time.Second
	// goodbyeTime bounds the wait for the last goodbye to leave.
	goodbyeTime = 30 * time.Second
)

// Settings are what can be changed while a [Stack] runs.
type Settings struct {
	// Hostname is one label. It defaults to the system's.
	Hostname string
	// Aliases are further labels in local. for this host's addresses.
	Aliases []string
	// HostInfo is the data of an HINFO record, if one is wanted.
	HostInfo wire.Data
	// Filter decides which addresses are published. The transport chooses the interfaces.
	Filter link.Filter
	Limits mdns.Limits
	// NoAddresses publishes none of this host's addresses. NoPublishing refuses new services and records.
	NoAddresses, NoPublishing bool
	Unicast                   *UnicastSettings
}

// Config describes a [Stack]. Only Transport is needed.
type Config struct {
	Settings
	Transport link.Transport
	// Router is where ports are mapped. Without it there is none.
	Router portmap.Network
	// Guest is for a stack inside a program, on a host that may have its own
	// responder. It claims no host name until a service needs one, and by
	// default claims one that no other stack would.
	Guest  bool
	Memory Memory
	Logger *slog.Logger
	Rand   *rand.Rand
}

// Stack is a [Backend] that speaks Multicast DNS and unicast DNS itself.
type Stack struct {
	loop      *loop.Loop
	engine    *mdns.Engine
	transport link.Transport
	log       *slog.Logger
	rng       *rand.Rand
	memory    Memory
	guest     bool
	beyond    *beyond
	companion Companion
	// interfacesChanged is set by Ration.
	interfacesChanged func()

	settings   Settings
	interfaces []link.Interface
	host       *host // nil until a guest needs it
	aliases    []*host
	reverse    map[reverseKey]*reverseRecord
	// computer is the name of the services that have none of their own.
	computer *search
	services list.List // of *ServiceRegistration
	owners   Owner
	// hasLocalhost is set once localhost's addresses are published.
	hasLocalhost bool

	naming    naming
	reporter  reporter
	history   history
	drained   chan struct{} // made by Close
	closeOnce sync.Once
	closeErr  error
}

// NewStack starts the transport.
func NewStack(cfg Config) (*Stack, error) {
	s := &Stack{
		loop: loop.New(), transport: cfg.Transport, memory: cfg.Memory, guest: cfg.Guest,
		log:     cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		rng:     cmp.Or(cfg.Rand, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))),
		reverse: map[reverseKey]*reverseRecord{}, beyond: newBeyond(cfg.Router),
	}
	s.engine = mdns.New(cfg.Limits, s.rng)
	s.loop.Drive(machine{s})
	s.loop.Do(func() { s.Configure(cfg.Settings) })
	if err := s.transport.Start(handler{s}); err != nil {
		s.loop.Stop()
		return nil, err
	}
	return s, nil
}

// Loop implements [Backend].
func (s *Stack) Loop() *loop.Loop { return s.loop }

// NewOwner returns an owner unlike any other.
func (s *Stack) NewOwner() Owner {
	s.owners++
	return s.owners
}

// Interfaces describes the interfaces in use.
func (s *Stack) Interfaces() []mdns.InterfaceStatus { return s.engine.Interfaces() }

// Stats returns the engine's counters.
func (s *Stack) Stats() mdns.Stats { return s.engine.Stats() }

// Published returns the records of one name and type that this stack has on the link, or is probing for.
func (s *Stack) Published(name wire.Name, kind wire.Type) []wire.Record {
	return s.engine.Published(name, kind)
}

// Publishes reports whether the record is among those.
func (s *Stack) Publishes(r wire.Record) bool { return s.engine.Publishes(r) }

// Wake says that the process may have missed anything, as after a pause.
func (s *Stack) Wake() {
	if s.engine.Wake(); s.companion != nil {
		s.companion.Wake()
	}
}

// InterfaceName implements [Backend].
func (s *Stack) InterfaceName(index int) string {
	if i := slices.IndexFunc(s.interfaces, func(ifc link.Interface) bool { return ifc.Index == index }); i >= 0 {
		return s.interfaces[i].Name
	}
	return ""
}

// Reconfirm implements [Backend].
func (s *Stack) Reconfirm(iface int, record wire.Record) { s.ReconfirmCached(iface, record) }

// ReconfirmCached is Reconfirm for a caller who needs to know whether the record was cached.
func (s *Stack) ReconfirmCached(iface int, record wire.Record) bool {
	return s.engine.Reconfirm(iface, record) || s.beyond.resolver.Reconfirm(record)
}

// Close implements [Backend]. It waits for the goodbyes to be sent.
func (s *Stack) Close() error {
	s.closeOnce.Do(func() {
		drained := make(chan struct{})
		s.loop.Do(func() {
			s.drained = drained
			s.engine.WithdrawAll()
		})
		s.closeBeyond()
		deadline := time.NewTimer(goodbyeTime)
		defer deadline.Stop()
		select {
		case <-drained:
		case <-deadline.C:
		}
		s.loop.Stop()
		s.closeErr = s.transport.Close()
	})
	return s.closeErr
}

// machine lets the loop drive the engine.
type machine struct{ *Stack }

func (m machine) Advance(now schedule.Instant) {
	paused := now.Sub(m.engine.Deadline()) > pauseThreshold
	if m.engine.Advance(now); paused {
		m.Wake()
	}
}

func (m machine) Dispatch() {
	m.engine.Dispatch()
	m.reportHost()
}

func (m machine) Finish() schedule.Instant {
	if datagrams := m.engine.Flush(); len(datagrams) > 0 {
		m.transport.Send(datagrams)
	}
	m.reportTrouble()
	if m.drained != nil && m.engine.Drained() {
		select {
		case <-m.drained:
		default:
			close(m.drained)
		}
	}
	return m.engine.Deadline()
}

// handler lets the transport drive the engine.
type handler struct{ *Stack }

func (h handler) Receive(datagrams []link.Datagram) {
	h.loop.Do(func() {
		h.engine.Prefetch(datagrams)
		for _, d := range datagrams {
			if h.companion == nil || !h.companion.Intercept(d) {
				h.engine.Receive(d)
			}
		}
	})
}

func (h handler) SetInterfaces(all []link.Interface) {
	h.loop.Do(func() {
		if h.drained != nil {
			return
		}
		h.logInterfaces(h.interfaces, all)
		h.leaveExcluded(all)
		h.interfaces = slices.Clone(all)
		h.engine.SetInterfaces(all)
		if h.companion != nil {
			h.companion.SetInterfaces(all)
		}
		h.syncAddresses()
		h.networkChanged()
		if h.interfacesChanged != nil {
			h.interfacesChanged()
		}
	})
}

func (h handler) Unreachable(iface int, addr netip.Addr) {
	h.loop.Do(func() { h.engine.Unreachable(iface, addr) })
}

func (h handler) Resumed(slept time.Duration) {
	h.loop.Do(func() {
		h.loop.Slept(slept)
		h.Wake()
		h.networkChanged()
	})
}

// SystemHostname is the first label of the system's name for itself.
func SystemHostname() string {
	name, _ := os.Hostname() // without one, the fallback below will do
	name, _, _ = strings.Cut(name, ".")
	label, err := ParseHostLabel(Truncate(name, wire.MaxLabel))
	if err != nil || label == "localhost" || label == "(none)" {
		return "hail"
	}
	return label
}

// guestHostname is unlike the name of any other stack on this host. Sharing
// theirs would make them rename as soon as our addresses differed from those
// that they publish, and our goodbyes would take their addresses away.
func guestHostname(stem string, rng *rand.Rand) string {
	suffix := fmt.Sprintf("-hail%05x", rng.Uint32N(1<<20))
	return Truncate(stem, wire.MaxLabel-len(suffix)) + suffix
}
