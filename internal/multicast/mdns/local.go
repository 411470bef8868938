package mdns

import "github.com/hail/hail/internal/wire"

// Some answers never touch the network. A LocalOnly query sees every record
// established in this engine, and a query on all interfaces sees the LocalOnly ones.

// visibility counts a record's holders that are established, and those of them that are LocalOnly.
type visibility struct{ established, localOnly int32 }

// visibleTo reports whether a query of that scope sees the record without the network.
func (v visibility) visibleTo(scope int) bool {
	return scope == LocalOnly && v.established > 0 || scope == AllInterfaces && v.localOnly > 0
}

// showLocally counts p in or out among the record's established holders.
func (e *Engine) showLocally(p *Publication, record *ownedRecord, change int32) {
	if !p.established {
		return
	}
	before := record.visibility
	record.established += change
	if p.spec.Interface == LocalOnly {
		record.localOnly += change
	}
	for _, q := range e.questions[record.set.name.key] {
		visible := record.visibleTo(q.scope)
		if visible == before.visibleTo(q.scope) || !q.Accepts(record.Type, record.Class) {
			continue
		}
		kind := Removed
		if visible {
			kind = Added
		}
		e.tell(q, Change{Kind: kind, Record: record.Record, Interface: LocalOnly})
	}
}

func (e *Engine) replayLocal(w *Watch) {
	q := w.question
	name := wire.Lookup(e.owned.names, q.Name)
	if name == nil {
		return
	}
	for _, set := range name.sets {
		for _, record := range set.members {
			if q.Accepts(set.kind, set.class) && record.visibleTo(q.scope) {
				e.events.push(event{watch: w, change: Change{Kind: Added, Record: record.Record, Interface: LocalOnly, Cached: true}})
			}
		}
	}
}

// Published returns the records of one name and type that are published here, or being probed for.
func (e *Engine) Published(name wire.Name, kind wire.Type) []wire.Record {
	var records []wire.Record
	if set := wire.Lookup(e.owned.names, name).set(kind, wire.ClassIN); set != nil {
		for _, record := range set.members {
			records = append(records, record.Record)
		}
	}
	return records
}

// Publishes reports whether the record is published here, or being probed for.
func (e *Engine) Publishes(r wire.Record) bool { return e.findOwned(&r) != nil }
