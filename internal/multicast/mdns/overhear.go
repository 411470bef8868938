package mdns

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// Passive observation of failures. §10.5.
const (
	unansweredQueries = 2
	failureWait       = 10 * time.Second
	// Queries closer than this are one attempt: a responder answers but once a second.
	distinctQueries = 750 * time.Millisecond
)

// observeQuery learns what it can from another host's query. Only one that
// will be answered by multicast, and whose known answers are all here, says anything.
func (e *Engine) observeQuery(a *arrival) {
	ifc := a.segment.iface
	if a.own || !a.multicast() || a.from.Port() != link.Port || a.Flags.Has(wire.FlagTC) || len(a.Authority) > 0 ||
		!slices.ContainsFunc(a.Questions, func(q wire.Question) bool { return wire.Lookup(ifc.names, q.Name) != nil }) {
		return
	}
	stamp := e.nextStamp()
	for i := range a.Answers {
		e.noteKnownAnswer(ifc, &a.Answers[i], stamp)
	}
	for _, q := range a.Questions {
		name := wire.Lookup(ifc.names, q.Name)
		if name == nil || q.UnicastResponse {
			continue
		}
		if ours := name.ask(q.Type, q.Class); ours != nil && ours.spoiltIn != stamp {
			ours.overheard[a.segment.family] = e.now // §7.3
		}
		for _, set := range name.sets {
			if q.Accepts(set.kind, set.class) && set.kind != wire.TypeNSEC {
				e.expectAnswer(set, a.segment.family, stamp)
			}
		}
	}
}

func (e *Engine) noteKnownAnswer(ifc *iface, known *wire.Record, stamp uint64) {
	name := wire.Lookup(ifc.names, known.Name)
	if name == nil {
		return
	}
	en := name.find(known)
	if en != nil {
		en.listedIn = stamp
	}
	if en == nil || !e.isKnown(en) {
		for _, a := range name.asks {
			if a.question().Accepts(known.Type, known.Class) {
				a.spoiltIn = stamp
			}
		}
	}
}

// expectAnswer counts a query against each record that should answer it.
// Hearing the record again clears the count.
func (e *Engine) expectAnswer(set *cacheSet, family link.Family, stamp uint64) {
	if e.now.Sub(set.lastAsked[family]) < distinctQueries {
		return
	}
	set.lastAsked[family] = e.now
	for en := range set.entries.all() {
		if en.listedIn == stamp || !en.heardOver[family] || en.standing != trusted || e.now.Sub(en.received) < multicastInterval {
			continue
		}
		switch en.unanswered[family]++; {
		case en.unanswered[family] < unansweredQueries:
		case en.wanted() && e.now >= en.refreshTime(0):
			// Those were refresh queries, and on a lossy link we may just have missed
			// the answers. Our own are due anyway, so they get the same ten seconds.
			e.doubt(en)
		default:
			en.standing, en.expires = failing, min(en.expires, e.now.Add(failureWait))
			e.scheduleEntry(en)
		}
	}
}
