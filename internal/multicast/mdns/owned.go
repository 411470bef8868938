package mdns

import (
	"iter"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// ownedRecords indexes the records of all publications. A record that several
// of them hold is stored once.
//
// With thousands of names, an answer costs what its cache misses do. So a
// name, a set and a record each have room inside for the first of what they
// hold, and a service's SRV and TXT records lie in one block with their name.
// Room is used only once, since a queue may still point at what was in it.
type ownedRecords struct {
	names map[wire.Key]*ownedName
	// withdrawn records may still come back from a slow switch or a reflector (§8.2).
	withdrawn recent[wire.Identity]
}

type ownedName struct {
	key  wire.Key
	sets []*ownedSet
	// claimants are the publications that want the name to be unique.
	claimants []*Publication
	// denials holds the name's NSEC record for each interface where it has been needed.
	denials []*presence
	// probedIn is the stamp of the last query that probed for the name.
	probedIn uint64

	slots [2]*ownedSet // backs sets
	room  [2]ownedSet
}

// ownedSet is the records of one name, type and class.
type ownedSet struct {
	name    *ownedName
	kind    wire.Type
	class   wire.Class
	members []*ownedRecord
	index   dataIndex[*ownedRecord]
	visited uint64

	slot [1]*ownedRecord // backs members
	room ownedRecord
}

// ownedRecord is a record that we publish. CacheFlush says whether it is unique.
type ownedRecord struct {
	wire.Record
	set       *ownedSet
	presences []*presence
	place     int32 // in set.members
	// How many publications hold the record, and how many of them answer askers off the link.
	holders, remote int32
	visibility

	slot [1]*presence // backs presences
	room presence
}

// presence is a record on one interface.
type presence struct {
	*ownedRecord
	iface *iface
	// How many claims on this interface hold the record, and how many of them are past probing.
	claims, live int32
	out          [len(link.Families)]outgoing
	// revealed is set once a peer may have the record in its cache.
	revealed bool
	// Where the record stands in the query being answered and the packet being built.
	candidate             int32
	candidateIn, packedIn uint64
	plannedIn             uint64
}

func newOwnedRecords() ownedRecords {
	return ownedRecords{map[wire.Key]*ownedName{}, newRecent[wire.Identity]()}
}

func (n *ownedName) set(kind wire.Type, class wire.Class) *ownedSet {
	if n != nil {
		for _, set := range n.sets {
			if set.kind == kind && set.class == class {
				return set
			}
		}
	}
	return nil
}

// claimsOn yields the claims to the name on one interface. The name may be nil.
func (n *ownedName) claimsOn(ifc *iface) iter.Seq[*claim] {
	return func(yield func(*claim) bool) {
		if n == nil {
			return
		}
		for _, p := range n.claimants {
			if c := p.claimOn(ifc); c != nil && !yield(c) {
				return
			}
		}
	}
}

// liveOn yields the members that are answered for on an interface. The set may be nil.
func (s *ownedSet) liveOn(ifc *iface) iter.Seq[*presence] {
	return func(yield func(*presence) bool) {
		if s == nil {
			return
		}
		for _, record := range s.members {
			if p := record.on(ifc); p.isLive() && !yield(p) {
				return
			}
		}
	}
}

func (s *ownedSet) anyLiveOn(ifc *iface) *presence {
	for p := range s.liveOn(ifc) {
		return p
	}
	return nil
}

// on returns the record's presence on an interface, or nil. The record may be nil.
func (r *ownedRecord) on(ifc *iface) *presence {
	if r != nil {
		for _, p := range r.presences {
			if p.iface == ifc {
				return p
			}
		}
	}
	return nil
}

func (p *presence) isLive() bool { return p != nil && p.live > 0 }

func (n *ownedName) addSet(kind wire.Type, class wire.Class) *ownedSet {
	var set *ownedSet
	switch {
	case n.room[0].name == nil:
		set = &n.room[0]
	case n.room[1].name == nil:
		set = &n.room[1]
	default:
		set = new(ownedSet)
	}
	set.name, set.kind, set.class, set.members = n, kind, class, set.slot[:0]
	n.sets = append(n.sets, set)
	return set
}

func (s *ownedSet) add(r wire.Record) *ownedRecord {
	record := &s.room
	if record.set != nil {
		record = new(ownedRecord)
	}
	record.Record, record.set, record.place, record.presences = r, s, int32(len(s.members)), record.slot[:0]
	s.members = append(s.members, record)
	if s.index.add(record); s.index == nil && len(s.members) > smallSet {
		s.index = newDataIndex(slices.Values(s.members))
	}
	return record
}

func (s *ownedSet) remove(record *ownedRecord) {
	last := len(s.members) - 1
	s.members[record.place] = s.members[last]
	s.members[last].place = record.place
	s.members = slices.Delete(s.members, last, last+1)
	s.index.remove(record)
}

// find returns the member that has r's data, or nil. The set may be nil.
func (s *ownedSet) find(r *wire.Record) *ownedRecord {
	switch {
	case s == nil:
		return nil
	case s.index != nil:
		return wire.LookupData(s.index, r)
	}
	for _, member := range s.members {
		if member.SameData(r) {
			return member
		}
	}
	return nil
}

func newPresence(record *ownedRecord, ifc *iface) *presence {
	p := &record.room
	if p.iface != nil {
		p = new(presence)
	}
	p.ownedRecord, p.iface = record, ifc
	for i := range p.out {
		p.out[i] = newOutgoing()
	}
	record.presences = append(record.presences, p)
	return p
}

// findOwned returns our record that is the same as r, or nil.
func (e *Engine) findOwned(r *wire.Record) *ownedRecord {
	return wire.Lookup(e.owned.names, r.Name).set(r.Type, r.Class).find(r)
}

// hold adds one holder to the record, storing it if it is new.
func (e *Engine) hold(r wire.Record, remote bool) *ownedRecord {
	name := wire.Lookup(e.owned.names, r.Name)
	if name == nil {
		name = &ownedName{key: r.Name.Key()}
		name.sets, e.owned.names[name.key] = name.slots[:0], name
	}
	set := name.set(r.Type, r.Class)
	if set == nil {
		set = name.addSet(r.Type, r.Class)
	}
	record := set.find(&r)
	if record == nil {
		record = set.add(r)
	}
	record.TTL = r.TTL
	record.holders++
	if remote {
		record.remote++
	}
	return record
}

// letGo undoes one hold.
func (e *Engine) letGo(record *ownedRecord, remote bool) {
	if remote {
		record.remote--
	}
	if record.holders--; record.holders > 0 {
		return
	}
	if record.CacheFlush {
		e.owned.withdrawn.add(record.Identity(), e.now)
	}
	set, name := record.set, record.set.name
	if set.remove(record); len(set.members) == 0 {
		name.sets = without(name.sets, set)
	}
	if len(name.sets) == 0 {
		delete(e.owned.names, name.key)
	}
}

// isOurs reports whether we hold r on any interface (§14), or did a moment ago.
func (e *Engine) isOurs(name *ownedName, r *wire.Record) bool {
	return name.set(r.Type, r.Class).find(r) != nil || e.owned.withdrawn.has(r.Identity(), e.now)
}
