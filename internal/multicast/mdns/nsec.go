package mdns

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// denial returns the NSEC record that lists the name's types on an interface,
// or nil if the name is not ours alone there (§6.1).
func (e *Engine) denial(name *ownedName, ifc *iface) *presence {
	if i := name.denialIndex(ifc); i >= 0 {
		return name.denials[i]
	}
	owned := false
	for c := range name.claimsOn(ifc) {
		if c.probing() {
			return nil
		}
		owned = owned || c.publication.ownsEveryType()
	}
	if !owned {
		return nil
	}

	nsec := wire.Record{Type: wire.TypeNSEC, TTL: OtherTTL, CacheFlush: true}
	var types []wire.Type
	for _, set := range name.sets {
		p := set.anyLiveOn(ifc)
		if p == nil {
			continue
		}
		// The restricted form has no room for such a type, and must not deny it.
		if p.Type > 255 || p.Type == wire.TypeNSEC || !p.CacheFlush {
			return nil
		}
		types = append(types, p.Type)
		nsec.Name, nsec.Class, nsec.TTL = p.Name, p.Class, min(nsec.TTL, p.TTL)
	}
	nsec.Data = wire.NSECData(nsec.Name, wire.NewTypeBitmap(types...))
	p := newPresence(&ownedRecord{Record: nsec, set: &ownedSet{name: name}}, ifc)
	p.live = 1
	name.denials = append(name.denials, p)
	return p
}

// ownsEveryType reports whether the name was won with a probe for ANY, or is
// derived from one of our addresses.
func (p *Publication) ownsEveryType() bool {
	return p.spec.Manner == Probed || p.spec.Manner == KnownUnique && p.name.key.Name().IsReverse()
}

// forgetDenial drops an NSEC record that may no longer be true.
func (e *Engine) forgetDenial(name *ownedName, ifc *iface) {
	if i := name.denialIndex(ifc); i >= 0 {
		name.denials[i].live = 0
		e.cancelOutgoing(name.denials[i])
		name.denials = slices.Delete(name.denials, i, i+1)
	}
}

func (n *ownedName) denialIndex(ifc *iface) int {
	return slices.IndexFunc(n.denials, func(p *presence) bool { return p.iface == ifc })
}
