package authority

import (
	"math"
	"slices"

	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

const anyTTL = math.MaxUint32

// add adds a whole set or none of it (RFC 2181 §9), with the node's signatures
// for it if the client wants them (RFC 4035 §3.1.1).
func (r *response) add(section wire.Section, owner wire.Name, node zone.Node, set zone.Set, maxTTL uint32) bool {
	before := r.x.Mark()
	put := func(record wire.Record) bool {
		if record.TTL = min(record.TTL, maxTTL); r.x.Add(section, record) {
			return true
		}
		r.x.Rewind(before)
		return false
	}
	for record := range set.Records(owner) {
		if !put(record) {
			return false
		}
	}
	if !r.x.EDNS.DO || set.Empty() {
		return true
	}
	for signature := range node.Set(wire.TypeRRSIG).Records(owner) {
		if zone.Covered(signature) == set.Type && !put(signature) {
			return false
		}
	}
	return true
}

// require adds a set without which the response must be truncated.
func (r *response) require(section wire.Section, owner wire.Name, node zone.Node, set zone.Set) {
	r.overflowed = r.overflowed || !r.add(section, owner, node, set, anyTTL)
}

// addAddresses reports false if some did not fit.
func (r *response) addAddresses(host wire.Name, node zone.Node) bool {
	return r.add(wire.Additional, host, node, node.Set(wire.TypeA), anyTTL) &&
		r.add(wire.Additional, host, node, node.Set(wire.TypeAAAA), anyTTL)
}

// addGlue adds every address that the zone knows for a child's servers. Those
// within the child come first, since nobody can do without them. RFC 9471 §3.
func (r *response) addGlue(child wire.Name, servers zone.Set) {
	for _, within := range [...]bool{true, false} {
		for record := range servers.Records(child) {
			host, _ := zone.Host(record)
			if host.Within(child) == within && !r.addAddresses(host, r.hostNode(host, true)) {
				r.overflowed = r.overflowed || within
				return
			}
		}
	}
}

// addHosts adds the addresses of the hosts that an answer names, as far as they fit. RFC 1034 §4.3.2, step 6.
func (r *response) addHosts(set zone.Set) {
	const maxHosts = 32
	if !zone.NamesHosts(set.Type) {
		return
	}
	added := make([]wire.Name, 0, maxHosts)
	for record := range set.Records(wire.Name{}) {
		host, ok := zone.Host(record)
		if !ok || slices.ContainsFunc(added, host.Equal) {
			continue
		}
		if len(added) == maxHosts || !r.addAddresses(host, r.hostNode(host, set.Type == wire.TypeNS)) {
			return
		}
		added = append(added, host)
	}
}

// hostNode returns the node that has a host's addresses. Below a cut they are only good as glue.
func (r *response) hostNode(host wire.Name, glue bool) zone.Node {
	if !host.Within(r.zone.Origin()) {
		return zone.Node{}
	}
	match := r.zone.Find(host)
	if match.Outcome == zone.Delegated && glue {
		match = r.zone.FindGlue(host)
	}
	if match.Outcome != zone.Exact && match.Outcome != zone.Wildcard {
		return zone.Node{}
	}
	return match.Node
}
