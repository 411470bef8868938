package mdns

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// iface is the engine's state on one interface. Names are claimed and records
// are cached for both IP versions together (§6.2).
type iface struct {
	link.Interface
	segments  [len(link.Families)]*segment // nil for a family that is not joined
	lastHeard schedule.Instant
	// neighbourStack is set once another stack on this host has been heard.
	neighbourStack bool

	names     map[wire.Key]*cacheName
	byAddress map[netip.Addr]*list[*entry]

	// What starts together goes out together, at these instants.
	nextFirstProbe, nextFirstQuery schedule.Instant

	probes   fifo[*claim]
	goodbyes fifo[wire.Record]
	queries  fifo[*ask]
	pace     pace
	ration   *ration // nil until it is needed
}

// InterfaceStatus describes an interface in use.
type InterfaceStatus struct {
	link.Interface
	// LastHeard is when another host was last heard, or [schedule.LongAgo].
	LastHeard schedule.Instant
}

// Interfaces describes the interfaces in use.
func (e *Engine) Interfaces() []InterfaceStatus {
	statuses := make([]InterfaceStatus, len(e.ifaces))
	for i, ifc := range e.ifaces {
		statuses[i] = InterfaceStatus{ifc.Interface, ifc.lastHeard}
		statuses[i].PortShared = ifc.sharesPort()
	}
	return statuses
}

// SetInterfaces gives the engine all the interfaces that it should use. Those
// that have not changed are left alone.
func (e *Engine) SetInterfaces(all []link.Interface) {
	e.ownAddrs = map[netip.Addr]bool{}
	present := map[int]bool{}
	for _, next := range all {
		next.Addresses = slices.Clone(next.Addresses)
		present[next.Index] = true
		for _, prefix := range next.Addresses {
			e.ownAddrs[prefix.Addr()] = true
		}
		if ifc := e.byIndex[next.Index]; ifc == nil {
			e.addInterface(next)
		} else {
			moved := mayHaveMoved(ifc.Interface, next)
			e.configure(ifc, next)
			if moved {
				e.rejoin(ifc)
			}
		}
	}
	for _, ifc := range slices.Clone(e.ifaces) {
		if !present[ifc.Index] {
			e.removeInterface(ifc, nil) // it is too late for goodbyes
		}
	}
}

// Wake tells the engine that it may have missed anything, as after sleep (§8, §10.3).
func (e *Engine) Wake() {
	for _, ifc := range e.ifaces {
		e.rejoin(ifc)
	}
}

func (e *Engine) addInterface(facts link.Interface) {
	ifc := &iface{
		lastHeard: schedule.LongAgo, nextFirstProbe: schedule.LongAgo, nextFirstQuery: schedule.LongAgo,
		names: map[wire.Key]*cacheName{}, byAddress: map[netip.Addr]*list[*entry]{},
		pace: newPace(),
	}
	e.configure(ifc, facts)
	e.ifaces, e.byIndex[facts.Index] = append(e.ifaces, ifc), ifc
	for p := range e.publications.all() {
		if ifc.within(p.spec.Interface) {
			e.addClaim(p, ifc)
		}
	}
	for q := range e.allQuestions() {
		if ifc.within(q.scope) {
			e.restartAfterChange(e.attach(q, ifc))
		}
	}
}

func (e *Engine) configure(ifc *iface, facts link.Interface) {
	ifc.Interface = facts
	for _, family := range link.Families {
		switch seg := ifc.segments[family]; {
		case seg == nil && facts.Joined[family]:
			ifc.segments[family] = newSegment(ifc, family)
		case seg != nil && !facts.Joined[family]:
			e.closeSegment(seg)
		}
	}
}

// removeInterface forgets all that was learnt there (§10.3).
func (e *Engine) removeInterface(ifc *iface, needsGoodbye func(*presence) bool) {
	e.configure(ifc, link.Interface{Index: ifc.Index})
	e.ifaces = without(e.ifaces, ifc)
	delete(e.byIndex, ifc.Index)
	e.timers.Stop(&ifc.pace.timer)
	for p := range e.publications.all() {
		if c := p.claimOn(ifc); c != nil {
			e.removeClaim(c, needsGoodbye)
			e.checkEstablished(p)
		}
	}
	for _, name := range ifc.sortedNames() {
		for _, en := range name.entries() {
			e.removeEntry(en)
		}
		for _, a := range slices.Clone(name.asks) {
			e.removeAsk(a)
		}
	}
}

// rejoin treats the interface as newly connected: it probes again (§8),
// doubts the cache (§10.3) and asks its questions afresh.
func (e *Engine) rejoin(ifc *iface) {
	for p := range e.publications.all() {
		if c := p.claimOn(ifc); c != nil {
			e.startClaim(c)
		}
	}
	for _, name := range ifc.sortedNames() {
		for _, en := range name.entries() {
			if en.wanted() {
				e.doubt(en)
			} else {
				e.removeEntry(en)
			}
		}
		for _, a := range name.asks {
			e.restartAfterChange(a)
		}
	}
}

// mayHaveMoved tells a change of network from a change of address within one,
// which needs only an announcement (§8.4).
func mayHaveMoved(before, after link.Interface) bool {
	if before.Connection != after.Connection {
		return true
	}
	for _, family := range link.Families {
		had, has := subnets(before, family), subnets(after, family)
		kept := slices.ContainsFunc(has, func(subnet netip.Prefix) bool { return slices.Contains(had, subnet) })
		if after.Joined[family] && (!before.Joined[family] || len(has) > 0 && !kept) {
			return true
		}
	}
	return false
}

func subnets(facts link.Interface, family link.Family) []netip.Prefix {
	var found []netip.Prefix
	for _, prefix := range facts.Addresses {
		if link.FamilyOf(prefix.Addr()) == family && !prefix.Addr().IsLinkLocalUnicast() {
			found = append(found, prefix.Masked())
		}
	}
	return found
}

func (ifc *iface) within(scope int) bool { return scope == AllInterfaces || scope == ifc.Index }

// sharesPort reports whether a unicast reply might go to another program (§15.1).
func (ifc *iface) sharesPort() bool { return ifc.PortShared || ifc.neighbourStack }

func (ifc *iface) hasAddress(addr netip.Addr) bool {
	return slices.ContainsFunc(ifc.Addresses, func(prefix netip.Prefix) bool { return prefix.Addr() == addr })
}

// onLink is the source address check of §11.
func (ifc *iface) onLink(source netip.Addr) bool {
	for _, prefix := range ifc.Addresses {
		// DHCPv6 assigns bare addresses, out of a /64 that is on the link.
		if prefix.Bits() == 128 {
			prefix = netip.PrefixFrom(prefix.Addr(), 64)
		}
		if prefix.Contains(source) {
			return true
		}
	}
	return source.IsLinkLocalUnicast()
}

// payloadLimit is the most that goes in one packet without fragments. Even on
// a jumbo link it stays within ordinary Ethernet, which is all that some peers read (§17).
func (ifc *iface) payloadLimit(family link.Family) int {
	const smallestMTU, ethernetMTU = 576, 1500
	return min(max(ifc.MTU, smallestMTU), ethernetMTU) - family.Overhead()
}

// sortedNames keeps the map's order out of a seeded run.
func (ifc *iface) sortedNames() []*cacheName {
	return sortedValues(ifc.names)
}

func sortedValues[V any](m map[wire.Key]V) []V {
	values := make([]V, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[key])
	}
	return values
}
