package offlink

import (
	"net/netip"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// Reach says which addresses a client can use (§5.5.2).
type Reach uint8

// The reaches, from the widest.
const (
	// Everything suppresses no record.
	Everything Reach = iota
	// Routable leaves out link-local and loopback addresses.
	Routable
	// Public leaves out private and unique local addresses too.
	Public
)

func (r Reach) includes(addr netip.Addr) bool {
	return r == Everything || addr.IsGlobalUnicast() && (r == Routable || !addr.IsPrivate())
}

// verdict is whether a record is of use. Of several ways to a service, the best counts.
type verdict uint8

const (
	unusable verdict = iota
	// doubtful is a host that has nothing usable in one address family, and is silent about the other.
	doubtful
	unknown
	usable
	verdicts
)

// These bound the work that one record from the link can cause.
const (
	maxAliases   = 8
	maxTargets   = 4  // SRV records of one instance
	maxAddresses = 64 // of one host and family
)

// judge tells from one interface's cache whether records lead to a usable address (§5.5.2).
// Each verdict comes with its grounds: the questions whose answers could change it.
type judge struct {
	link  discovery.Rationed
	iface int
	reach Reach
}

func (j judge) record(r wire.Record) (verdict, []wire.Question) {
	if j.reach == Everything {
		return usable, nil
	}
	if addr, ok := r.Addr(); ok && !j.reach.includes(addr) {
		return unusable, nil
	}
	if srv, ok := r.SRV(); ok && srv.Target.Within(discovery.LocalDomain) {
		return j.host(srv.Target)
	}
	if instance, ok := instanceOf(r); ok {
		return j.set(question(instance, wire.TypeSRV), maxTargets, maxAliases)
	}
	return usable, nil
}

// instanceOf returns the service on the link that a PTR record lists.
func instanceOf(r wire.Record) (wire.Name, bool) {
	target, _ := r.Target()
	return target, r.Type == wire.TypePTR && serviceDepth(target) == instanceDepth
}

func (j judge) host(name wire.Name) (verdict, []wire.Question) {
	v4, grounds4 := j.set(question(name, wire.TypeA), maxAddresses, maxAliases)
	if v4 == usable {
		return v4, grounds4
	}
	v6, grounds6 := j.set(question(name, wire.TypeAAAA), maxAddresses, maxAliases)
	switch {
	case v6 == usable:
		return v6, grounds6
	case v4 != v6:
		v4 = doubtful
	}
	return v4, append(grounds4, grounds6...)
}

func (j judge) set(q wire.Question, most, aliases int) (verdict, []wire.Question) {
	best, grounds, seen := unusable, []wire.Question{q}, 0
	for c := range j.link.Cached(q, j.iface) {
		if seen++; c.Kind == mdns.Denied || seen > most {
			break
		}
		if c.Record.Type == wire.TypeCNAME {
			v, further := j.alias(q, c.Record, most, aliases)
			return v, append(further, q)
		}
		v, further := j.record(c.Record)
		if v == usable {
			return v, append(further, q)
		}
		best, grounds = max(best, v), append(grounds, further...)
	}
	if seen == 0 {
		best = unknown
	}
	return best, grounds
}

func (j judge) alias(q wire.Question, alias wire.Record, most, aliases int) (verdict, []wire.Question) {
	switch q.Name, _ = alias.Target(); {
	case !q.Name.Within(discovery.LocalDomain):
		return usable, nil
	case aliases == 0:
		return unusable, nil
	}
	return j.set(q, most, aliases-1)
}
