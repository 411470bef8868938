package offlink

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

const (
	// maxRead is more records than fit a message.
	maxRead = 5000
	// maxRelated is the longest list whose instances are resolved along with it: about what fits a datagram.
	maxRelated = 8
)

var addressTypes = [...]wire.Type{wire.TypeA, wire.TypeAAAA}

// reading is what the cache says to a query now.
type reading struct {
	records []wire.Record // the usable ones
	count   [verdicts]int
	denied  bool
}

// read merges the links, and both IP versions of each (§8).
func (f *Finder) read(q Query, iface int) (r reading) {
	total, seen := 0, map[wire.Identity]bool{}
	for c := range f.link.Cached(question(q.Name, q.Type), iface) {
		if c.Kind == mdns.Denied {
			r.denied = true
			continue
		}
		if total++; total > maxRead {
			break
		}
		v, _ := judge{f.link, c.Interface, q.Reach}.record(c.Record)
		if r.count[v]++; v != usable {
			continue
		}
		if iface == discovery.AllInterfaces && len(f.link.Interfaces()) > 1 {
			id := c.Record.Identity()
			if seen[id] {
				continue
			}
			seen[id] = true
		}
		r.records = append(r.records, c.Record)
	}
	return r
}

// undecided is the number of records that may yet prove usable.
func (r reading) undecided() int { return r.count[doubtful] + r.count[unknown] }

// settles reports whether there is nothing more to wait for. An inquiry is ripe once
// the link has shown some sign of the name, and its hosts have had time to say the rest.
func (f *Finder) settles(r reading, q Query, iface int, ripe bool) bool {
	switch {
	case r.count[usable] > 0, r.undecided() == 0 && (r.denied || r.count[unusable] > 0):
		return ripe || !q.isList()
	case !ripe || r.count[unknown] > 0:
		return false
	}
	// Avahi and many devices send no NSEC: their silence about a type is their only denial.
	return r.count[doubtful] > 0 || f.hasAddress(q.Name, iface)
}

func (f *Finder) hasAddress(name wire.Name, iface int) bool {
	for _, kind := range addressTypes {
		for c := range f.link.Cached(question(name, kind), iface) {
			if c.Kind == mdns.Added {
				return true
			}
		}
	}
	return false
}

// known answers from the cache if it can (§5.6).
func (f *Finder) known(q Query) (Answer, bool) {
	iface, inUse := f.indexes[q.Interface]
	if !inUse {
		return Answer{}, false
	}
	i, r := f.inquiries[q.topic()], f.read(q, iface)
	ripe := i != nil && i.ripe || f.feeds[q.topic()].isRipe()
	// A list that was only overheard may lack those who announced before we listened.
	overheard := q.isList() && !q.Whole && !ripe && r.count[usable] > 0 && r.undecided() == 0 && (i == nil || i.unawaited)
	if !overheard && !f.settles(r, q, iface, ripe) && !q.isPointless() {
		return Answer{}, false
	}
	if overheard && i == nil {
		if i, _ = f.inquire(q); i != nil { // with no room, a later query will ask
			i.unawaited = true
		}
	}
	f.stats.Cached++
	answer := f.answer(q, iface, r)
	answer.Provisional = overheard || i != nil && !i.resting && r.undecided() > 0
	return answer, true
}

func (f *Finder) answer(q Query, iface int, r reading) Answer {
	answer := Answer{Records: r.records}
	if len(r.records) > maxRelated {
		return answer
	}
	added := map[topic]bool{}
	var addRelated func([]wire.Record)
	add := func(name wire.Name, kinds ...wire.Type) {
		for _, kind := range kinds {
			next := Query{Name: name, Type: kind, Reach: q.Reach}
			if added[next.topic()] {
				continue
			}
			added[next.topic()] = true
			if set := f.read(next, iface).records; len(set) > 0 && len(set) <= maxAddresses && set[0].Type == kind {
				answer.Related = append(answer.Related, set)
				addRelated(set)
			}
		}
	}
	addRelated = func(records []wire.Record) {
		for _, record := range records {
			if instance, ok := instanceOf(record); ok {
				add(instance, wire.TypeSRV, wire.TypeTXT)
			} else if srv, ok := record.SRV(); ok && srv.Target.Within(discovery.LocalDomain) {
				add(srv.Target, addressTypes[:]...)
			}
		}
	}
	addRelated(r.records)
	return answer
}
