package gateway

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/offlink"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/wire"
)

const (
	maxAliases = 8
	// provisionalTTL has a cache come back soon for a list that may be about to grow.
	provisionalTTL = 1
)

var errAliases = errors.New("the aliases loop, or are too many")

// request is one query on its way to a reply. Each alias takes it a step further,
// and may lead from a link to the upstream servers or back.
type request struct {
	gateway  *Gateway
	settings *settings
	client   netip.Addr
	trusted  bool
	// recursive is set if the client both may and wants to have other names looked up.
	recursive bool
	flags     wire.Flags // the client's
	dnssecOK  bool

	name  wire.Name
	kind  wire.Type
	class wire.Class
	zone  *zone // of name
	steps int
	done  bool
	reply reply
}

// ServeDNS implements [dnsserver.Handler].
func (g *Gateway) ServeDNS(x *dnsserver.Exchange) {
	q, s := x.Question(), g.settings.Load()
	g.counters.queries.Add(1)
	if g.upstream.isProbe(q.Name) {
		x.FailBecause(wire.RCodeRefused, dnsserver.Prohibited)
		return
	}
	r := &request{
		gateway: g, settings: s, client: x.Client.Addr(), trusted: g.trusts(s, x.Client.Addr(), x.Now),
		flags: x.Request.Flags, dnssecOK: x.EDNS.DO, name: q.Name.Clone(), kind: q.Type, class: q.Class,
	}
	r.zone = g.zoneOf(s, r.name)
	if r.trusted && !s.NoForwarding {
		x.Flags, r.recursive = x.Flags|wire.FlagRA, r.flags.Has(wire.FlagRD)
	}
	if r.recursive && r.kind == wire.TypeDS && r.zone != nil && r.zone.link != nil && r.name.Equal(r.zone.apex) {
		r.zone = nil // that record is the parent's. RFC 4035 §3.1.4.1.
	}
	if !r.admit(x) {
		return
	}
	if r.runFromCache() {
		g.write(x, &r.reply)
		return
	}
	x.Later(func(ctx context.Context, x *dnsserver.Exchange) {
		for done := false; !done; done = r.runFromCache() {
			if err := r.await(ctx); err != nil {
				r.fail(err)
			}
		}
		g.write(x, &r.reply)
	})
}

// admit makes the reply itself if the request is not one to answer.
func (r *request) admit(x *dnsserver.Exchange) bool {
	switch {
	case !r.trusted && !r.zone.admits(r.client):
		r.gateway.noteRefusal(r.client, x.Now)
		x.FailBecause(wire.RCodeRefused, dnsserver.Prohibited)
	case r.flags.Opcode() != wire.OpcodeQuery, r.kind.IsMeta() && r.kind != wire.TypeANY: // §6.1, §6.4
		x.FailBecause(wire.RCodeRefused, dnsserver.NotSupported)
	case r.zone == nil && !r.recursive, r.zone != nil && r.class != wire.ClassIN && r.class != wire.ClassANY:
		x.FailBecause(wire.RCodeRefused, dnsserver.NotAuthoritative)
	default:
		if r.zone != nil {
			x.Flags |= wire.FlagAA
		}
		return true
	}
	return false
}

// wantsTypes is true of a question about what types a name has.
func (r *request) wantsTypes() bool { return r.kind == wire.TypeNSEC || r.kind == wire.TypeNSEC3 }

func (r *request) linkQuery() (offlink.Query, bool) {
	q, ok := r.zone.query(r.settings, r.client, r.name, r.kind)
	if r.wantsTypes() {
		q.Type, q.Whole = wire.TypeANY, true // §5.5.3
	}
	return q, ok && !isStructural(q.Type)
}

// runFromCache goes as far as it can without waiting, and reports whether that is to the end.
func (r *request) runFromCache() bool {
	for !r.done {
		if r.zone == nil || !r.fromCache() {
			return false
		}
	}
	return true
}

// fromCache takes a step, if that needs no waiting.
func (r *request) fromCache() bool {
	records, isOurs := r.gateway.administrative(r.settings, r.zone, r.name)
	q, onLink := r.linkQuery()
	if isOurs || !onLink {
		r.conclude(records)
		return true
	}
	answer, known := r.gateway.finder.Known(q)
	if known {
		r.take(answer)
	}
	return known
}

// await takes a step that needs the link or the servers.
func (r *request) await(ctx context.Context) error {
	g, room := r.gateway, &r.gateway.forLink
	if r.zone == nil {
		room = &g.forUpstream
	}
	if !room.enter() {
		return errCrowded
	}
	defer room.leave()
	if r.zone == nil {
		return r.forward(ctx)
	}
	q, _ := r.linkQuery()
	answer, err := g.finder.Ask(ctx, q)
	if err != nil {
		return err
	}
	r.take(answer)
	return nil
}

func (r *request) fail(err error) { r.reply.err, r.done = err, true }

// take puts the link's answer in the reply.
func (r *request) take(answer offlink.Answer) {
	ttl := uint32(maxTTL)
	if answer.Provisional {
		ttl = provisionalTTL
	}
	for _, set := range answer.Related {
		if owner, ok := r.zone.rename(set[0].Name, set[0].Type.IsAddress()); ok {
			r.reply.related = append(r.reply.related, r.export(set, owner, maxTTL))
		}
	}
	r.conclude(r.export(answer.Records, r.name, ttl))
}

// export gives all the records one TTL, as the members of a set must have. RFC 2181 §5.2.
func (r *request) export(records []wire.Record, owner wire.Name, ttl uint32) []wire.Record {
	exported := make([]wire.Record, 0, len(records))
	for _, record := range records {
		if record, ok := r.zone.export(record, owner); ok {
			exported, ttl = append(exported, record), min(ttl, record.TTL)
		}
	}
	for i := range exported {
		exported[i].TTL = ttl
	}
	return exported
}

// conclude picks the answers from among records of the name.
func (r *request) conclude(records []wire.Record) {
	var answers []wire.Record
	switch {
	case len(records) == 0:
	case r.kind == wire.TypeNSEC:
		if record, ok := nsec(r.name, records); ok {
			answers = append(answers, record)
		}
	case r.kind == wire.TypeNSEC3: // it has another owner, so it is no answer
		if record, ok := nsec3(r.zone.apex, r.name, records); ok {
			r.reply.authority = append(r.reply.authority, record)
		}
	default:
		answers = slices.DeleteFunc(slices.Clone(records), func(record wire.Record) bool { return r.kind != wire.TypeANY && record.Type != r.kind })
		if len(answers) == 0 && records[0].Type == wire.TypeCNAME {
			r.reply.answers = append(r.reply.answers, records[0])
			target, _ := records[0].Target()
			r.follow(target)
			return
		}
	}
	r.reply.answers, r.done = append(r.reply.answers, answers...), true
	if len(answers) == 0 { // never NXDOMAIN, since names below it may exist (§5.6)
		r.reply.authority = slices.Insert(r.reply.authority, 0, r.zone.soa)
	}
}

// follow goes on to an alias's target, if the client could have asked for that itself.
func (r *request) follow(target wire.Name) {
	r.name, r.zone = target, r.gateway.zoneOf(r.settings, target)
	r.done = r.zone == nil && !r.recursive || !r.trusted && !r.zone.admits(r.client)
	if r.steps++; r.steps > maxAliases {
		r.fail(errAliases)
	}
}
