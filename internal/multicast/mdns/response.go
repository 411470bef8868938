package mdns

import (
	"github.com/hail/hail/internal/wire"
)

const responseFlags = wire.FlagQR | wire.FlagAA // §18.2, §18.4

// response packs our records into packets, each with the additional records
// that its answers call for. Only one is being built at a time.
type response struct {
	route
	engine *Engine
	// legacy answers are cut down for a conventional resolver (§6.7).
	legacy bool
	// firstStamp and stamp number the response's first packet and its current one.
	firstStamp, stamp uint64
	limit             int
	// reserved is the room held back for additional.
	reserved   int
	answers    int
	additional []*presence
}

func (e *Engine) startResponse(to route) *response {
	r := &e.response
	*r = response{route: to, engine: e, limit: to.segment.limit(), additional: r.additional}
	r.startPacket(wire.Multicast)
	r.firstStamp = r.stamp
	return r
}

func (r *response) startPacket(dialect wire.Dialect) {
	r.engine.startPacket(dialect, r.limit)
	r.stamp, r.reserved, r.answers, r.additional = r.engine.nextStamp(), 0, 0, r.additional[:0]
}

func (r *response) nextPacket() {
	r.finish()
	r.startPacket(wire.Multicast)
}

func (r *response) finish() {
	if r.answers > 0 {
		r.writeAdditional(r.limit)
		r.engine.sendPacket(r.route, 0, responseFlags)
	}
}

// sentWith yields the records that must travel with p, itself included: a
// unique set is always sent whole (§10.2).
func (p *presence) sentWith(yield func(*presence) bool) {
	if !p.CacheFlush || len(p.set.members) <= 1 {
		yield(p)
		return
	}
	for member := range p.set.liveOn(p.iface) {
		if !yield(member) {
			return
		}
	}
}

// add puts p and the rest of its set among the answers. It reports false if
// they should go in a fresh packet, in which it never fails.
func (r *response) add(p *presence) bool {
	if p.packedIn >= r.firstStamp {
		return true
	}
	b, first := &r.engine.builder, r.answers == 0
	mark, planned, reserved := b.Mark(), len(r.additional), r.reserved
	r.plan(p)
	b.Limit = r.limit
	if !first {
		b.Limit -= r.reserved
	}
	for member := range p.sentWith {
		switch {
		case r.write(wire.Answer, member):
		case first:
			r.spill(member)
		default:
			b.Rewind(mark)
			for _, extra := range r.additional[planned:] {
				extra.plannedIn = 0
			}
			r.additional, r.reserved = r.additional[:planned], reserved
			return false
		}
		r.answers++
	}
	for member := range p.sentWith {
		r.packed(member)
	}
	return true
}

// addAnyhow adds p, starting a fresh packet if it must.
func (r *response) addAnyhow(p *presence) {
	if !r.add(p) {
		r.nextPacket()
		r.add(p)
	}
}

// spill carries on with a set that is too large for one packet (§10.2, §17).
func (r *response) spill(p *presence) {
	if r.answers > 0 {
		r.additional = r.additional[:0]
		r.nextPacket()
	}
	if !r.write(wire.Answer, p) {
		addAlone(&r.engine.builder, wire.Answer, p.Record)
		r.engine.builder.Limit = r.limit
	}
}

func (r *response) write(section wire.Section, p *presence) bool {
	record := p.Record
	if r.legacy {
		record.TTL, record.CacheFlush = min(record.TTL, legacyTTL), false
	}
	return r.engine.builder.Record(section, record)
}

func (r *response) packed(p *presence) {
	if p.plannedIn == r.stamp && p.packedIn != r.stamp {
		r.reserved -= sizeAfterName(p.Record)
	}
	p.packedIn, p.revealed = r.stamp, true
	if r.multicast() {
		r.engine.markSent(r.segment, p)
	}
}

// plan lists the additional records for an answer. RFC 6763 §12, and §6.2.
func (r *response) plan(p *presence) {
	names := r.engine.owned.names
	switch {
	case p.Type == wire.TypePTR && !p.CacheFlush:
		target, _ := p.Target()
		instance := wire.Lookup(names, target)
		for srv := range instance.set(wire.TypeSRV, p.Class).liveOn(p.iface) {
			r.planRecord(srv)
			r.plan(srv)
		}
		for txt := range instance.set(wire.TypeTXT, p.Class).liveOn(p.iface) {
			r.planRecord(txt)
		}
	case p.Type == wire.TypeSRV:
		srv, _ := p.SRV()
		r.planAddresses(wire.Lookup(names, srv.Target), p.Class)
	case p.Type == wire.TypeCNAME:
		target, _ := p.Target()
		r.planAddresses(wire.Lookup(names, target), p.Class)
	case p.Type.IsAddress():
		r.planAddresses(p.set.name, p.Class)
	}
}

func (r *response) planAddresses(host *ownedName, class wire.Class) {
	ifc, families := r.segment.iface, 0
	for _, kind := range [...]wire.Type{wire.TypeA, wire.TypeAAAA} {
		planned := 0
		for address := range host.set(kind, class).liveOn(ifc) {
			r.planRecord(address)
			planned = 1
		}
		families += planned
	}
	if families == 1 && !r.legacy {
		if denial := r.engine.denial(host, ifc); denial != nil {
			r.planRecord(denial)
		}
	}
}

func (r *response) planRecord(p *presence) {
	if p.packedIn == r.stamp || p.plannedIn == r.stamp || sizeAfterName(p.Record) > r.limit {
		return
	}
	if r.multicast() {
		for member := range p.sentWith {
			// An announcement is owed in the answer section, and is on its way.
			if out := &member.out[r.segment.family]; out.reason > asAnswer || out.sentWithin(multicastInterval, r.engine.now) {
				return
			}
		}
	}
	p.plannedIn, r.additional = r.stamp, append(r.additional, p)
	r.reserved += sizeAfterName(p.Record)
}

// writeAdditional adds each planned set that fits whole.
func (r *response) writeAdditional(limit int) {
	b := &r.engine.builder
	b.Limit = limit
	for _, p := range r.additional {
		if p.packedIn == r.stamp {
			continue
		}
		mark, whole := b.Mark(), true
		for member := range p.sentWith {
			whole = whole && r.write(wire.Additional, member)
		}
		if !whole {
			b.Rewind(mark)
			continue
		}
		for member := range p.sentWith {
			r.packed(member)
		}
	}
}
