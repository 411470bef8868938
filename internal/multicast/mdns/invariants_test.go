package mdns

import (
	"errors"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/schedule"
)

// audit recounts all that the engine counts, and checks each index against what it indexes.
func (e *Engine) audit() error {
	return errors.Join(e.auditCache(), e.auditQuestions(), e.auditOwned(), e.auditWaiting())
}

func (e *Engine) auditCache() error {
	entries, bytes := 0, 0
	for _, ifc := range e.ifaces {
		addresses := 0
		for _, name := range ifc.names {
			if len(name.sets)+len(name.asks) == 0 {
				return fmt.Errorf("%v is kept with no records and no questions", name.spelling)
			}
			for _, en := range name.entries() {
				if err := e.auditEntry(en); err != nil {
					return fmt.Errorf("cached %v: %w", en.Record, err)
				}
				if _, ok := en.Addr(); ok {
					addresses++
				}
				entries, bytes = entries+1, bytes+charge(&en.Record)
			}
		}
		for _, holders := range ifc.byAddress {
			addresses -= holders.length
		}
		if addresses != 0 {
			return fmt.Errorf("the index of addresses is out by %d", addresses)
		}
	}
	switch c := &e.cache; {
	case entries != c.records || bytes != c.bytes():
		return fmt.Errorf("the cache has %d records of %d bytes, and counts %d of %d", entries, bytes, c.records, c.bytes())
	case entries > c.limits.CacheRecords || bytes > c.limits.CacheBytes || c.unasked.bytes > c.limits.UnaskedBytes:
		return fmt.Errorf("%d records of %d bytes, %d of them unasked, pass the limits %+v", entries, bytes, c.unasked.bytes, c.limits)
	}
	return nil
}

func (e *Engine) auditEntry(en *entry) error {
	switch {
	case en.set.name.find(&en.Record) != en || en.set.index != nil && len(en.set.index) != en.set.entries.length:
		return errors.New("the index does not lead to it")
	case en.timer.When() > en.expires:
		return errors.New("no timer will expire it")
	case en.share.pool != e.cache.poolFor(en.wanted()):
		return errors.New("it is charged to the wrong pool")
	}
	return nil
}

func (e *Engine) auditQuestions() error {
	for q := range e.allQuestions() {
		active, interfaces := 0, 0
		for w := range q.watches.all() {
			if !w.paused {
				active++
			}
		}
		for _, ifc := range e.ifaces {
			if !ifc.within(q.scope) {
				continue
			}
			interfaces++
			if a := ifc.names[q.Name.Key()].ask(q.Type, q.Class); a == nil || !slices.Contains(a.questions, q) {
				return fmt.Errorf("%v is not asked on interface %d", q.Question, ifc.Index)
			}
		}
		if q.watches.length == 0 || active != q.active || interfaces != len(q.asks) {
			return fmt.Errorf("%v has %d watches and %d interfaces, and counts %d and %d", q.Question, active, interfaces, q.active, len(q.asks))
		}
	}
	return nil
}

func (e *Engine) auditOwned() error {
	type holding struct{ holders, remote, established int32 }
	type claiming struct{ claims, live int32 }
	held, claimed := map[*ownedRecord]holding{}, map[*presence]claiming{}
	one := map[bool]int32{true: 1}
	for p := range e.publications.all() {
		for _, r := range p.records {
			h := held[r]
			held[r] = holding{h.holders + 1, h.remote + one[p.spec.AllowRemote], h.established + one[p.established]}
			for _, c := range p.claims {
				on := r.on(c.iface)
				claimed[on] = claiming{claimed[on].claims + 1, claimed[on].live + one[c.live]}
			}
		}
		for _, c := range p.claims {
			if c.probing() && !c.due && c.timer.When() == schedule.Never {
				return fmt.Errorf("the probing for %v has stalled", p.records[0].Name)
			}
		}
	}
	if stored := e.owned.count(); len(held) != stored {
		return fmt.Errorf("%d records are published and %d stored", len(held), stored)
	}
	for r, want := range held {
		if got := (holding{r.holders, r.remote, r.established}); got != want || r.set.members[r.place] != r || e.findOwned(&r.Record) != r {
			return fmt.Errorf("%v counts %+v, not %+v", r.Record, got, want)
		}
		for _, p := range r.presences {
			if got := (claiming{p.claims, p.live}); got != claimed[p] || p.claims == 0 {
				return fmt.Errorf("%v on interface %d counts %+v, not %+v", r.Record, p.iface.Index, got, claimed[p])
			}
		}
	}
	return nil
}

func (o *ownedRecords) count() (records int) {
	for _, name := range o.names {
		for _, set := range name.sets {
			records += max(len(set.members), len(set.index))
		}
	}
	return records
}

func (e *Engine) auditWaiting() error {
	w := &e.waiting
	if w.queries < len(w.truncated) || w.queries > maxWaitingQueries || w.answers < w.queries || w.answers > maxWaitingAnswers {
		return fmt.Errorf("%d waiting queries, %d of them truncated, have %d answers", w.queries, len(w.truncated), w.answers)
	}
	return nil
}

// auditEmpty is for an engine whose clients have all gone.
func (e *Engine) auditEmpty() error {
	left := map[string]int{
		"owned names": len(e.owned.names), "publications": e.publications.length, "questions": len(e.questions),
		"cached records": e.cache.records, "senders": len(e.cache.asked.senders) + len(e.cache.unasked.senders),
		"waiting queries": e.waiting.queries, "waiting answers": e.waiting.answers, "held records": len(e.held),
	}
	for _, ifc := range e.ifaces {
		left["cached names"] += len(ifc.names)
	}
	if e.Deadline() != schedule.Never {
		left["timers"]++
	}
	for what, count := range left {
		if count != 0 {
			return fmt.Errorf("%d %s are left", count, what)
		}
	}
	return nil
}
