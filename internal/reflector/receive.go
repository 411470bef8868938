package reflector

import (
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// arrival is a packet being handled, and how it came.
type arrival struct {
	*wire.Message
	link.Datagram
	side  *side
	trail trail
}

// Intercept implements the stack's companion. It keeps our own copies from the
// engine, so that this host's clients find each service only where it really is.
func (r *Reflector) Intercept(d link.Datagram) bool {
	s := r.byIndex[d.Interface]
	if s == nil || len(s.incoming)+len(s.outgoing) == 0 && len(s.replicas) == 0 {
		return false
	}
	m, _ := r.parser.Parse(d.Data, wire.Multicast)                                // the engine counts the faults
	if m == nil || m.Flags.Opcode() != wire.OpcodeQuery || m.Flags.RCode() != 0 { // §18.3, §18.11
		return false
	}
	a := &arrival{m, d, s, trailOf(m)}
	source, response := d.Source.Addr(), m.Flags.Has(wire.FlagQR)
	multicast := d.Destination == link.FamilyOf(source).Group()
	switch {
	case a.trail.has(r.id):
		return response
	case d.Source.Port() == 0 || source.IsMulticast():
	case response:
		if multicast && d.Source.Port() == link.Port { // §6; we never ask for unicast
			r.hearResponse(a)
		}
	case !multicast && !s.onLink(source): // §5.5
	case len(m.Authority) > 0:
		for i := range m.Authority { // a probe stays on its link, whose names are its own affair
			r.noteClaim(a, m.Authority[i].Name)
		}
	case d.Source.Port() != link.Port:
		if s.onLink(source) {
			r.hearLegacyQuery(a)
		}
	default:
		r.hearQuery(a)
	}
	return false
}

func (r *Reflector) hearResponse(a *arrival) {
	s := a.side
	for _, record := range a.Records() {
		if a.trail == "" && record.TTL > 0 && !record.Type.IsMeta() {
			r.noteClaim(a, record.Name)
		}
	}
	records, stranded := portable(a.Message)
	for i := range records {
		r.noteCopy(a, &records[i].Record)
		r.noteService(s, &records[i])
	}
	r.followUp(s, records)

	onward := a.trail.leaving(s, r.id)
	for _, rt := range s.outgoing {
		if !a.trail.mayEnter(rt.to) {
			continue
		}
		for i := range records {
			switch record := &records[i]; {
			case record.TTL == 0:
				r.passGoodbye(rt, &record.Record, onward)
			case rt.allows(record.about):
				r.pass(rt, record, onward, a.trail == "")
			}
		}
		for _, set := range stranded {
			r.retractAddresses(rt, set, onward)
		}
	}
}
