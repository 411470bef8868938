package authority

import (
	"slices"

	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

// proofs are the nodes whose NSEC or NSEC3 records go in the authority
// section, once the answer section is complete.
type proofs struct {
	// Each alias may need one, and the end of the chain three.
	nodes [maxAliases + 3]zone.Node
	count int
}

func (p *proofs) add(node zone.Node) {
	if node.Exists() && !slices.Contains(p.nodes[:p.count], node) {
		p.nodes[p.count] = node
		p.count++
	}
}

func (r *response) addProofs() {
	for _, node := range r.proofs.nodes[:r.proofs.count] {
		r.require(wire.Authority, node.Name(), node, node.Set(wire.TypeNSEC))
		r.require(wire.Authority, node.Name(), node, node.Set(wire.TypeNSEC3))
	}
}

func (r *response) wantsProof() bool { return r.x.EDNS.DO && r.zone.Signed() }

// witness adds the record that matches a name or covers it.
func (r *response) witness(name wire.Name) {
	if r.zone.UsesNSEC3() {
		node, _ := r.zone.NSEC3(name)
		r.proofs.add(node)
	} else {
		r.proofs.add(r.zone.NSEC(name))
	}
}

// proveNoName shows that neither a name nor a wildcard for it exists. RFC 4035 §3.1.3.2, RFC 5155 §7.2.2.
func (r *response) proveNoName(name, encloser wire.Name) {
	if !r.wantsProof() {
		return
	}
	if r.zone.UsesNSEC3() {
		encloser = r.proveEncloser(name, encloser)
	} else {
		r.witness(name)
	}
	var scratch [2 + wire.MaxName + 1]byte
	wildcard, _, _ := wire.CutName(r.x.Keep(encloser.AppendWire(append(scratch[:0], 1, '*'))))
	r.witness(wildcard)
}

// proveNoData shows that a name lacks the type asked. RFC 4035 §3.1.3.1, §3.1.3.4; RFC 5155 §7.2.3 to §7.2.5, §7.2.7.
func (r *response) proveNoData(name wire.Name, match zone.Match) {
	switch {
	case !r.wantsProof():
	case !r.zone.UsesNSEC3():
		r.witness(name)
		r.witness(match.Node.Name())
	case match.Outcome == zone.Wildcard:
		r.proveEncloser(name, match.Node.Name().Parent())
		r.witness(match.Node.Name())
	default:
		r.proveEncloser(name, name)
	}
}

// proveExpansion shows that no closer name kept a wildcard from matching. RFC 4035 §3.1.3.3, RFC 5155 §7.2.6.
func (r *response) proveExpansion(name, encloser wire.Name) {
	switch {
	case !r.wantsProof():
	case r.zone.UsesNSEC3():
		r.witness(nextCloser(name, encloser))
	default:
		r.witness(name)
	}
}

// proveEncloser adds the NSEC3 of the nearest name from start upward that has
// one (opt-out leaves some without), and the one that covers the step from
// there toward name. It returns that closest provable encloser. RFC 5155 §7.2.1.
func (r *response) proveEncloser(name, start wire.Name) wire.Name {
	encloser := start
	node, matches := r.zone.NSEC3(encloser)
	for !matches && encloser.Size() > r.zone.Origin().Size() {
		encloser = encloser.Parent()
		node, matches = r.zone.NSEC3(encloser)
	}
	if r.proofs.add(node); encloser.Size() < name.Size() {
		r.witness(nextCloser(name, encloser))
	}
	return encloser
}

// nextCloser is the ending of a name that is one label longer than its encloser. RFC 5155 §1.3.
func nextCloser(name, encloser wire.Name) wire.Name {
	for name.Parent().Size() > encloser.Size() {
		name = name.Parent()
	}
	return name
}
