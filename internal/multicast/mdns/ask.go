package mdns

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// The intervals of a continuous query. §5.2.
const (
	leastQueryInterval = time.Second
	mostQueryInterval  = time.Hour
)

// ask is one question on one interface, and its schedule. Whatever calls for
// it, it goes out at most once a second.
type ask struct {
	name  *cacheName
	kind  wire.Type
	class wire.Class
	// questions is empty if only a reconfirmation needs the ask.
	questions []*question
	timer     schedule.Timer

	// next is when the series that backs off continues. It rests at Never while nothing more is expected.
	next schedule.Instant
	// previous is the series' last turn, or LongAgo before its first.
	previous schedule.Instant
	// extra is when a cached answer needs a query of its own.
	extra    schedule.Instant
	lastSent schedule.Instant
	// overheard is when another host last asked as good a question (§7.3).
	overheard [len(link.Families)]schedule.Instant

	// due says over which families the question is waiting its turn.
	due             [len(link.Families)]bool
	unicast, denied bool
	// rationed is set if it must wait for the interface's ration, and held while it does.
	rationed, held bool
	// spoiltIn is the stamp of the last query that knew an answer which we do not.
	spoiltIn uint64
}

func (a *ask) iface() *iface { return a.name.iface }

func (a *ask) question() wire.Question {
	return wire.Question{Name: a.name.spelling, Type: a.kind, Class: a.class}
}

// accepts leaves NSEC out of an ANY query: it is not a record of the name but a remark about them.
func (a *ask) accepts(set *cacheSet) bool {
	return wire.Question{Type: a.kind, Class: a.class}.Accepts(set.kind, set.class) &&
		(set.kind != wire.TypeNSEC || a.kind == wire.TypeNSEC)
}

// answers yields the cached records that answer the question.
func (a *ask) answers(yield func(*entry) bool) {
	for _, set := range a.name.sets {
		if !a.accepts(set) {
			continue
		}
		for en := range set.entries.all() {
			if !yield(en) {
				return
			}
		}
	}
}

func (n *cacheName) ask(kind wire.Type, class wire.Class) *ask {
	if n != nil {
		for _, a := range n.asks {
			if a.kind == kind && a.class == class {
				return a
			}
		}
	}
	return nil
}

func (e *Engine) askFor(name *cacheName, kind wire.Type, class wire.Class) *ask {
	a := name.ask(kind, class)
	if a == nil {
		a = &ask{
			name: name, kind: kind, class: class, next: schedule.Never, extra: schedule.Never,
			previous: schedule.LongAgo, lastSent: schedule.LongAgo,
			overheard: [...]schedule.Instant{schedule.LongAgo, schedule.LongAgo},
		}
		a.timer.Func = func() { e.comeDue(a) }
		name.asks = append(name.asks, a)
	}
	return a
}

func (e *Engine) removeAsk(a *ask) {
	for _, q := range a.questions {
		q.asks = without(q.asks, a)
	}
	e.timers.Stop(&a.timer)
	a.name.asks = without(a.name.asks, a)
	a.name.dropIfUnused()
}

// firstQueryTime is the random wait of §5.2, shared by all that start in its first moments.
func (e *Engine) firstQueryTime(ifc *iface) schedule.Instant {
	if ifc.nextFirstQuery < e.now.Add(leastDelay) {
		ifc.nextFirstQuery = e.randomly(leastDelay, mostDelay)
	}
	return ifc.nextFirstQuery
}

// restart begins the series again, at first or sooner.
func (e *Engine) restart(a *ask, first schedule.Instant) {
	if a.previous != schedule.LongAgo || a.next == schedule.Never {
		a.overheard = [...]schedule.Instant{schedule.LongAgo, schedule.LongAgo}
	}
	a.next, a.previous = min(a.next, first), schedule.LongAgo
	e.arm(a)
}

// restartAfterChange asks for unicast, to spare a network that we have just joined a flood (§5.4).
func (e *Engine) restartAfterChange(a *ask) {
	if len(a.questions) > 0 {
		a.unicast = true
		e.restart(a, e.firstQueryTime(a.iface()))
	}
}

// resume restarts a series that was resting.
func (e *Engine) resume(a *ask) {
	if a.next == schedule.Never && len(a.questions) > 0 {
		e.restart(a, e.firstQueryTime(a.iface()))
	}
}

// askSoon asks outside the series, on behalf of a cached answer.
func (e *Engine) askSoon(a *ask) {
	a.extra = min(a.extra, e.now)
	e.arm(a)
}

func (e *Engine) arm(a *ask) {
	when := min(a.next, a.extra)
	if len(a.questions) == 0 {
		a.next, when = schedule.Never, e.now // it lingers only to keep the interval
	}
	e.timers.Set(&a.timer, max(when, a.lastSent.Add(leastQueryInterval)))
}

func (e *Engine) askNow(a *ask) {
	extra, regular := a.extra <= e.now, a.next <= e.now
	if len(a.questions) == 0 && !extra {
		e.removeAsk(a)
		return
	}
	if regular && !a.expectsMore() {
		a.next, regular = schedule.Never, false
	}
	// A question overheard in the latter half of the interval stands in for ours (§7.3).
	standsIn := schedule.Never
	if regular {
		elapsed := leastQueryInterval / 2
		if a.previous != schedule.LongAgo {
			elapsed = e.now.Sub(a.previous)
		}
		a.previous, a.next = e.now, e.now.Add(min(2*elapsed, mostQueryInterval))
		if !extra {
			standsIn = e.now.Add(-elapsed / 2)
		}
	}
	if regular || extra {
		if !a.isDue() {
			a.iface().queries.push(a)
		}
		for family, at := range a.overheard {
			a.due[family] = a.due[family] || at < standsIn
		}
		a.extra, a.lastSent = schedule.Never, e.now
	}
	e.arm(a)
}

func (a *ask) isDue() bool { return slices.Contains(a.due[:], true) }

// expectsMore is false once a unique answer or a denial has settled the question (§5.2).
func (a *ask) expectsMore() bool {
	if !slices.ContainsFunc(a.questions, func(q *question) bool { return q.active > 0 }) {
		return false
	}
	if a.kind == wire.TypeANY || a.class == wire.ClassANY {
		return true
	}
	for en := range a.answers {
		if en.standing != leaving {
			return !en.CacheFlush
		}
	}
	return a.denial() == nil
}
