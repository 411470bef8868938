package mdns

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

const (
	legacyTTL    = 10  // seconds, §6.7
	classicLimit = 512 // bytes, RFC 1035 §4.2.1
	optSize      = 1 + wire.RecordOverhead
)

// answerLegacy replies to a conventional resolver as a DNS server would: at
// once and in one packet, with its ID and question (§6.7).
//
// There is no TCP to fall back on, so a resolver that states no size gets as
// many answers as the link carries. Only the additional records keep to 512 bytes.
func (e *Engine) answerLegacy(a *arrival) {
	if !slices.ContainsFunc(e.candidates, func(c candidate) bool { return c.unicast }) {
		return
	}
	r := &e.response
	*r = response{route: a.replyRoute(), engine: e, legacy: true, limit: a.segment.limit(), additional: r.additional}
	loneLimit, additionalLimit := maxPayload, min(classicLimit, r.limit)
	opt := slices.IndexFunc(a.Additional, func(r wire.Record) bool { return r.Type == wire.TypeOPT })
	if opt >= 0 {
		loneLimit = min(max(int(a.Additional[opt].Class), classicLimit), maxPayload) - optSize // RFC 6891 §6.2.3
		r.limit = min(r.limit-optSize, loneLimit)
		additionalLimit = r.limit
	}

	r.startPacket(wire.Unicast) // which leaves SRV targets uncompressed (§18.14)
	b, flags := &e.builder, responseFlags|a.Flags&wire.FlagRD
	for _, q := range a.Questions {
		if q.UnicastResponse {
			q.Class |= 0x8000 // the question goes back exactly as it came
		}
		if !b.Question(q) {
			return
		}
	}
	for _, c := range e.candidates {
		b.Limit = r.limit
		if r.answers == 0 {
			b.Limit = loneLimit // §17
		}
		if !r.write(wire.Answer, c.presence) {
			flags |= wire.FlagTC // §18.5
			break
		}
		r.answers++
		r.packed(c.presence)
		r.plan(c.presence)
	}
	r.writeAdditional(additionalLimit)
	if opt >= 0 {
		addAlone(b, wire.Additional, wire.Record{Type: wire.TypeOPT, Class: wire.Class(a.segment.limit())})
	}
	e.sendPacket(r.route, a.ID, flags)
}
