package mdns

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// An NSEC record from another host settles a question that has no answer
// (§6.1). It never removes a record: many devices list the wrong types.

// maxDenials bounds the NSEC records kept for one name, which each new record is checked against.
const maxDenials = 4

// learnDenials comes after the rest of a response, so that an NSEC can be checked against it.
func (e *Engine) learnDenials(a *arrival) {
	for _, nsec := range a.Records() {
		if nsec.Type != wire.TypeNSEC || nsec.Class == wire.ClassANY || nsec.Class == wire.ClassNONE || isMisplaced(nsec) {
			continue
		}
		if name := wire.Lookup(a.segment.iface.names, nsec.Name); name != nil && e.isUntrue(nsec, name) {
			continue
		}
		if en := e.learnRecord(a, nsec); en != nil {
			if en.set.entries.length > maxDenials {
				e.removeEntry(en.set.entries.first.value)
			}
			e.reportDenials(en.set.name)
		}
	}
}

// isMisplaced spots a remark about a host's addresses under the name of its
// service, as python-zeroconf sends it. Taken at its word, it denies the service.
func isMisplaced(nsec *wire.Record) bool {
	types, _ := nsec.NSECTypes()
	return (types.Has(wire.TypeA) || types.Has(wire.TypeAAAA)) && !types.Has(wire.TypeSRV) && isServiceList(nsec.Name)
}

// isUntrue reports whether nsec denies a record that has only just been heard.
func (e *Engine) isUntrue(nsec *wire.Record, name *cacheName) bool {
	return slices.ContainsFunc(name.sets, func(set *cacheSet) bool {
		newest := set.entries.last.value
		return denies(nsec, set.kind, set.class) && newest.standing == trusted && e.now.Sub(newest.received) < grace
	})
}

func denies(nsec *wire.Record, kind wire.Type, class wire.Class) bool {
	types, _ := nsec.NSECTypes()
	return class == nsec.Class && !kind.IsMeta() && kind != wire.TypeNSEC && !types.Has(kind) && !types.Has(wire.TypeCNAME)
}

func (e *Engine) reportDenials(name *cacheName) {
	for _, a := range name.asks {
		if nsec := a.denial(); nsec != nil && !a.denied {
			a.denied = true
			for _, q := range a.questions {
				e.tell(q, a.denialChange(nsec))
			}
		}
	}
}

// dropStaleDenial removes any NSEC that a new record has proved wrong.
func (e *Engine) dropStaleDenial(en *entry) {
	if set := en.set.name.set(wire.TypeNSEC, en.Class); set != nil {
		for nsec := range set.entries.all() {
			if denies(&nsec.Record, en.Type, en.Class) {
				e.removeEntry(nsec)
			}
		}
	}
}

// denial returns the NSEC that says the question has no answer, or nil.
func (a *ask) denial() *entry {
	set := a.name.set(wire.TypeNSEC, a.class)
	if set == nil {
		return nil
	}
	for range a.answers {
		return nil
	}
	for at := set.entries.last; at != nil; at = at.prev {
		if nsec := at.value; nsec.standing == trusted {
			if denies(&nsec.Record, a.kind, a.class) {
				return nsec
			}
			break
		}
	}
	return nil
}

func (a *ask) denialChange(nsec *entry) Change {
	return Change{Kind: Denied, Interface: a.iface().Index, Record: wire.Record{Name: nsec.Name, Type: a.kind, Class: a.class, TTL: nsec.TTL}}
}
