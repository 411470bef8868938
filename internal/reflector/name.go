package reflector

import (
	"hash/maphash"
	"slices"
	"time"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	checkCount    = 2
	checkInterval = 250 * time.Millisecond
	// An owner that has just spoken keeps silent for a second (§6). So a check waits
	// until we have listened for that long, and a name that was heard counts as taken for longer.
	listeningTime = time.Second
	claimMemory   = 2 * time.Second
	// clashMemory is how long a name counts as taken after a check was answered. That
	// answer wants to cross the other way, and must not start checks that go to and fro.
	clashMemory = 10 * time.Second
)

// vacancy is what is known of whether a link's own devices use a name.
type vacancy uint8

const (
	unchecked vacancy = iota
	checking
	vacant
)

// name is that of a host or an instance, on a link that it is to cross to.
//
// A link's own devices always come first. We neither probe for a name nor defend
// it, either of which could make one of them rename. We ask whether anyone has
// it before its first use, and give it up as soon as anyone there wants it.
type name struct {
	charge
	wire.Name
	side       *side
	vacancy    vacancy
	takenUntil schedule.Instant
	asked      int
	check      schedule.Timer
	expiry     schedule.Timer
	// replicas are those whose subject it is, and waiting those that its check holds back.
	replicas, waiting []*replica
}

func (r *Reflector) hash(n wire.Name) uint64 { return maphash.String(r.seed, string(n.Key())) }

// useName returns a name's state on the route's destination, and keeps it for at least that long.
// It returns nil if the name is taken there, or if there is no room.
func (r *Reflector) useName(rt *route, spelling wire.Name, keep time.Duration) *name {
	s, now := rt.to, r.loop.Now()
	n := wire.Lookup(s.names, spelling)
	if n != nil && now < n.takenUntil || s.claimed.has(r.hash(spelling), now) {
		return nil
	}
	if n == nil {
		paid, ok := r.reserve(rt.from, 2*spelling.Size())
		if !ok {
			return nil
		}
		n = &name{charge: paid, Name: spelling.Clone(), side: s}
		n.check.Func = func() { r.continueCheck(n) }
		n.expiry.Func = func() { r.removeName(n) }
		s.names[n.Key()] = n
	}
	if keep = max(keep, memory); n.expiry.When() == schedule.Never || n.expiry.When() < now.Add(keep) {
		r.loop.After(&n.expiry, keep)
	}
	return n
}

func (r *Reflector) startCheck(n *name) {
	n.vacancy, n.asked = checking, 0
	r.loop.After(&n.check, max(0, n.side.listeningSince.Add(listeningTime).Sub(r.loop.Now())))
}

func (r *Reflector) continueCheck(n *name) {
	if n.asked++; n.asked <= checkCount {
		// Other reflectors must not pass it on, or the owner itself would answer.
		r.enqueueQuestion(n.side, question{Question: wire.Question{Name: n.Name, Type: wire.TypeANY, Class: wire.ClassIN}, trail: newTrail(0, r.id)})
		r.loop.After(&n.check, checkInterval)
		return
	}
	n.vacancy = vacant
	for _, c := range n.release() {
		r.say(c)
	}
}

func (n *name) release() []*replica {
	waiting := n.waiting
	for _, c := range waiting {
		c.held = false
	}
	n.waiting = nil
	return waiting
}

// noteClaim handles a device's own probe for a name, or its record under one.
func (r *Reflector) noteClaim(a *arrival, claimed wire.Name) {
	s, now := a.side, r.loop.Now()
	if len(s.incoming) == 0 {
		return
	}
	s.claimed.add(r.hash(claimed), now) // without room, the check still asks
	n := wire.Lookup(s.names, claimed)
	if n == nil {
		return
	}
	if n.vacancy == checking {
		n.takenUntil = now.Add(clashMemory)
		r.reportClash(a, n)
	}
	n.takenUntil = max(n.takenUntil, now.Add(claimMemory))
	r.giveUp(n)
}

// giveUp sends no goodbyes. The claimant may be the owner, come over from the other link, with the very same records.
func (r *Reflector) giveUp(n *name) {
	n.vacancy = unchecked
	r.loop.Cancel(&n.check)
	n.release()
	for _, c := range slices.Clone(n.replicas) {
		r.removeReplica(c)
	}
}

func (r *Reflector) reportClash(a *arrival, n *name) {
	if a.side.hasAddress(a.Source.Addr()) {
		return // this host is on both links, as it must be
	}
	r.stats.Clashes++
	if r.clashLog.Allow(r.loop.Now(), 10, 10*time.Minute) {
		r.log.Info("a name is not reflected to a link where it is in use",
			"name", safetext.Escape(n.String()), "interface", a.side.Name, "holder", a.Source.Addr())
	}
}

// doubtNames is for a link where we may have missed a probe.
func (r *Reflector) doubtNames(s *side) {
	s.listeningSince = r.loop.Now()
	for _, n := range s.names {
		if n.vacancy == checking {
			r.startCheck(n)
		} else {
			n.vacancy = unchecked
		}
	}
}

func (r *Reflector) removeName(n *name) {
	r.giveUp(n)
	r.loop.Cancel(&n.expiry)
	delete(n.side.names, n.Key())
	n.refund()
}
