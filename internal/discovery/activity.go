package discovery

import (
	"time"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// ActivityKind says what an [Activity] is.
type ActivityKind uint8

// The kinds of activity.
const (
	Asking ActivityKind = iota
	PublishingService
	PublishingRecord
)

// Activity is one question that an operation asks, or one thing that it publishes.
type Activity struct {
	Kind ActivityKind
	// Name is a question's or a record's. A service has its type here, such as _http._tcp.
	Name      wire.Name
	Type      wire.Type
	Interface int
	// OnLink is set on a publication that every host on the link can see.
	OnLink      bool
	Established bool
	// The rest is a service's, whose name is left in parts because most are only counted.
	// Wanted is the label that it asked for, which is Instance unless it has had to take another.
	Instance, Wanted string
	Domain           wire.Name
	Port             uint16
}

// Describer is an [Operation] that can say what it is doing.
type Describer interface {
	Describe(visit func(Activity))
}

// Describe visits what an operation of a [Stack] is doing, if it asks or publishes anything.
func Describe(op Operation, visit func(Activity)) {
	if d, ok := op.(Describer); ok {
		d.Describe(visit)
	}
}

// Describe implements [Describer].
func (ops Operations) Describe(visit func(Activity)) {
	for _, op := range ops {
		Describe(op, visit)
	}
}

func (q *Query) activity() Activity {
	return Activity{Kind: Asking, Name: q.Name, Type: q.Type, Interface: q.Interface}
}

func (w *multicastWatch) Describe(visit func(Activity)) { visit(w.query.activity()) }

func (w *unicastWatch) Describe(visit func(Activity)) { visit(w.query.activity()) }

func (w *automaticWatch) Describe(visit func(Activity)) {
	for _, r := range w.relays {
		Describe(r.operation, visit)
	}
}

// Describe implements [Describer].
func (w *AddressWatch) Describe(visit func(Activity)) { w.operations.Describe(visit) }

func (r *resolver) Describe(visit func(Activity)) {
	if r.operations.Describe(visit); r.addresses != nil {
		r.addresses.Describe(visit)
	}
}

func (br *browser) Describe(visit func(Activity)) {
	br.operations.Describe(visit)
	for _, t := range br.listed {
		Describe(t.operation, visit)
	}
	for _, f := range br.found {
		for _, t := range f.trails {
			Describe(t.resolver, visit)
		}
	}
}

// Describe implements [Describer].
func (r *ServiceRegistration) Describe(visit func(Activity)) {
	if r.listed == nil {
		return
	}
	wanted, _ := r.search.wanted.Cut()
	visit(Activity{
		Kind: PublishingService, Name: r.service.Type.Service, Interface: r.service.Interface,
		OnLink: r.wide == nil && r.service.Interface != LocalOnly, Established: r.reported,
		Instance: r.label, Wanted: wanted, Domain: r.service.Type.Domain, Port: r.service.Port,
	})
	for _, mirror := range r.mirrors {
		mirror.Describe(visit)
	}
}

func (r *recordRegistration) Describe(visit func(Activity)) { describeRecords(r.publication, visit) }

// Describe implements [Describer].
func (g *RecordGroup) Describe(visit func(Activity)) { describeRecords(g.publication, visit) }

func describeRecords(p *mdns.Publication, visit func(Activity)) {
	for r := range p.Records() {
		visit(Activity{
			Kind: PublishingRecord, Name: r.Name, Type: r.Type, Interface: p.Interface(),
			OnLink: p.Interface() != LocalOnly, Established: p.Established(),
		})
	}
}

func (m *wideRecord) Describe(visit func(Activity)) {
	visit(Activity{Kind: PublishingRecord, Name: m.record.Name, Type: m.record.Type, Established: m.reported})
}

// TimeLeft returns how long an instance on the link stays listed, unless it is heard again.
func (s *Stack) TimeLeft(in *Instance) time.Duration {
	srv := wire.Record{Name: in.Name, Type: wire.TypeSRV, Class: wire.ClassIN, Data: in.SRV.Data()}
	return min(s.engine.TimeLeft(srv), s.engine.TimeLeft(wire.PointerRecord(in.Name.Parent(), 0, in.Name)))
}
