package mdns

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	probeCount    = 3                      // §8.1
	probeInterval = 250 * time.Millisecond // §8.1; also the most that the first waits
	tiebreakWait  = time.Second            // §8.2
)

// firstProbeTime is a short random wait, shared by all that start meanwhile (§8.1).
func (e *Engine) firstProbeTime(ifc *iface) schedule.Instant {
	if ifc.nextFirstProbe <= e.now {
		ifc.nextFirstProbe = e.randomly(time.Millisecond, probeInterval)
	}
	return max(ifc.nextFirstProbe, e.brake.release(e.now))
}

func (e *Engine) startProbing(c *claim, first schedule.Instant) {
	e.setLive(c, false)
	c.sent, c.due = 0, false
	e.timers.Set(&c.timer, first)
}

func (e *Engine) continueProbing(c *claim) {
	switch {
	case c.sent < probeCount:
		c.due = true
		c.iface.probes.push(c)
	case e.awaitsHost(c):
		e.timers.Set(&c.timer, e.now.Add(probeInterval))
	default:
		e.goLive(c)
		e.checkEstablished(c.publication)
	}
}

// awaitsHost holds a service back while its host's name is still in doubt,
// since its SRV record might otherwise send clients to the rival.
// A host waits for nobody, or one whose SRV record names itself would wait for ever.
func (e *Engine) awaitsHost(c *claim) bool {
	if c.publication.isHost() {
		return false
	}
	for _, record := range c.publication.records {
		srv, ok := record.SRV()
		if !ok {
			continue
		}
		for host := range wire.Lookup(e.owned.names, srv.Target).claimsOn(c.iface) {
			finishing := host.sent == probeCount && host.timer.When() <= e.now
			if host.probing() && !finishing && host.publication.isHost() {
				return true
			}
		}
	}
	return false
}

func (p *Publication) isHost() bool { return p.records[0].Type.IsAddress() }

// appendProposal appends all the unique records that we want the name to have on an interface (§8.2).
func (n *ownedName) appendProposal(records []wire.Record, ifc *iface) []wire.Record {
	for _, set := range n.sets {
		for _, record := range set.members {
			if record.CacheFlush && record.on(ifc) != nil {
				records = append(records, record.Record)
			}
		}
	}
	return records
}

// probe is the content of one packet of probes.
type probe struct {
	questions []wire.Question
	authority []wire.Record
}

// sendProbes sends one packet's worth of the probes that are due, over each family.
func (e *Engine) sendProbes(ifc *iface) {
	if ifc.probes.empty() {
		return
	}
	questions, authority := e.probe.questions[:0], e.probe.authority[:0]
	// The builder serves here only to measure the questions, compressed.
	ruler, stamp := e.startPacket(wire.Multicast, ifc.commonLimit()), e.nextStamp()
	for ; !ifc.probes.empty(); ifc.probes.pop() {
		c := ifc.probes.peek()
		if !c.due {
			continue
		}
		// Only the first asks for unicast, so that the others are answered in
		// the open even if another program on this host takes our unicast (§15.1).
		unicast := c.sent == 0 && !ifc.sharesPort()
		if name := c.publication.name; name.probedIn != stamp {
			extended := name.appendProposal(authority, ifc)
			if len(extended) == len(authority) { // another publication holds them as shared
				extended = append(extended, c.publication.records[0].Record)
			}
			records := extended[len(authority):]
			for _, record := range records {
				ruler.Limit -= sizeAfterName(record)
			}
			q := wire.Question{Name: records[0].Name, Type: wire.TypeANY, Class: records[0].Class, UnicastResponse: unicast}
			if !ruler.Question(q) && len(questions) > 0 {
				break
			}
			name.probedIn = stamp
			questions, authority = append(questions, q), extended
		}
		if unicast {
			c.askedUnicast = e.now
		}
		c.due = false
		c.sent++
		e.timers.Set(&c.timer, e.now.Add(probeInterval))
	}
	e.probe = probe{questions, authority}
	for seg := range ifc.eachSegment {
		e.writeProbe(seg, questions, authority)
	}
}

// writeProbe needs more than one packet only for a lone name with very large records (§17).
func (e *Engine) writeProbe(seg *segment, questions []wire.Question, authority []wire.Record) {
	for len(authority) > 0 {
		b := e.startPacket(wire.Multicast, seg.limit())
		for _, q := range questions {
			b.Question(q)
		}
		written := 0
		for _, record := range authority {
			record.CacheFlush = false // §10.2
			if b.Record(wire.Authority, record) {
				written++
				continue
			}
			if written == 0 {
				addAlone(b, wire.Authority, record)
				written++
			}
			break
		}
		authority = authority[written:]
		e.sendPacket(seg.toGroup(true), 0, 0)
	}
}

// heedProbes marks the names of ours that a query probes for, and settles
// each that we are probing for too.
func (e *Engine) heedProbes(a *arrival, stamp uint64) {
	for i := range a.Authority {
		if name := wire.Lookup(e.owned.names, a.Authority[i].Name); name != nil && name.probedIn != stamp {
			name.probedIn = stamp
			e.tiebreak(a, name, a.Authority[i:])
		}
	}
}

// tiebreak is §8.2. The first of authority has the name.
func (e *Engine) tiebreak(a *arrival, name *ownedName, authority []wire.Record) {
	ifc := a.segment.iface
	var theirs []wire.Record
	foreign := false
	for i := range authority {
		if record := &authority[i]; record.Name.Equal(authority[0].Name) {
			theirs = append(theirs, *record)
			foreign = foreign || !e.isOurs(name, record)
		}
	}
	if !foreign {
		return // our own probe from another interface, or a host that agrees with us
	}
	for _, c := range slices.Collect(name.claimsOn(ifc)) {
		switch {
		case c.publication.spec.Manner == Yielding || c.publication.spec.OfThisHost && a.sameHost:
			e.lose(c, a, &theirs[0])
		case c.probing() && isEarlier(name.appendProposal(nil, ifc), theirs):
			// The jitter parts two hosts that each saw only some of the other's records.
			retry := e.randomly(tiebreakWait, tiebreakWait+probeInterval/5)
			if c.sent == 0 && !c.due {
				retry = max(retry, c.timer.When()) // the brake still holds
			}
			e.startProbing(c, retry)
		}
	}
}

// isEarlier compares two lists of records as §8.2.1 does.
func isEarlier(ours, theirs []wire.Record) bool {
	slices.SortFunc(ours, wire.Compare)
	slices.SortFunc(theirs, wire.Compare)
	return slices.CompareFunc(ours, theirs, wire.Compare) < 0
}
