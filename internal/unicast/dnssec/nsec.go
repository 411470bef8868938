package dnssec

import "github.com/hail/hail/internal/wire"

// nsec says which types one name has, and that no name lies between it and the next. RFC 4034 §4.
type nsec struct {
	owner, next wire.Name
	types       wire.TypeBitmap
}

type nsecChain []nsec

func (c *nsecChain) add(r wire.Record) {
	if types, ok := r.NSECTypes(); ok {
		next, _, _ := wire.CutName(r.Data)
		*c = append(*c, nsec{r.Name, next, types})
	}
}

func (n nsec) covers(name wire.Name) bool {
	if compare(n.owner, name) >= 0 || name.Within(n.owner) && endsZone(n.types) {
		return false
	}
	if last := compare(n.next, n.owner) <= 0; last { // and so next is the apex
		return name.Within(n.next)
	}
	return compare(name, n.next) < 0
}

func (c nsecChain) about(name wire.Name) (state presence, types wire.TypeBitmap) {
	for _, n := range c {
		switch {
		case n.owner.Equal(name):
			return exists, n.types
		case !n.covers(name):
		case n.next.Within(name): // an empty non-terminal has no NSEC of its own. RFC 4592 §2.2.2.
			state = exists
		case state == unknown:
			state = absent
		}
	}
	return state, types
}

func (c nsecChain) closestEncloser(name wire.Name) (wire.Name, bool) {
	if state, _ := c.about(name); state != absent {
		return wire.Name{}, false
	}
	var encloser wire.Name
	for _, n := range c {
		for _, neighbour := range []wire.Name{n.owner, n.next} {
			if shared := commonAncestor(name, neighbour); n.covers(name) && below(shared, encloser) {
				encloser = shared
			}
		}
	}
	return encloser, true
}
