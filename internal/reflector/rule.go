package reflector

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Rule lets what is offered on one link be found on another.
type Rule struct {
	// From and To are interface names or shell patterns.
	From, To string
	BothWays bool
	// Types are names such as _ipp._tcp.local. Their instances cross, with the addresses of their hosts.
	Types []wire.Name
	// Hosts are names in local. whose addresses cross.
	Hosts              []wire.Name
	AllTypes, AllHosts bool
}

func (rule *Rule) joins(from, to *side) bool {
	return from != to && (from.matches(rule.From) && to.matches(rule.To) || rule.BothWays && from.matches(rule.To) && to.matches(rule.From))
}

// route is all that the rules let from one side to another. Records follow it, and questions go against it.
type route struct {
	from, to           *side
	types, hosts       map[wire.Key]bool
	allTypes, allHosts bool
}

// newRoute returns nil if no rule joins the sides.
func newRoute(rules []Rule, from, to *side) *route {
	var rt *route
	for _, rule := range rules {
		if !rule.joins(from, to) {
			continue
		}
		if rt == nil {
			rt = &route{from: from, to: to, types: map[wire.Key]bool{}, hosts: map[wire.Key]bool{}}
		}
		rt.allTypes, rt.allHosts = rt.allTypes || rule.AllTypes, rt.allHosts || rule.AllHosts
		for _, t := range rule.Types {
			rt.types[t.Key()] = true
		}
		for _, host := range rule.Hosts {
			rt.hosts[host.Key()] = true
		}
	}
	return rt
}

// connect works out the routes afresh, and drops whatever they no longer call for.
func (r *Reflector) connect() {
	var wereDestinations []*side
	for _, s := range r.sides {
		if len(s.incoming) > 0 {
			wereDestinations = append(wereDestinations, s)
		}
		s.incoming, s.outgoing = nil, nil
	}
	for _, from := range r.sides {
		for _, to := range r.sides {
			if rt := newRoute(r.settings.Rules, from, to); rt != nil {
				from.outgoing, to.incoming = append(from.outgoing, rt), append(to.incoming, rt)
			}
		}
	}
	for _, s := range r.sides {
		if !slices.Contains(wereDestinations, s) {
			r.doubtNames(s)
		}
		r.pruneServices(s)
	}
	for _, s := range r.sides {
		r.pruneReplicas(s)
	}
}

func (rt *route) allowsType(t wire.Name) bool { return rt.allTypes || wire.Lookup(rt.types, t) }

// allowsHost reports whether the host is named by a rule, or offers a service that crosses.
func (rt *route) allowsHost(host wire.Name) bool {
	if rt.allHosts || wire.Lookup(rt.hosts, host) {
		return true
	}
	for t := range wire.Lookup(rt.from.offers, host) {
		if rt.allTypes || rt.types[t] {
			return true
		}
	}
	return false
}

// allows reports whether records about the subject may cross.
func (rt *route) allows(about subject) bool {
	if about.role == host {
		return rt.allowsHost(about.name)
	}
	return about.role != unrelated && rt.allowsType(about.serviceType)
}

// allowsQuestion reports whether an answer to q could cross.
func (rt *route) allowsQuestion(q wire.Question) bool {
	switch about := subjectOfName(q.Name); about.role {
	case typeList:
		return q.Accepts(wire.TypePTR, wire.ClassIN) && (rt.allTypes || len(rt.types) > 0)
	case instanceList:
		return q.Accepts(wire.TypePTR, wire.ClassIN) && rt.allows(about)
	case instance:
		return (q.Class == wire.ClassIN || q.Class == wire.ClassANY) && rt.allows(about)
	case host:
		return (q.Accepts(wire.TypeA, wire.ClassIN) || q.Accepts(wire.TypeAAAA, wire.ClassIN)) && rt.allows(about)
	}
	return false
}
