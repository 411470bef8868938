package mdns

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
)

const (
	leastTruncatedDelay = 400 * time.Millisecond // §7.2
	mostTruncatedDelay  = 500 * time.Millisecond

	// Past these bounds a query is answered by multicast without waiting.
	maxWaitingQueries = 256
	maxWaitingAnswers = 500_000
)

// waitingQueries are those whose answer is owed to one asker and cannot go
// yet: it is to be unicast after a delay (§5.4), or more known answers are coming (§7.2).
type waitingQueries struct {
	truncated        map[asker]*waitingQuery
	queries, answers int
}

type asker struct {
	segment *segment
	addr    netip.AddrPort
}

type waitingQuery struct {
	route route
	// asked is when the last question came.
	asked   schedule.Instant
	timer   schedule.Timer
	answers []candidate
	// owed holds those of answers that no known answer has cancelled.
	owed map[*presence]bool
}

func (w *waitingQueries) truncatedFrom(a *arrival) *waitingQuery {
	if len(w.truncated) == 0 {
		return nil
	}
	return w.truncated[asker{a.segment, a.from}]
}

func (q *waitingQuery) drop(p *presence) {
	if q.owed[p] {
		q.owed[p] = false
	}
}

func (e *Engine) sendAfterDelay(a *arrival) {
	for _, c := range e.candidates {
		if c.multicast {
			e.multicastDelayed(a.segment, c.presence)
		}
	}
	e.candidates = slices.DeleteFunc(e.candidates, func(c candidate) bool { return !c.unicast })
	for i := range e.candidates {
		e.candidates[i].multicast = false
	}
	if q := e.wait(a, nil); q != nil {
		e.timers.Set(&q.timer, e.randomly(leastDelay, mostDelay))
	}
}

// awaitKnownAnswers starts or extends the wait for the rest of a truncated query.
func (e *Engine) awaitKnownAnswers(a *arrival, earlier *waitingQuery) {
	if q := e.wait(a, earlier); q != nil {
		e.waiting.truncated[asker{a.segment, a.from}] = q
		e.timers.Set(&q.timer, e.randomly(leastTruncatedDelay, mostTruncatedDelay))
	}
}

// wait adds the candidates to q, which it makes if need be. It returns nil if nothing is waiting.
func (e *Engine) wait(a *arrival, q *waitingQuery) *waitingQuery {
	w := &e.waiting
	if len(e.candidates) == 0 {
		return q
	}
	if q == nil && w.queries == maxWaitingQueries || w.answers+len(e.candidates) > maxWaitingAnswers {
		e.stats.WaitOverflows++
		for _, c := range e.candidates {
			e.multicastDelayed(a.segment, c.presence)
		}
		return q
	}
	if q == nil {
		w.queries++
		q = &waitingQuery{route: a.replyRoute(), owed: map[*presence]bool{}}
		q.timer.Func = func() { e.answerWaiting(q) }
	}
	q.asked = e.now
	for _, c := range e.candidates {
		if _, listed := q.owed[c.presence]; !listed {
			q.answers = append(q.answers, c)
			w.answers++
		}
		q.owed[c.presence] = true
	}
	return q
}

func (e *Engine) answerWaiting(q *waitingQuery) {
	w, seg := &e.waiting, q.route.segment
	w.queries--
	w.answers -= len(q.answers)
	if key := (asker{seg, q.route.to}); w.truncated[key] == q {
		delete(w.truncated, key)
	}
	if !seg.open() {
		return
	}
	r := e.startResponse(q.route)
	for _, c := range q.answers {
		if !q.owed[c.presence] || !c.isLive() {
			continue
		}
		if c.unicast {
			r.addAnyhow(c.presence)
		}
		if c.multicast && !c.out[seg.family].heardSince(q.asked) {
			e.multicastSoon(seg, c.presence, asAnswer)
		}
	}
	r.finish()
}
