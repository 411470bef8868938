package mdns

import (
	"iter"
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// Questions on behalf of clients beyond the link share a ration of packets on
// each interface, so that no such client can flood it. RFC 8766 §9.3.

// Asked tells a [Query.Rationed] watch that its question has had its first
// turn on an interface. The change has no record.
const Asked ChangeKind = 255

// ration is one interface's line of asks that are due.
type ration struct {
	held  fifo[*ask]
	free  schedule.Instant // when the last packets are paid for
	timer schedule.Timer
}

// SetRations says how many packets a second each interface, by name, may send
// for rationed watches. Each IP version's packet counts, and so do repeats,
// refreshes and packets of known answers.
func (e *Engine) SetRations(perSecond func(name string) int) { e.rations = perSecond }

// Cached yields the cached answers to a question, with the seconds that each
// has left, and any denial. Unlike a watch it causes no query.
func (e *Engine) Cached(q wire.Question, scope int) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		ifaces := e.ifaces
		if ifc := e.byIndex[scope]; ifc != nil {
			ifaces = []*iface{ifc}
		}
		for _, ifc := range ifaces {
			a := ask{name: wire.Lookup(ifc.names, q.Name), kind: q.Type, class: q.Class}
			if a.name == nil || !ifc.within(scope) {
				continue
			}
			for en := range a.answers {
				record := en.Record
				record.TTL = uint32((en.expires.Sub(e.now) + time.Second - 1) / time.Second)
				if !yield(Change{Kind: Added, Record: record, Interface: ifc.Index, Cached: true}) {
					return
				}
			}
			if nsec := a.denial(); nsec != nil && !yield(a.denialChange(nsec)) {
				return
			}
		}
	}
}

// noteRation counts a new watch. A question that has only just gone out cannot go again, and need not.
func (e *Engine) noteRation(w *Watch, rationed bool) {
	if w.rationed = rationed; !rationed {
		w.question.unrationed++
	} else if slices.ContainsFunc(w.question.asks, func(a *ask) bool { return e.now.Sub(a.lastSent) < leastQueryInterval }) {
		e.events.push(event{watch: w, change: Change{Kind: Asked}})
	}
}

// comeDue gives an ask its turn, or puts it in line if only rationed watches want it.
func (e *Engine) comeDue(a *ask) {
	if len(a.questions) > 0 {
		a.rationed = !slices.ContainsFunc(a.questions, func(q *question) bool { return q.unrationed > 0 })
	}
	if !a.rationed || a.extra > e.now && !a.expectsMore() {
		e.takeTurn(a)
		return
	}
	if a.held {
		return
	}
	ifc := a.iface()
	if ifc.ration == nil {
		ifc.ration = &ration{timer: schedule.Timer{Func: func() { e.spendRation(ifc) }}}
	}
	a.held = true
	ifc.ration.held.push(a)
	e.timers.Set(&ifc.ration.timer, max(e.now, ifc.ration.free))
}

func (e *Engine) takeTurn(a *ask) {
	if a.held = false; e.rations != nil && a.previous == schedule.LongAgo {
		for _, q := range a.questions {
			for w := range q.watches.all() {
				if w.rationed {
					e.events.push(event{watch: w, change: Change{Kind: Asked, Interface: a.iface().Index}})
				}
			}
		}
	}
	e.askNow(a)
}

// spendRation lets one packet's worth of questions go, or one question with its train of known answers.
func (e *Engine) spendRation(ifc *iface) {
	if e.byIndex[ifc.Index] != ifc {
		return
	}
	r, room, packets := ifc.ration, 0, 0
	for ; !r.held.empty(); r.held.pop() {
		a := r.held.peek()
		if !a.held {
			continue
		}
		left, more := e.pack(a, room)
		if more > 0 && packets > 0 {
			break
		}
		room, packets = left, packets+more
		e.takeTurn(a)
	}
	rate := time.Duration(e.rations(ifc.Name))
	for range ifc.eachSegment {
		r.free = max(r.free, e.now).Add((time.Duration(packets)*time.Second + rate - 1) / rate)
	}
	if !r.held.empty() {
		e.timers.Set(&r.timer, r.free)
	}
}

// pack works out at most how many more packets an ask needs after one that has some room, and the room then left.
func (e *Engine) pack(a *ask, room int) (left, packets int) {
	const typeAndClass = 4
	name := a.name.spelling.Size()
	add := func(size int) {
		if room -= size; room < 0 {
			room, packets = a.iface().commonLimit()-wire.HeaderSize-name-size, packets+1
		}
	}
	add(name + typeAndClass)
	for record := range e.knownAnswers(a) {
		add(sizeAfterName(record))
	}
	return room, packets
}
