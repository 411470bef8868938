package mdns

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
)

const (
	multicastInterval = time.Second            // between two multicasts of a record, §6
	defenceInterval   = 250 * time.Millisecond // the same, when it answers a probe, §6

	leastDelay      = 20 * time.Millisecond  // before a shared answer, §6
	mostDelay       = 120 * time.Millisecond // §6
	mostAggregation = 500 * time.Millisecond // §6.4
)

// segment is one family on one interface. A host may hear only one of the two
// (§20), so each schedules its own multicast answers.
type segment struct {
	iface  *iface
	family link.Family

	// defences were held up by the rate limit, and now go ahead of all that is ready.
	defences     []*presence
	ready        fifo[*presence]
	delayed      []*presence
	delayedSets  []askedSet
	delayedSince schedule.Instant
	delay        schedule.Timer
}

// askedSet is a large shared set that is owed whole, and when it was last asked for.
type askedSet struct {
	*ownedSet
	asked schedule.Instant
}

// reason is why a record is to be multicast. A stronger one replaces a weaker.
type reason uint8

const (
	notWanted reason = iota
	asAnswer
	asAnnouncement // which another host's copy does not excuse
	asDefence
)

// outgoing is where one record stands on one segment. A queue may still list
// a record that is no longer wanted, and skips it then.
type outgoing struct {
	lastSent           schedule.Instant
	lastCopied         schedule.Instant // when another responder last multicast it
	reason             reason
	inReady, inDelayed bool
	held               bool // by the rate limit, with a timer in Engine.held
}

func newOutgoing() outgoing {
	return outgoing{lastSent: schedule.LongAgo, lastCopied: schedule.LongAgo}
}

func (o *outgoing) sentWithin(d time.Duration, now schedule.Instant) bool {
	return now.Sub(o.lastSent) < d
}

// heardSince reports whether anyone has multicast the record since it was asked for (§7.4).
func (o *outgoing) heardSince(asked schedule.Instant) bool {
	return o.lastSent > asked || o.lastCopied >= asked
}

func newSegment(ifc *iface, family link.Family) *segment {
	seg := &segment{iface: ifc, family: family}
	seg.delay.Func = func() {
		for _, p := range seg.delayed {
			p.out[family].inDelayed = false
			seg.enqueue(p)
		}
		for _, set := range seg.delayedSets {
			for p := range set.liveOn(ifc) {
				if out := &p.out[family]; !out.heardSince(set.asked) {
					out.want(asAnswer)
					seg.enqueue(p)
				}
			}
		}
		seg.delayed, seg.delayedSets = nil, nil
	}
	return seg
}

func (e *Engine) closeSegment(seg *segment) {
	e.timers.Stop(&seg.delay)
	seg.delay.Func()
	for _, p := range seg.defences {
		seg.enqueue(p)
	}
	for !seg.ready.empty() {
		out := &seg.ready.pop().out[seg.family]
		out.inReady, out.reason = false, notWanted
	}
	seg.iface.segments[seg.family] = nil
}

func (s *segment) open() bool { return s.iface.segments[s.family] == s }
func (s *segment) limit() int { return s.iface.payloadLimit(s.family) }

func (ifc *iface) eachSegment(yield func(*segment) bool) {
	for _, seg := range ifc.segments {
		if seg != nil && !yield(seg) {
			return
		}
	}
}

// commonLimit is the size of a message that is to go over both families.
func (ifc *iface) commonLimit() int {
	if ifc.segments[link.IPv6] != nil {
		return ifc.payloadLimit(link.IPv6)
	}
	return ifc.payloadLimit(link.IPv4)
}

func (s *segment) enqueue(p *presence) {
	if out := &p.out[s.family]; !out.inReady && out.reason != notWanted {
		out.inReady = true
		s.ready.push(p)
	}
}

func (o *outgoing) want(why reason) { o.reason = max(o.reason, why) }

// multicastSoon sends a record with the bulk traffic of this step.
func (e *Engine) multicastSoon(seg *segment, p *presence, why reason) {
	p.out[seg.family].want(why)
	seg.enqueue(p)
}

// multicastDelayed sends an answer after the random delay of §6. It joins any
// that are waiting, and they wait a little longer for it if need be (§6.4).
func (e *Engine) multicastDelayed(seg *segment, p *presence) {
	out := &p.out[seg.family]
	out.want(asAnswer)
	if out.inDelayed {
		return
	}
	out.inDelayed, seg.delayed = true, append(seg.delayed, p)
	e.startDelay(seg)
}

