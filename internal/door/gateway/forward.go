package gateway

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// forward takes a step through the upstream servers.
func (r *request) forward(ctx context.Context) error {
	query := &wire.Message{Flags: r.flags, Questions: []wire.Question{{Name: r.name, Type: r.kind, Class: r.class}}}
	query.SetEDNS(wire.EDNS{DO: r.dnssecOK})
	r.gateway.counters.forwarded.Add(1)
	reply, err := r.gateway.upstream.exchange(ctx, query)
	if err != nil {
		return err
	}
	if code := reply.RCode(); code >= wire.RCodeBadVers { // those are about one hop
		return fmt.Errorf("the server answers %v", code)
	}
	if aliases, target := r.leadToLink(reply.Answers); aliases != nil {
		r.keepAliases(reply, aliases)
		r.follow(target)
		return nil
	}
	if r.steps == 0 {
		r.reply.flags = reply.Flags & wire.FlagAD
	}
	r.reply.rcode = reply.RCode()
	r.reply.answers, r.reply.authority = append(r.reply.answers, reply.Answers...), append(r.reply.authority, reply.Authority...)
	for _, record := range reply.Additional {
		switch last := len(r.reply.related) - 1; {
		case record.Type.IsMeta():
		case last >= 0 && r.reply.related[last][0].SameSet(record):
			r.reply.related[last] = append(r.reply.related[last], record)
		default:
			r.reply.related = append(r.reply.related, []wire.Record{record})
		}
	}
	r.done = true
	return nil
}

// leadToLink returns the aliases, if there are any, that end at a name in local. or in a link's zone.
// A server has no say about such a name, whatever else its reply holds.
func (r *request) leadToLink(answers []wire.Record) (aliases []wire.Record, target wire.Name) {
	for target = r.name; len(aliases) < maxAliases && r.kind != wire.TypeCNAME && r.kind != wire.TypeANY; {
		i := slices.IndexFunc(answers, func(record wire.Record) bool { return record.Type == wire.TypeCNAME && record.Name.Equal(target) })
		if i < 0 {
			break
		}
		aliases = append(aliases, answers[i])
		if target, _ = answers[i].Target(); r.gateway.zoneOf(r.settings, target) != nil {
			return aliases, target
		}
	}
	return nil, wire.Name{}
}

// keepAliases takes the aliases from a server's reply, with what a client needs to validate
// them: their signatures, any DNAME behind them, and a wildcard's proof. RFC 4035 §3.1.3.3.
func (r *request) keepAliases(reply *wire.Message, aliases []wire.Record) {
	for _, record := range reply.Answers {
		if kind := subjectType(record); slices.ContainsFunc(aliases, func(alias wire.Record) bool {
			return kind == wire.TypeCNAME && alias.Name.Equal(record.Name) || kind == wire.TypeDNAME && alias.Name.Within(record.Name)
		}) {
			r.reply.answers = append(r.reply.answers, record)
		}
	}
	for _, record := range reply.Authority {
		if kind := subjectType(record); kind == wire.TypeNSEC || kind == wire.TypeNSEC3 {
			r.reply.authority = append(r.reply.authority, record)
		}
	}
}

// subjectType is a record's type or, for a signature, the type that it covers. RFC 4034 §3.1.1.
func subjectType(r wire.Record) wire.Type {
	if r.Type == wire.TypeRRSIG && len(r.Data) >= 2 {
		return wire.Type(binary.BigEndian.Uint16([]byte(r.Data[:2])))
	}
	return r.Type
}
