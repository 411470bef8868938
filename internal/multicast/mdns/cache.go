package mdns

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// cache holds what the interfaces' caches have in common.
type cache struct {
	limits         Limits
	records        int
	asked, unasked pool
	spare          spares
	// phase sets this host's refresh queries apart from those of others (§5.2).
	phase float64
}

// cacheName is what is known and what is asked about one name on one interface.
type cacheName struct {
	iface        *iface
	key          wire.Key
	spelling     wire.Name
	sets         []*cacheSet
	asks         []*ask
	askedUnicast schedule.Instant
}

// cacheSet is the cached records of one name, type and class.
type cacheSet struct {
	name  *cacheName
	kind  wire.Type
	class wire.Class
	// entries are in the order they were last heard.
	entries   list[*entry]
	index     dataIndex[*entry]
	lastAsked [len(link.Families)]schedule.Instant // by another host
}

// standing is how far a cached record is believed.
type standing uint8

const (
	trusted standing = iota
	failing          // others have asked for it in vain (§10.5)
	doubted          // we are reconfirming it (§10.4)
	leaving          // it was flushed, or its owner said goodbye (§10.1, §10.2)
)

// entry is a cached record.
type entry struct {
	wire.Record
	set               *cacheSet
	received, expires schedule.Instant
	firstHeard        schedule.Instant
	timer             schedule.Timer
	inSet, inShare    element[*entry]
	inAddress         *element[*entry]
	share             *share
	listedIn          uint64 // the stamp of the last query that gave it as a known answer

	standing standing
	// queries counts those made to refresh it or, while it is doubted, to reconfirm it.
	queries    uint8
	heardOver  [len(link.Families)]bool
	unanswered [len(link.Families)]uint8
}

func newCache(rng *rand.Rand) cache {
	return cache{asked: newPool(), unasked: newPool(), phase: rng.Float64()}
}

// cacheName finds the name, adding it if need be.
func (e *Engine) cacheName(ifc *iface, spelling wire.Name) *cacheName {
	name := wire.Lookup(ifc.names, spelling)
	if name == nil {
		name, spelling = e.cache.spare.names.take(), spelling.Clone()
		name.iface, name.key, name.spelling, name.askedUnicast = ifc, spelling.Key(), spelling, schedule.LongAgo
		ifc.names[name.key] = name
	}
	return name
}

func (n *cacheName) unused() bool { return len(n.sets)+len(n.asks) == 0 }

func (n *cacheName) dropIfUnused() {
	if n.unused() {
		delete(n.iface.names, n.key)
	}
}

func (n *cacheName) set(kind wire.Type, class wire.Class) *cacheSet {
	if n != nil {
		for _, set := range n.sets {
			if set.kind == kind && set.class == class {
				return set
			}
		}
	}
	return nil
}

// entries returns a copy of the list of the name's records.
func (n *cacheName) entries() []*entry {
	var all []*entry
	for _, set := range n.sets {
		all = slices.AppendSeq(all, set.entries.all())
	}
	return all
}

// wants reports whether a client cares about such records. The name may be nil.
func (n *cacheName) wants(kind wire.Type, class wire.Class) bool {
	return n != nil && slices.ContainsFunc(n.asks, func(a *ask) bool {
		return len(a.questions) > 0 && (kind == wire.TypeNSEC || a.question().Accepts(kind, class))
	})
}

func (en *entry) wanted() bool { return en.set.name.wants(en.Type, en.Class) }

// find returns the name's entry that is the same as r, or nil. The name may be nil.
func (n *cacheName) find(r *wire.Record) *entry {
	set := n.set(r.Type, r.Class)
	switch {
	case set == nil:
		return nil
	case set.index != nil:
		return wire.LookupData(set.index, r)
	}
	for en := range set.entries.all() {
		if en.SameData(r) {
			return en
		}
	}
	return nil
}

// addEntry stores a copy of r, if there is room, and tells those who asked.
func (e *Engine) addEntry(ifc *iface, r *wire.Record, sender netip.Addr) *entry {
	if !e.makeRoom(wire.Lookup(ifc.names, r.Name), r, sender) {
		return nil
	}
	name := e.cacheName(ifc, r.Name)
	set := name.set(r.Type, r.Class)
	if set == nil {
		set = e.cache.spare.sets.take()
		*set = cacheSet{name: name, kind: r.Type, class: r.Class, lastAsked: [...]schedule.Instant{schedule.LongAgo, schedule.LongAgo}}
		name.sets = append(name.sets, set)
	}
	en := e.cache.spare.entries.take()
	en.Record, en.set, en.firstHeard = *r, set, e.now
	if en.Name, en.Data = name.spelling, wire.Data(strings.Clone(string(r.Data))); r.Name != name.spelling {
		en.Name = r.Name.Clone()
	}
	if en.timer.Func == nil {
		en.timer.Func = func() { e.ageEntry(en) }
	}
	set.entries.push(&en.inSet, en)
	if set.index.add(en); set.index == nil && set.entries.length > smallSet {
		set.index = newDataIndex(set.entries.all())
	}
	e.cache.records++
	e.cache.poolFor(en.wanted()).add(en, sender)
	ifc.indexAddress(en)
	e.report(en, Added)
	return en
}

func (e *Engine) removeEntry(en *entry) {
	set, name := en.set, en.set.name
	e.report(en, Removed)
	e.timers.Stop(&en.timer)
	set.index.remove(en)
	e.cache.records--
	en.share.pool.remove(en)
	name.iface.unindexAddress(en)
	if set.entries.remove(&en.inSet); set.entries.length == 0 {
		name.sets = without(name.sets, set)
	}
	for _, a := range name.asks {
		if a.accepts(set) || set.kind == wire.TypeNSEC {
			e.resume(a)
		}
	}
	name.dropIfUnused()
}

func (e *Engine) report(en *entry, kind ChangeKind) {
	for _, a := range en.set.name.asks {
		if !a.accepts(en.set) {
			continue
		}
		a.denied = false
		for _, q := range a.questions {
			for w := range q.watches.all() {
				e.tellOf(w, en, Change{Kind: kind})
			}
		}
	}
}

// reassess follows a change in who cares about the name's records.
func (e *Engine) reassess(name *cacheName) {
	for _, set := range name.sets {
		to := e.cache.poolFor(name.wants(set.kind, set.class))
		if set.entries.first.value.share.pool == to {
			continue
		}
		for en := range set.entries.all() {
			sender := en.share.sender
			en.share.pool.remove(en)
			to.add(en, sender)
			e.scheduleEntry(en)
		}
	}
}