// multicastSetDelayed is multicastDelayed for all of a set. It takes no time
// over the members until they go, however many hosts ask meanwhile.
func (e *Engine) multicastSetDelayed(seg *segment, set *ownedSet) {
	if i := slices.IndexFunc(seg.delayedSets, func(s askedSet) bool { return s.ownedSet == set }); i >= 0 {
		seg.delayedSets[i].asked = e.now
		return
	}
	seg.delayedSets = append(seg.delayedSets, askedSet{set, e.now})
	e.startDelay(seg)
}

func (e *Engine) startDelay(seg *segment) {
	switch least := e.now.Add(leastDelay); {
	case seg.delay.When() == schedule.Never:
		seg.delayedSince = e.now
		e.timers.Set(&seg.delay, e.randomly(leastDelay, mostDelay))
	case seg.delay.When() < least:
		e.timers.Set(&seg.delay, min(least, seg.delayedSince.Add(mostAggregation)))
	}
}

// suppress counts an answer that we were about to give as given (§7.4).
func (e *Engine) suppress(seg *segment, p *presence) {
	out := &p.out[seg.family]
	if out.lastCopied = e.now; out.reason == asAnswer {
		e.markSent(seg, p)
	}
}

func (e *Engine) markSent(seg *segment, p *presence) {
	out := &p.out[seg.family]
	out.lastSent, p.revealed = e.now, true
	e.cancel(out)
}

func (e *Engine) cancelOutgoing(p *presence) {
	for family := range p.out {
		e.cancel(&p.out[family])
	}
}

func (e *Engine) cancel(out *outgoing) {
	if out.reason = notWanted; out.held {
		e.timers.Stop(e.held[out])
		e.unhold(out)
	}
}

func (e *Engine) sendDefences(seg *segment) {
	if len(seg.defences) == 0 {
		return
	}
	r := e.startResponse(seg.toGroup(false))
	for _, p := range seg.defences {
		e.multicastNow(r, p, notWanted) // it is wanted already, unless it has been withdrawn since
	}
	r.finish()
	seg.defences = nil
}

// sendReady sends about a packet's worth of the records that are ready.
func (e *Engine) sendReady(seg *segment) {
	if seg.ready.empty() {
		return
	}
	r := e.startResponse(seg.toGroup(true))
	for !seg.ready.empty() {
		p := seg.ready.peek()
		if !e.multicastIfRoom(r, p) {
			break
		}
		seg.ready.pop()
		p.out[seg.family].inReady = false
	}
	r.finish()
}

// multicastNow sends a record in r without waiting for the bulk traffic.
func (e *Engine) multicastNow(r *response, p *presence, why reason) {
	p.out[r.segment.family].want(why)
	for !e.multicastIfRoom(r, p) {
		r.nextPacket()
	}
}

// multicastIfRoom adds a wanted record to r, or holds it until the rate limit
// of §6 allows. It reports false only if the record needs a fresh packet.
func (e *Engine) multicastIfRoom(r *response, p *presence) bool {
	seg := r.segment
	out := &p.out[seg.family]
	if out.reason == notWanted {
		return true
	}
	interval, last := multicastInterval, out.lastSent
	if out.reason == asDefence {
		interval = defenceInterval
	}
	for member := range p.sentWith {
		last = max(last, member.out[seg.family].lastSent)
	}
	if free := last.Add(interval); free > e.now {
		e.holdUntil(seg, p, free)
		return true
	}
	return r.add(p)
}

// holdUntil answers late rather than never: the asker may have started since the last answer.
func (e *Engine) holdUntil(seg *segment, p *presence, free schedule.Instant) {
	out := &p.out[seg.family]
	if !out.held {
		out.held = true
		e.held[out] = &schedule.Timer{Func: func() {
			switch e.unhold(out); {
			case !seg.open():
				out.reason = notWanted
			case out.reason == asDefence:
				seg.defences = append(seg.defences, p)
			default:
				seg.enqueue(p)
			}
		}}
	}
	e.timers.Set(e.held[out], free)
}

func (e *Engine) unhold(out *outgoing) {
	out.held = false
	delete(e.held, out)
}
