package simlink

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/multicast/link"
)

// Host is a machine. Its programs share its interfaces and port 5353. The zero
// Host has no interfaces.
type Host struct {
	mu       sync.Mutex
	ports    []*Port
	programs []*transport
}

// Port is a host's interface.
type Port struct {
	host    *Host
	network *Network
	index   int

	// Guarded by network.mu.
	facts       link.Interface
	rng         *rand.Rand
	down, apart bool
}

// Plug gives the host another interface.
func (h *Host) Plug(n *Network, name string) *Port {
	h.mu.Lock()
	p := &Port{host: h, network: n, index: len(h.ports) + 2}
	p.facts = link.Interface{Index: p.index, Name: name, MTU: 1500}
	n.addPort(p)
	h.ports = append(h.ports, p)
	h.mu.Unlock()
	h.reportInterfaces()
	return p
}

// Port returns the host's first interface.
func (h *Host) Port() *Port { return h.snapshot().ports[0] }

// Inject sends any packet from the interface, as a program with a socket of its own would.
func (p *Port) Inject(d link.Datagram) { p.network.send(p, d) }

// Address returns the interface's first address of a family.
func (p *Port) Address(family link.Family) netip.Addr {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	addr, _ := p.address(family)
	return addr
}

// SetAddresses replaces the interface's addresses.
func (p *Port) SetAddresses(prefixes ...string) {
	p.change(func() {
		p.facts.Addresses = nil
		for _, prefix := range prefixes {
			p.facts.Addresses = append(p.facts.Addresses, netip.MustParsePrefix(prefix))
		}
	})
}

// SetUp pulls the cable or puts it back.
func (p *Port) SetUp(up bool) { p.change(func() { p.down = !up }) }

// Unreachable tells the host's programs that a neighbour does not answer.
func (p *Port) Unreachable(addr netip.Addr) {
	p.host.each(func(t *transport) { t.handler.Unreachable(p.index, addr) })
}

// Resume tells the host's programs that the machine has been asleep.
func (h *Host) Resume(slept time.Duration) {
	h.each(func(t *transport) { t.handler.Resumed(slept) })
}

func (p *Port) change(f func()) {
	p.network.mu.Lock()
	f()
	p.network.mu.Unlock()
	p.host.reportInterfaces()
}

func (p *Port) address(family link.Family) (netip.Addr, bool) {
	for _, prefix := range p.facts.Addresses {
		if link.FamilyOf(prefix.Addr()) == family {
			return prefix.Addr(), true
		}
	}
	return netip.Addr{}, false
}

func (p *Port) accepts(to netip.Addr) bool {
	if to.IsMulticast() {
		_, joined := p.address(link.FamilyOf(to))
		return joined && !p.down
	}
	return !p.down && slices.ContainsFunc(p.facts.Addresses, func(own netip.Prefix) bool { return own.Addr() == to })
}

type hostSnapshot struct {
	ports    []*Port
	programs []*transport
}

// snapshot needs no copies, because the slices are replaced and never changed in place.
func (h *Host) snapshot() hostSnapshot {
	h.mu.Lock()
	defer h.mu.Unlock()
	return hostSnapshot{h.ports, h.programs}
}

func (h *Host) each(f func(*transport)) {
	for _, t := range h.snapshot().programs {
		t.call(f)
	}
}

func (h *Host) reportInterfaces() { h.each((*transport).reportInterfaces) }

func (h *Host) receive(d link.Datagram) {
	if d.Destination.Port() != link.Port {
		return
	}
	for _, t := range h.snapshot().programs {
		t.call(func(t *transport) { t.handler.Receive([]link.Datagram{d}) })
		if !d.Destination.Addr().IsMulticast() {
			break // unicast goes only to the first that bound the port (RFC 6762 §15.1)
		}
	}
}

// Transport returns the sockets of one more program on the host.
func (h *Host) Transport() link.Transport { return &transport{host: h} }

type transport struct {
	host   *Host
	shared bool

	mu      sync.Mutex
	handler link.Handler // nil once closed
}

func (t *transport) Start(handler link.Handler) error {
	h := t.host
	h.mu.Lock()
	t.handler, t.shared = handler, len(h.programs) > 0
	h.programs = append(slices.Clip(h.programs), t)
	h.mu.Unlock()
	t.call((*transport).reportInterfaces)
	return nil
}

func (t *transport) Send(datagrams []link.Datagram) {
	for _, d := range datagrams {
		for _, p := range t.host.snapshot().ports {
			if p.index == d.Interface {
				p.Inject(d)
			}
		}
	}
}

func (t *transport) Close() error {
	h := t.host
	h.mu.Lock()
	h.programs = slices.DeleteFunc(slices.Clone(h.programs), func(other *transport) bool { return other == t })
	h.mu.Unlock()
	t.call(func(t *transport) { t.handler = nil })
	return nil
}

func (t *transport) call(f func(*transport)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.handler != nil {
		f(t)
	}
}

func (t *transport) reportInterfaces() {
	var all []link.Interface
	for _, p := range t.host.snapshot().ports {
		p.network.mu.Lock()
		facts := p.facts
		for _, family := range link.Families {
			_, facts.Joined[family] = p.address(family)
		}
		if facts.PortShared = t.shared; !p.down && len(facts.Addresses) > 0 {
			all = append(all, facts)
		}
		p.network.mu.Unlock()
	}
	t.handler.SetInterfaces(all)
}
