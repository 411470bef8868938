package discovery

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// maxExtraRecords bounds the records added to one service, which are all handled at each change.
const maxExtraRecords = 256

var errPlaceholder = Invalidf("a service with port 0 only holds its name, and takes no records")

// recordRegistration is a record published on its own. It is never renamed.
type recordRegistration struct {
	engine      *mdns.Engine
	record      wire.Record
	publication *mdns.Publication
}

// Publish implements [Backend].
func (s *Stack) Publish(r Record, observer func(Status)) (Registration, error) {
	if !r.ForceMulticast && r.Interface != LocalOnly && !s.IsMulticast(r.Name) {
		return s.publishWide(r, observer)
	}
	if err := s.checkPublishable(); err != nil {
		return nil, err
	}
	r.Record = NormaliseRecord(r.Record)
	spec := mdns.Spec{Records: []wire.Record{r.Record}, Interface: r.Interface, Owner: r.Owner, AllowRemote: r.AllowRemote}
	if r.KnownUnique {
		spec.Manner = mdns.KnownUnique
	}
	p, err := s.publish(spec, func(o mdns.Outcome) {
		if o.Conflict == nil {
			observer(Status{State: Established})
			return
		}
		s.noteLoss(&s.history.losses, o.Conflict, "")
		s.logConflict("name is in use; giving up", o.Conflict, "type", r.Type.String())
		observer(Status{State: Ended, Err: conflictError(o.Conflict)})
	})
	if err != nil {
		return nil, recordError(err)
	}
	return &recordRegistration{s.engine, r.Record, p}, nil
}

func (r *recordRegistration) Stop() { r.engine.Withdraw(r.publication) }

func (r *recordRegistration) Update(data wire.Data, ttl uint32) error {
	next := r.record
	next.Data, next.TTL = data, cmp.Or(ttl, next.TTL)
	next = NormaliseRecord(next)
	if err := r.engine.Update(r.publication, []wire.Record{next}); err != nil {
		return recordError(err)
	}
	r.record = next
	return nil
}

// RecordGroup is records that stand or fall together, and are never renamed.
type RecordGroup struct {
	engine      *mdns.Engine
	publication *mdns.Publication
}

// PublishGroup publishes on the link, whatever their domain, the unique records
// of one name and the shared records that should wait for it.
func (s *Stack) PublishGroup(records []wire.Record, lost func(error)) (*RecordGroup, error) {
	p, err := s.publish(mdns.Spec{Records: records, Owner: s.NewOwner()}, func(o mdns.Outcome) {
		if o.Conflict != nil {
			s.noteLoss(&s.history.losses, o.Conflict, "")
			lost(conflictError(o.Conflict))
		}
	})
	if err != nil {
		return nil, recordError(err)
	}
	return &RecordGroup{s.engine, p}, nil
}

// Replace announces only the difference. The unique name must stay the same.
func (g *RecordGroup) Replace(records []wire.Record) error {
	return recordError(g.engine.Update(g.publication, records))
}

// Stop implements [Operation].
func (g *RecordGroup) Stop() { g.engine.Withdraw(g.publication) }

// extraRecord is a further record under a service's name, which it follows through renames.
type extraRecord struct {
	service *ServiceRegistration
	record  wire.Record
}

// Add publishes one more unique record under the service's name.
func (r *ServiceRegistration) Add(kind wire.Type, data wire.Data, ttl uint32) (Registration, error) {
	switch {
	case r.service.isPlaceholder():
		return nil, errPlaceholder
	case len(r.extras) == maxExtraRecords:
		r.stack.NoteLimit("records_per_service")
		return nil, fmt.Errorf("%w: %d records added to one service", ErrLimit, maxExtraRecords)
	}
	extra := &extraRecord{r, wire.Record{Type: kind, Class: wire.ClassIN, CacheFlush: true, TTL: ttl, Data: data}}
	r.extras = append(r.extras, extra)
	if err := r.update(); err != nil {
		r.extras = r.extras[:len(r.extras)-1]
		return nil, err
	}
	return extra, nil
}

func (x *extraRecord) Stop() {
	r := x.service
	r.extras = slices.DeleteFunc(r.extras, func(other *extraRecord) bool { return other == x })
	r.stack.logFailure(r.update(), x.record.Name)
}

func (x *extraRecord) Update(data wire.Data, ttl uint32) error {
	old := x.record
	x.record.Data, x.record.TTL = data, cmp.Or(ttl, old.TTL)
	err := x.service.update()
	if err != nil {
		x.record = old
	}
	return err
}

// CheckRecord reports why a record cannot be published, if it cannot.
func CheckRecord(r wire.Record) error { return recordError(mdns.CheckRecord(r)) }
