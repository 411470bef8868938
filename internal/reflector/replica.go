package reflector

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// repeatInterval is the second of §6, less room for the jitter of an owner that keeps to it.
	repeatInterval = 900 * time.Millisecond
	// overtakeTime is how far apart two packets must be sent to be sure of arriving in order.
	overtakeTime = 100 * time.Millisecond
	rescueCount  = 2
	maxPerName   = 256
)

// replica is a record on a link that it has crossed to. It is kept in order to
// say goodbye for it, and not to say it too often. Its TTL is 0 for the moments after its goodbye.
type replica struct {
	charge
	wire.Record
	side *side
	// sources are the links where it is alive, as far as we know.
	sources []*side
	trail   trail
	// name is its subject and host is where it leads. Both must be vacant, and either may be nil.
	name, host *name
	heard      schedule.Instant
	// lastSaid is when the link last heard it as it now stands, from anyone.
	lastSaid [len(link.Families)]schedule.Instant
	timer    schedule.Timer
	rescues  int
	// revealed is set once a cache on the link may hold it.
	revealed bool
	// It may be waiting for a check of its names, for the time to say goodbye, or for its turn.
	held, parting, queued bool
	removed               bool
}

func (c *replica) alive() bool { return c.TTL > 0 }

// pass has a record that was just heard said on the route's destination.
func (r *Reflector) pass(rt *route, h *heard, onward trail, firstHand bool) {
	var names [2]*name
	for i, spelling := range [...]wire.Name{h.about.name, rt.from.hostOf(h)} {
		if subjectOfName(spelling).role == unrelated { // there is none, or it is not the link's to claim
			continue
		}
		if names[i] = r.useName(rt, spelling, lifetime(h.TTL)); names[i] == nil {
			return
		}
	}
	c := rt.to.replicas[h.Identity()]
	if c == nil {
		if c = r.addReplica(rt, &h.Record, names[0]); c == nil {
			return
		}
	}
	if !slices.Contains(c.sources, rt.from) {
		c.sources = append(c.sources, rt.from)
	}
	// Two reflectors' last copies must not cancel each other's goodbyes. If it is alive, it will be rescued.
	if !firstHand && !c.alive() && (c.parting || c.queued) {
		return
	}
	c.host, c.trail, c.heard, c.CacheFlush = names[1], onward, r.loop.Now(), h.CacheFlush
	r.setTTL(c, h.TTL)
	if c.CacheFlush {
		for _, old := range r.older(c.name, c.Type) {
			r.removeReplica(old) // the bit does the work of a goodbye (§10.2)
		}
	}
	r.say(c)
}

func (r *Reflector) addReplica(rt *route, record *wire.Record, n *name) *replica {
	if n != nil && len(n.replicas) == maxPerName {
		r.overflow(rt.from, "reflector_records_per_name")
		return nil
	}
	paid, ok := r.reserve(rt.from, 2*(record.Name.Size()+len(record.Data)))
	if !ok {
		return nil
	}
	c := &replica{charge: paid, Record: record.Clone(), side: rt.to, name: n}
	c.TTL, c.timer.Func = 0, func() { r.age(c) }
	c.side.replicas[c.Identity()] = c
	if n != nil {
		n.replicas = append(n.replicas, c)
	}
	return c
}

// older returns the name's live replicas of one type that a flush would remove.
func (r *Reflector) older(n *name, kind wire.Type) []*replica {
	var older []*replica
	for _, c := range n.replicas {
		if c.Type == kind && c.alive() && r.loop.Now().Sub(c.heard) > grace {
			older = append(older, c)
		}
	}
	return older
}

func (r *Reflector) setTTL(c *replica, ttl uint32) {
	if c.alive() != (ttl > 0) {
		c.lastSaid, c.rescues = [...]schedule.Instant{schedule.LongAgo, schedule.LongAgo}, 0
		r.loop.After(&c.timer, overtakeTime)
	}
	if c.TTL = ttl; ttl > 0 {
		c.parting = false
		r.loop.After(&c.timer, lifetime(ttl))
	}
}

// say sends a replica as soon as its names are known to be vacant.
func (r *Reflector) say(c *replica) {
	if c.removed {
		return
	}
	for n := range c.obstacles {
		if n.vacancy == unchecked && r.loop.Now() >= n.takenUntil {
			r.startCheck(n)
		}
		if n.vacancy == checking && !c.held {
			c.held, n.waiting = true, append(n.waiting, c)
		}
	}
	if c.mayBeSaid() && !c.queued {
		c.queued, c.side.ready = true, append(c.side.ready, c)
		r.flushSoon(c.side)
	}
}

