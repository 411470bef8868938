package discovery

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// structuralTypes shape a zone or vouch for it. Any local user may register, so none is taken.
var structuralTypes = []wire.Type{
	wire.TypeSOA, wire.TypeNS, wire.TypeDNAME, wire.TypeDS, wire.TypeDNSKEY, wire.TypeRRSIG,
	wire.TypeNSEC, wire.TypeNSEC3, wire.TypeNSEC3PARAM,
}

func checkUpdatable(r wire.Record) error {
	first, _ := r.Name.Cut()
	switch {
	case r.Class != wire.ClassIN || slices.Contains(structuralTypes, r.Type):
		return fmt.Errorf("%v %v records are not registered in a unicast domain", r.Class, r.Type)
	case first == "*":
		return fmt.Errorf("%v would be a wildcard", r.Name)
	}
	return mdns.CheckRecord(r)
}

// recordSet is one owner's records of one name in a unicast domain, or one shared PTR record.
type recordSet struct {
	stack   *Stack
	owner   Owner
	lease   *lease
	members []*wideRecord
}

type wideRecord struct {
	set      *recordSet
	record   wire.Record
	observer func(Status)
	reported bool
}

// publishWide shares only PTR records. A shared address, say, could be added to anybody's name.
func (s *Stack) publishWide(r Record, observer func(Status)) (Registration, error) {
	r.Name, r.CacheFlush = NormaliseName(r.Name), r.CacheFlush || r.Type != wire.TypePTR
	if err := cmp.Or(s.checkLeasable(r.Name), recordError(checkUpdatable(r.Record))); err != nil {
		return nil, err
	}
	set := wire.Lookup(s.beyond.sets, r.Name)
	if set == nil || set.owner != r.Owner || !r.CacheFlush {
		isFirst := set == nil
		set = &recordSet{stack: s, owner: r.Owner}
		if set.lease = s.newLease(r.Name, r.CacheFlush, false, set.heed); isFirst && r.CacheFlush {
			s.beyond.sets[r.Name.Key()] = set
		}
	}
	if len(set.members) == maxExtraRecords {
		s.NoteLimit("unicast_records_per_name")
		return nil, fmt.Errorf("%w: %d records of one name", ErrLimit, maxExtraRecords)
	}
	member := &wideRecord{set: set, record: r.Record, observer: observer}
	set.members = append(set.members, member)
	set.sync()
	return member, nil
}

func (set *recordSet) sync() {
	var records []wire.Record
	for _, m := range set.members {
		records = append(records, m.record)
	}
	if records != nil {
		set.lease.set(records)
		return
	}
	if set.lease.stop(); wire.Lookup(set.stack.beyond.sets, set.lease.name) == set {
		delete(set.stack.beyond.sets, set.lease.name.Key())
	}
}

func (set *recordSet) heed(err error) {
	for _, m := range slices.Clone(set.members) {
		switch {
		case !slices.Contains(set.members, m): // an observer has stopped it
		case err != nil:
			if conflict := conflictIn(err, m.record); conflict != nil {
				err = conflictError(conflict)
			}
			m.Stop()
			set.stack.logUnicastFailure("a registration has ended", m.record.Name, err)
			m.observer(Status{State: Ended, Err: err})
		case !m.reported:
			m.reported = true
			m.observer(Status{State: Established})
		}
	}
}

func (m *wideRecord) Stop() {
	m.set.members = slices.DeleteFunc(m.set.members, func(other *wideRecord) bool { return other == m })
	m.set.sync()
}

func (m *wideRecord) Update(data wire.Data, ttl uint32) error {
	next := m.record
	next.Data, next.TTL = data, cmp.Or(ttl, next.TTL)
	if err := checkUpdatable(next); err != nil {
		return recordError(err)
	}
	m.record = next
	m.set.sync()
	return nil
}
