package mdns

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	announcementCount = 3  // §8.3 allows from two to eight
	updatesPerMinute  = 10 // §8.4
)

// announce sends the next of a series of announcements, at intervals that start at a second and double (§8.3).
func (e *Engine) announce(c *claim) {
	if c.publication.spec.Manner == Yielding {
		return
	}
	for _, record := range c.publication.records {
		if c.news == nil || slices.Contains(c.news, record) {
			for seg := range c.iface.eachSegment {
				e.multicastSoon(seg, record.on(c.iface), asAnnouncement)
			}
		}
	}
	next := schedule.Never
	if c.sent++; c.sent < announcementCount {
		next = e.now.Add(time.Second << (c.sent - 1))
	}
	e.timers.Set(&c.timer, next)
}

// updateLimit holds the times of a publication's latest announced updates.
type updateLimit struct {
	times fifo[schedule.Instant]
	last  schedule.Instant
}

// next books the earliest time at which an update may be announced. Updates
// that come sooner share it, and it carries whichever was last.
func (u *updateLimit) next(now schedule.Instant) schedule.Instant {
	if u.last > now {
		return u.last
	}
	u.last = max(now, u.last.Add(multicastInterval))
	if u.times.size() == updatesPerMinute {
		// The second is for an earlier update that the limit of §6 held up.
		u.last = max(u.last, u.times.pop().Add(time.Minute+multicastInterval))
	}
	u.times.push(u.last)
	return u.last
}

// Update replaces a publication's records, keeping its name. Queries get the
// new data at once; it is announced as soon as §8.4 allows.
func (e *Engine) Update(p *Publication, records []wire.Record) error {
	records = completed(records)
	name, unique, err := uniqueName(records)
	switch {
	case err != nil || p.ended:
		return err
	case unique != (p.name != nil) || unique && !name.Equal(p.name.key.Name()):
		return errTwoNames
	}

	var retimed []*ownedRecord
	for _, r := range records {
		if held := e.findOwned(&r); held != nil && r.TTL != held.TTL {
			retimed = append(retimed, held)
		}
	}
	before := p.records
	p.records = e.holdAll(records, p.spec.AllowRemote)
	added, removed := difference(p.records, before), difference(before, p.records)
	e.exchange(p, added, removed)
	for _, record := range before {
		e.letGo(record, p.spec.AllowRemote)
	}
	if news := slices.Concat(added, retimed); len(news) > 0 {
		e.announceUpdate(p, news)
	}
	return nil
}

func (e *Engine) exchange(p *Publication, added, removed []*ownedRecord) {
	for _, record := range added {
		e.showLocally(p, record, +1)
		for _, c := range p.claims {
			e.addToClaim(c, record)
		}
	}
	for _, record := range removed {
		// The cache-flush bit of its successor does the work of a goodbye (§8.4).
		replaced := record.CacheFlush && slices.ContainsFunc(added, func(r *ownedRecord) bool { return r.set == record.set })
		e.showLocally(p, record, -1)
		for _, c := range p.claims {
			e.removeFromClaim(c, record, !replaced)
		}
	}
}

func (e *Engine) announceUpdate(p *Publication, news []*ownedRecord) {
	if p.updates == nil {
		p.updates = &updateLimit{last: schedule.LongAgo}
	}
	when := schedule.Never
	for _, c := range p.claims {
		if c.probing() {
			continue // its remaining probes and its announcements have the new data
		}
		if when == schedule.Never {
			when = p.updates.next(e.now)
		}
		switch {
		case c.sent == announcementCount:
			c.news = news
		case c.news != nil: // what the unfinished series owes is still owed
			c.news = slices.DeleteFunc(slices.Concat(difference(c.news, news), news), func(r *ownedRecord) bool { return r.holders == 0 })
		}
		c.sent = 0
		e.timers.Set(&c.timer, when)
	}
}

func difference(all, except []*ownedRecord) []*ownedRecord {
	return slices.DeleteFunc(slices.Clone(all), func(r *ownedRecord) bool { return slices.Contains(except, r) })
}
