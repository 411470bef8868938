package mdns

import (
	"net/netip"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// unicastWindow is how long after a QU question its unicast answer is accepted (§6).
const unicastWindow = 2 * time.Second

// arrival is a packet being handled, and how it came.
type arrival struct {
	*wire.Message
	segment *segment
	from    netip.AddrPort
	to      netip.AddrPort
	// own is set on our own packet, looped back by the system.
	own bool
	// sameHost is set on any packet from this host.
	sameHost bool
}

func (a *arrival) multicast() bool { return a.to.Addr().IsMulticast() }

// Receive handles one packet. It keeps no reference to d.Data.
func (e *Engine) Receive(d link.Datagram) {
	ifc, family := e.byIndex[d.Interface], link.FamilyOf(d.Source.Addr())
	if ifc == nil || ifc.segments[family] == nil {
		return
	}
	e.stats.Received++
	m, err := e.parser.Parse(d.Data, wire.Multicast)
	if err != nil {
		e.stats.Malformed++
		e.stats.LastFault, e.stats.LastFaultFrom = err, d.Source.Addr()
	}
	if m == nil {
		return
	}
	a := arrival{Message: m, segment: ifc.segments[family], from: d.Source, to: d.Destination}
	if !e.acceptable(&a) {
		e.stats.Ignored++
		return
	}

	if a.sameHost = e.ownAddrs[a.from.Addr()]; !a.sameHost {
		ifc.lastHeard = e.now
	} else if a.from.Port() == link.Port && a.multicast() && ifc.hasAddress(a.from.Addr()) {
		a.own = e.echoes.recognise(a.segment, d.Data, e.now)
		ifc.neighbourStack = ifc.neighbourStack || !a.own
	}

	if m.Flags.Has(wire.FlagQR) {
		if !a.own {
			e.compareWithOurs(&a)
		}
		e.learn(&a)
	} else if !a.own || len(m.Authority) == 0 { // our own questions get our own answers; our probes do not
		e.answer(&a)
		e.observeQuery(&a)
	}
}

func (e *Engine) acceptable(a *arrival) bool {
	source := a.from.Addr()
	switch {
	case a.Flags.Opcode() != wire.OpcodeQuery || a.Flags.RCode() != 0: // §18.3, §18.11
		return false
	case a.from.Port() == 0 || source.IsMulticast():
		return false
	case a.multicast() && a.to.Addr() != a.segment.family.Group().Addr():
		return false // another program's group, which may well be routed
	case !a.Flags.Has(wire.FlagQR):
		return true
	case a.from.Port() != link.Port: // §6
		return false
	}
	return a.multicast() || a.segment.iface.onLink(source) && e.askedForUnicast(a) // §11, §6
}

// askedForUnicast reports whether a response bears on a name that we just asked about with the QU bit.
func (e *Engine) askedForUnicast(a *arrival) bool {
	ifc, since := a.segment.iface, e.now.Add(-unicastWindow)
	for _, record := range a.Records() {
		if name := wire.Lookup(ifc.names, record.Name); name != nil && name.askedUnicast >= since {
			return true
		}
		for c := range wire.Lookup(e.owned.names, record.Name).claimsOn(ifc) {
			if c.askedUnicast >= since {
				return true
			}
		}
	}
	return false
}
