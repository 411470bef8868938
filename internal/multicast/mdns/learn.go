package mdns

import (
	"time"

	"github.com/hail/hail/internal/wire"
)

// grace is how long a record outlives its goodbye or its flush, and how new it
// must be to escape one. §10.1, §10.2.
const grace = time.Second

var serviceTypes = wire.MustParseName("_services._dns-sd._udp.local")

// learn caches the records of a response, whichever section they are in.
func (e *Engine) learn(a *arrival) {
	denials := false
	for _, record := range a.Records() {
		if record.Type == wire.TypeNSEC {
			denials = true
		} else if !record.Type.IsMeta() && record.Class != wire.ClassANY && record.Class != wire.ClassNONE {
			e.learnRecord(a, record)
			e.learnServiceType(a, record)
		}
	}
	if denials {
		e.learnDenials(a)
	}
}

// learnRecord returns the record's entry if the record is alive and was kept.
func (e *Engine) learnRecord(a *arrival, r *wire.Record) *entry {
	ifc := a.segment.iface
	normalise(r)
	name := wire.Lookup(ifc.names, r.Name)
	en := name.find(r)
	if r.TTL == 0 {
		if en != nil {
			e.retire(en)
		}
		return nil
	}
	if en == nil {
		if a.own && e.cache.needNotKeepOurs(name, r) {
			return nil
		}
		if en = e.addEntry(ifc, r, a.from.Addr()); en == nil {
			return nil
		}
		e.dropStaleDenial(en)
	} else if r.CacheFlush && (r.Type == wire.TypeSRV || r.Type == wire.TypeTXT) {
		e.doubtUndoneChange(en)
	}

	en.TTL, en.CacheFlush, en.received = r.TTL, r.CacheFlush, e.now
	en.expires, en.standing, en.queries = e.now.Add(en.lifetime()), trusted, 0
	en.unanswered = [len(en.unanswered)]uint8{}
	e.noteFamily(en, a.segment.family)
	en.set.entries.moveToBack(&en.inSet)
	en.share.entries.moveToBack(&en.inShare)
	e.scheduleEntry(en)

	// The oldest come first, and retiring one moves it to the back (§10.2).
	for entries := &en.set.entries; r.CacheFlush && e.now.Sub(entries.first.value.received) > grace; {
		e.retire(entries.first.value)
	}
	return en
}

// doubtUndoneChange covers a value that is changed and changed back within a
// second. The one in between is too new to be flushed (§10.2), and would
// otherwise pass for the current one until it expired.
func (e *Engine) doubtUndoneChange(restored *entry) {
	const mostVersions = 8 // a larger set is not one changing value
	if restored.set.entries.length > mostVersions {
		return
	}
	for other := range restored.set.entries.all() {
		if restored.firstHeard < other.firstHeard && other.firstHeard < e.now && e.now.Sub(other.firstHeard) <= grace {
			e.doubt(other)
		}
	}
}

// learnServiceType lists the type of an instance that has just been heard of,
// for a client who wants all types. Many responders never announce their
// types (RFC 6763 §9), and the next query for them may be an hour away.
func (e *Engine) learnServiceType(a *arrival, r *wire.Record) {
	if r.Type != wire.TypePTR || r.TTL == 0 || r.Name.LabelCount() != 3 || !isServiceList(r.Name) {
		return
	}
	list := wire.Lookup(a.segment.iface.names, serviceTypes)
	if !list.wants(wire.TypePTR, wire.ClassIN) {
		return
	}
	implied := wire.PointerRecord(serviceTypes, r.TTL, r.Name)
	if list.find(&implied) == nil {
		e.learnRecord(a, &implied)
	}
}

// normalise mends what devices commonly get wrong.
func normalise(r *wire.Record) {
	switch {
	case r.Type == wire.TypeTXT && r.Data == "":
		r.Data = wire.EmptyTXT // RFC 6763 §6.1
	case r.Type == wire.TypePTR && r.CacheFlush && isServiceList(r.Name):
		r.CacheFlush = false // one device must not evict every other instance
	}
	if r.TTL > 1<<31-1 {
		r.TTL = 1<<31 - 1 // RFC 8767 §4
	}
}

// isServiceList reports whether DNS-SD lists instances, types or domains under the name.
func isServiceList(name wire.Name) bool {
	for label := range name.Labels() {
		if wire.EqualFold(label, "_tcp") || wire.EqualFold(label, "_udp") {
			return true
		}
	}
	return false
}

// retire gives a record one more second, in which a cooperating responder may rescue it.
func (e *Engine) retire(en *entry) {
	en.standing, en.received, en.expires = leaving, e.now, min(en.expires, e.now.Add(grace))
	en.set.entries.moveToBack(&en.inSet)
	e.scheduleEntry(en)
}
