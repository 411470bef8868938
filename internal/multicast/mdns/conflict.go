package mdns

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// The brake of §8.1.
const (
	brakeConflicts = 15
	brakeWindow    = 10 * time.Second
	brakeWait      = 5 * time.Second
)

// brake slows probing after a run of conflicts. It comes off only after a
// whole window with none, or the slower pace itself would release it.
type brake struct {
	times   fifo[schedule.Instant] // of the latest conflicts
	last    schedule.Instant
	applied bool
}

func newBrake() brake { return brake{last: schedule.LongAgo} }

func (b *brake) count(now schedule.Instant) {
	if b.times.push(now); b.times.size() > brakeConflicts {
		b.times.pop()
	}
	run := b.times.size() == brakeConflicts && now.Sub(b.times.peek()) <= brakeWindow
	b.applied, b.last = run || b.holds(now), now
}

func (b *brake) holds(now schedule.Instant) bool { return b.applied && now.Sub(b.last) <= brakeWindow }

// release returns the earliest time for a probe attempt that starts now.
func (b *brake) release(now schedule.Instant) schedule.Instant {
	if b.holds(now) {
		return now.Add(brakeWait)
	}
	return now
}

// compareWithOurs checks every section of another's response against our own records (§9).
func (e *Engine) compareWithOurs(a *arrival) {
	for _, record := range a.Records() {
		name := wire.Lookup(e.owned.names, record.Name)
		// An NSEC record proposes no data, and ours differ from one interface to the next.
		if name == nil || record.Type == wire.TypeNSEC || record.Type.IsMeta() {
			continue
		}
		set := name.set(record.Type, record.Class)
		switch same := set.find(record).on(a.segment.iface); {
		case same != nil:
			e.cooperate(a, same, record.TTL)
		case record.TTL == 0 || len(name.claimants) == 0:
			// A goodbye claims nothing, and a shared set has room for all (§6.6).
		case !e.isOurs(name, record):
			e.contest(a, name, record)
		case record.CacheFlush && a.multicast():
			e.reinstate(a.segment, set)
		}
	}
}

// cooperate handles another responder's copy of our record.
func (e *Engine) cooperate(a *arrival, p *presence, ttl uint32) {
	switch {
	case !p.isLive() || !a.multicast():
	case 2*uint64(ttl) < uint64(p.TTL): // §6.6, which also rescues it from a goodbye
		e.multicastSoon(a.segment, p, asAnswer)
	case ttl >= p.TTL:
		e.suppress(a.segment, p) // §7.4
	}
}

// reinstate repeats a set that our own record from another interface, or a
// stale copy of one, is about to flush from caches. One sent within the last
// second is safe already, which is what stops the exchange (§14).
func (e *Engine) reinstate(seg *segment, set *ownedSet) {
	if p := set.anyLiveOn(seg.iface); p != nil && !p.out[seg.family].sentWithin(multicastInterval, e.now) {
		e.multicastSoon(seg, p, asAnswer)
	}
}

// contest handles another host's record under a name that we want to be unique.
func (e *Engine) contest(a *arrival, name *ownedName, rival *wire.Record) {
	for _, c := range slices.Collect(name.claimsOn(a.segment.iface)) {
		p := c.publication
		switch {
		case c.probing():
			// Any type conflicts, but only once the first probe is out (§8.1).
			if c.sent > 0 {
				e.countConflict()
				e.lose(c, a, rival)
			}
		case !p.hasUniqueSetOf(rival):
		case p.spec.Manner == Yielding:
			e.lose(c, a, rival)
		default:
			e.countConflict()
			e.startProbing(c, e.firstProbeTime(c.iface)) // §9
		}
	}
}

func (e *Engine) countConflict() {
	e.stats.Conflicts++
	e.brake.count(e.now)
}

func (p *Publication) hasUniqueSetOf(r *wire.Record) bool {
	return slices.ContainsFunc(p.records, func(ours *ownedRecord) bool { return ours.CacheFlush && ours.SameSet(*r) })
}

// lose ends a publication on every interface, because of a conflict on one (§14).
func (e *Engine) lose(c *claim, a *arrival, rival *wire.Record) {
	conflict := &Conflict{Record: rival.Clone(), From: a.from.Addr(), Interface: c.iface.Index}
	e.end(c.publication, func(p *presence) bool { return p.iface != c.iface || !winnerMayHold(p.Record) })
	e.events.push(event{publication: c.publication, outcome: Outcome{conflict}})
}

// winnerMayHold reports whether the winner of a service's name is likely to
// publish the very same record. Our goodbye would take it out of caches, and
// not every responder rescues its records.
func winnerMayHold(r wire.Record) bool {
	second, _ := r.Name.Parent().Cut()
	return r.Type == wire.TypeTXT || !r.CacheFlush && !wire.EqualFold(second, "_sub")
}

// localConflict finds another owner's record in this engine that records contradict.
func (e *Engine) localConflict(spec Spec, unique wire.Name, records []wire.Record) *Conflict {
	name := wire.Lookup(e.owned.names, unique)
	if name == nil {
		return nil
	}
	for _, other := range name.claimants {
		if other.spec.Owner == spec.Owner || !overlap(other.spec.Interface, spec.Interface) {
			continue
		}
		for _, held := range other.records {
			contested := slices.ContainsFunc(records, func(r wire.Record) bool { return r.CacheFlush && r.SameSet(held.Record) })
			if contested && held.CacheFlush && !slices.ContainsFunc(records, held.Same) {
				return &Conflict{Record: held.Record}
			}
		}
	}
	return nil
}

func overlap(a, b int) bool {
	return a == b || a != LocalOnly && b != LocalOnly && (a == AllInterfaces || b == AllInterfaces)
}
