package authority

import (
	"slices"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

// maxAliases ends a chain of CNAME and DNAME records. The client can take it up from there.
const maxAliases = 16

// response is the answer to one query as it is put together. RFC 1034 §4.3.2.
type response struct {
	x      *dnsserver.Exchange
	zone   *zone.Zone // the one that the chain has come to
	asked  wire.Type
	proofs proofs

	overflowed bool // something that must be there did not fit
}

func (c *catalog) query(x *dnsserver.Exchange) {
	q := x.Question()
	s := c.zoneFor(q.Name, q.Type)
	if s == nil || q.Class != wire.ClassIN && q.Class != wire.ClassANY {
		x.FailBecause(wire.RCodeRefused, dnsserver.NotAuthoritative)
		return
	}
	r := response{x: x, zone: s.data.Load(), asked: q.Type}
	if r.zone == nil {
		x.FailBecause(wire.RCodeServFail, dnsserver.NotReady)
		return
	}
	x.Flags |= wire.FlagAA
	if r.follow(c, q.Name); r.overflowed {
		x.Truncate()
	}
}

// follow answers for a name, and for each that an alias leads to in our zones.
func (r *response) follow(c *catalog, name wire.Name) {
	var names [maxAliases]wire.Name
	var redirections [maxAliases]zone.Node
	for hop := range maxAliases {
		match := r.zone.Find(name)
		if hop == 0 {
			r.x.Subject = match.Node.Name()
		}
		names[hop] = name
		var aliased bool
		if match.Outcome == zone.Redirected {
			name, aliased = r.redirect(name, match.Node, slices.Contains(redirections[:hop], match.Node))
			redirections[hop] = match.Node
		} else {
			name, aliased = r.answer(name, match, hop == 0, c.MinimalResponses)
		}
		if !aliased {
			return
		}
		s := c.zoneFor(name, r.asked)
		if s == nil || slices.ContainsFunc(names[:hop+1], name.Equal) {
			break
		}
		if r.zone = s.data.Load(); r.zone == nil {
			break
		}
	}
	r.addProofs()
}

// answer finishes the response, unless the name is an alias for another.
func (r *response) answer(name wire.Name, match zone.Match, first, minimal bool) (target wire.Name, aliased bool) {
	node := match.Node
	switch {
	case match.Outcome == zone.Missing:
		r.x.RCode = wire.RCodeNXDomain // of the chain's last name. RFC 6604 §3.
		r.proveNoName(name, node.Name())
		r.deny(first)
		return name, false
	case match.Outcome == zone.Delegated && (r.asked != wire.TypeDS || !name.Equal(node.Name())):
		if first {
			r.x.Flags &^= wire.FlagAA
		}
		r.refer(node)
		return name, false
	}

	set := r.choose(node)
	if set.Empty() {
		r.proveNoData(name, match)
		r.deny(first)
		return name, false
	}
	r.require(wire.Answer, name, node, set)
	if match.Outcome == zone.Wildcard {
		r.proveExpansion(name, node.Name().Parent())
	}
	if set.Type != r.asked && r.asked != wire.TypeANY {
		return set.First(name).Target()
	}
	if r.addProofs(); !minimal {
		r.addHosts(set)
	}
	return name, false
}

// choose returns the set that answers the question, or else the node's CNAME.
func (r *response) choose(node zone.Node) zone.Set {
	if r.asked == wire.TypeANY { // one set will do. RFC 8482 §4.1.
		for set := range node.Sets() {
			if set.Type != wire.TypeRRSIG && set.Type != wire.TypeNSEC {
				return set
			}
		}
	}
	if set := node.Set(r.asked); !set.Empty() {
		return set
	}
	return node.Set(wire.TypeCNAME)
}

// redirect adds a DNAME, unless the answer has it already, and the CNAME that it implies. RFC 6672 §3.1, §3.2.
func (r *response) redirect(name wire.Name, node zone.Node, repeated bool) (target wire.Name, aliased bool) {
	owner, set := ancestor(name, node.Name().Size()), node.Set(wire.TypeDNAME)
	if !repeated {
		r.require(wire.Answer, owner, node, set)
	}
	dname := set.First(owner)
	var scratch [2 * wire.MaxName]byte
	joined := name.AppendWire(scratch[:0])[:name.Size()-owner.Size()]
	joined = append(joined, dname.Data...)
	if len(joined) > wire.MaxName {
		r.x.RCode = wire.RCodeYXDomain // RFC 6672 §2.2
	} else {
		cname := wire.Record{Name: name, Type: wire.TypeCNAME, Class: wire.ClassIN, TTL: dname.TTL, Data: r.x.Keep(joined)}
		r.overflowed = r.overflowed || !r.x.Add(wire.Answer, cname)
		if r.asked != wire.TypeCNAME {
			return cname.Target()
		}
	}
	r.addProofs()
	return name, false
}

// deny adds the SOA, whose TTL is how long the denial may be cached. RFC 2308 §3.
func (r *response) deny(first bool) {
	origin, apex := r.zone.Origin(), r.zone.Apex()
	if first && r.x.RCode == wire.RCodeNXDomain {
		r.x.Subject = origin
	}
	soa := apex.Set(wire.TypeSOA)
	data := soa.First(origin).Data
	minimum := data.Uint32(len(data) - 4)
	r.overflowed = r.overflowed || !r.add(wire.Authority, r.asAsked(origin), apex, soa, minimum)
	r.addProofs()
}

// refer sends the client to a child zone. RFC 1034 §4.3.2, step 3b; RFC 4035 §3.1.4.
func (r *response) refer(cut zone.Node) {
	owner, servers := r.asAsked(cut.Name()), cut.Set(wire.TypeNS)
	r.require(wire.Authority, owner, zone.Node{}, servers)
	if ds := cut.Set(wire.TypeDS); ds.Empty() {
		r.proveNoData(owner, zone.Match{Outcome: zone.Exact, Node: cut})
	} else if r.wantsProof() {
		r.require(wire.Authority, owner, cut, ds)
	}
	r.addProofs()
	r.addGlue(owner, servers)
}

// asAsked spells a name as the question does if it can, so that it is compressed.
func (r *response) asAsked(name wire.Name) wire.Name {
	if spelt := ancestor(r.x.Question().Name, name.Size()); spelt.Equal(name) {
		return spelt
	}
	return name
}

// ancestor returns the longest ending of a name that is no longer than size.
func ancestor(name wire.Name, size int) wire.Name {
	for name.Size() > size {
		name = name.Parent()
	}
	return name
}