// obstacles yields the replica's names that are not known to be vacant. A goodbye claims nothing, and so has none.
func (c *replica) obstacles(yield func(*name) bool) {
	for _, n := range [...]*name{c.name, c.host} {
		if n != nil && n.vacancy != vacant && c.alive() && !yield(n) {
			return
		}
	}
}

func (c *replica) mayBeSaid() bool {
	for range c.obstacles {
		return false
	}
	return !c.removed && !c.parting
}

// passGoodbye needs no rule: it withdraws only what came the same way.
func (r *Reflector) passGoodbye(rt *route, record *wire.Record, onward trail) {
	if c := rt.to.replicas[record.Identity()]; c != nil && slices.Contains(c.sources, rt.from) {
		c.sources, c.trail = slices.DeleteFunc(c.sources, func(s *side) bool { return s == rt.from }), onward
		r.withdraw(c)
	}
}

// retractAddresses follows a host that has only link-local addresses left, whose flush cannot cross.
func (r *Reflector) retractAddresses(rt *route, set addressSet, onward trail) {
	if n := rt.to.names[set.host]; n != nil {
		for _, c := range r.older(n, set.kind) {
			r.passGoodbye(rt, &c.Record, onward)
		}
	}
}

func (r *Reflector) withdraw(c *replica) {
	if !c.revealed {
		r.removeReplica(c)
		return
	}
	// A check may have held the record up until just before its goodbye.
	c.parting = c.parting || r.justSaid(c)
	c.CacheFlush = false // or it would take the rest of its set along
	if r.setTTL(c, 0); !c.parting {
		r.say(c)
	}
	// Another reflector will take our goodbye for its own, so we shall hear none for what we had from that one.
	for _, rt := range c.side.outgoing {
		if c.trail.mayEnter(rt.to) {
			r.passGoodbye(rt, &c.Record, c.trail)
		}
	}
}

func (r *Reflector) justSaid(c *replica) bool {
	return c.alive() && r.loop.Now().Sub(slices.Max(c.lastSaid[:])) < overtakeTime
}

// noteCopy handles one of our replicas that someone else has said on its link.
func (r *Reflector) noteCopy(a *arrival, record *wire.Record) {
	if len(a.side.replicas) == 0 {
		return
	}
	c := a.side.replicas[record.Identity()]
	switch alive := record.TTL > 0; {
	case c == nil || c.parting:
		return
	case c.alive() == alive:
	case c.held || c.queued: // we have news from the source, which another's word does not overrule
		return
	default:
		// A goodbye that has crossed the record on its way may not be the last that the link hears.
		c.parting, c.CacheFlush = r.justSaid(c), record.CacheFlush && alive
		if r.setTTL(c, record.TTL); c.parting {
			return
		}
	}
	c.revealed, c.lastSaid[link.FamilyOf(a.Source.Addr())] = true, r.loop.Now()
}

// age forgets a replica when the link's caches do. After a goodbye that did not
// come from every source, as when another reflector stops, it first asks the
// others, whose answer rescues the record (§10.1).
func (r *Reflector) age(c *replica) {
	if c.rescues++; c.alive() || c.rescues > rescueCount && !c.queued {
		r.removeReplica(c)
		return
	}
	if c.parting {
		c.parting = false
		r.say(c)
	}
	for _, s := range c.sources {
		if c.Type != wire.TypeNSEC && c.rescues <= rescueCount {
			r.askOurselves(s, c.Name, c.Type)
		}
	}
	r.loop.After(&c.timer, time.Second)
}

func (r *Reflector) removeReplica(c *replica) {
	c.removed = true
	r.loop.Cancel(&c.timer)
	delete(c.side.replicas, c.Identity())
	if c.name != nil {
		c.name.replicas = slices.DeleteFunc(c.name.replicas, func(other *replica) bool { return other == c })
	}
	c.refund()
}

// pruneReplicas withdraws those that no route brings any more.
func (r *Reflector) pruneReplicas(s *side) {
	for _, c := range s.replicas {
		had, about := len(c.sources), subjectOf(&c.Record)
		c.sources = slices.DeleteFunc(c.sources, func(source *side) bool {
			return !slices.ContainsFunc(s.incoming, func(rt *route) bool { return rt.from == source && rt.allows(about) })
		})
		if had > 0 && len(c.sources) == 0 {
			r.withdraw(c)
		}
	}
}
