package mdns

import (
	"iter"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// ownedRecords indexes the records of all publications. A record that several
// of them hold is stored once.
type ownedRecords struct {
	names   map[wire.Key]*ownedName
	members map[memberKey]*ownedRecord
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
}

// ownedSet is the records of one name, type and class.
type ownedSet struct {
	name    *ownedName
	kind    wire.Type
	class   wire.Class
	members []*ownedRecord
	visited uint64
}

type memberKey struct {
	set  *ownedSet
	data string
}

// ownedRecord is a record that we publish. CacheFlush says whether it is unique.
type ownedRecord struct {
	wire.Record
	set       *ownedSet
	presences []*presence
	place     int32 // in set.members
	// How many publications hold the record: in all, that answer askers off
	// the link, that are established, and that are established and LocalOnly.
	holders, remote, established, localOnly int32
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
	return ownedRecords{map[wire.Key]*ownedName{}, map[memberKey]*ownedRecord{}, newRecent[wire.Identity]()}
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

func newPresence(record *ownedRecord, ifc *iface) *presence {
	p := &presence{ownedRecord: record, iface: ifc}
	for i := range p.out {
		p.out[i] = newOutgoing()
	}
	record.presences = append(record.presences, p)
	return p
}

// findOwned returns our record that is the same as r, or nil.
func (e *Engine) findOwned(r *wire.Record) *ownedRecord {
	return e.member(wire.Lookup(e.owned.names, r.Name).set(r.Type, r.Class), r)
}

func (e *Engine) member(set *ownedSet, r *wire.Record) *ownedRecord {
	if set == nil {
		return nil
	}
	e.key = r.AppendDataKey(e.key[:0])
	return e.owned.members[memberKey{set, string(e.key)}]
}

// dataKey returns the map key of r's data, sharing its memory where it can.
func (e *Engine) dataKey(r *wire.Record) string {
	if e.key = r.AppendDataKey(e.key[:0]); string(e.key) == string(r.Data) {
		return string(r.Data)
	}
	return string(e.key)
}

// hold adds one holder to the record, storing it if it is new.
func (e *Engine) hold(r wire.Record, remote bool) *ownedRecord {
	name := wire.Lookup(e.owned.names, r.Name)
	if name == nil {
		name = &ownedName{key: r.Name.Key()}
		e.owned.names[name.key] = name
	}
	set := name.set(r.Type, r.Class)
	if set == nil {
		set = &ownedSet{name: name, kind: r.Type, class: r.Class}
		name.sets = append(name.sets, set)
	}
	record := e.member(set, &r)
	if record == nil {
		record = &ownedRecord{Record: r, set: set, place: int32(len(set.members))}
		set.members = append(set.members, record)
		e.owned.members[memberKey{set, e.dataKey(&r)}] = record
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
	delete(e.owned.members, memberKey{set, e.dataKey(&record.Record)})
	last := len(set.members) - 1
	set.members[record.place] = set.members[last]
	set.members[last].place = record.place
	if set.members = slices.Delete(set.members, last, last+1); last == 0 {
		name.sets = without(name.sets, set)
	}
	if len(name.sets) == 0 {
		delete(e.owned.names, name.key)
	}
}

// isOurs reports whether we hold r on any interface (§14), or did a moment ago.
func (e *Engine) isOurs(name *ownedName, r *wire.Record) bool {
	return e.member(name.set(r.Type, r.Class), r) != nil || e.owned.withdrawn.has(r.Identity(), e.now)
}
