package gateway

import (
	"context"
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
		r.reply.answers = append(r.reply.answers, aliases...)
		r.follow(target)
		return nil
	}
	if r.steps == 0 {
		r.reply.flags = reply.Flags & wire.FlagAD
	}
	r.reply.rcode, r.reply.answers, r.reply.authority = reply.RCode(), append(r.reply.answers, reply.Answers...), reply.Authority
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

// leadToLink returns the aliases, if there are any, that end at a name in Multicast DNS.
// A server has no say about such a name, whatever else its reply holds.
func (r *request) leadToLink(answers []wire.Record) (aliases []wire.Record, target wire.Name) {
	for target = r.name; len(aliases) < maxAliases && r.kind != wire.TypeCNAME && r.kind != wire.TypeANY; {
		i := slices.IndexFunc(answers, func(record wire.Record) bool { return record.Type == wire.TypeCNAME && record.Name.Equal(target) })
		if i < 0 {
			break
		}
		aliases = append(aliases, answers[i])
		if target, _ = answers[i].Target(); r.gateway.upstream.resolver().IsMulticast(target) {
			return aliases, target
		}
	}
	return nil, wire.Name{}
}
