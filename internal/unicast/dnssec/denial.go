package dnssec

import "github.com/hail/hail/internal/wire"

// presence is what a zone's NSEC or NSEC3 records say about one name.
type presence uint8

const (
	unknown presence = iota
	exists
	absent
	// optedOut names are not signed, but may exist as unsigned delegations. RFC 5155 §6.
	optedOut
)

// evidence is the validated NSEC records, or the NSEC3 records, of one zone in one reply.
type evidence interface {
	// about also returns the types of a name that exists.
	about(name wire.Name) (presence, wire.TypeBitmap)
	// closestEncloser returns the longest existing ancestor of a name that does not exist.
	closestEncloser(name wire.Name) (wire.Name, bool)
}

// A proof reads evidence. It returns the zero Result if that does not suffice.
type proof func(evidence) Result

// prove tries a proof on what one zone has signed in an authority section.
func (c *check) prove(p proof, zone wire.Name, authority section) Result {
	var plain nsecChain
	hashed := nsec3Chain{zone: zone, check: c}
	for _, set := range authority {
		// A wildcard's NSEC says nothing about the names that it could be expanded to.
		if set.result.Verdict == Secure && set.signer.Equal(zone) && !set.expanded {
			const most = 8 // a name has only one, unless hashes collide
			for _, r := range set.records[:min(len(set.records), most)] {
				plain.add(r)
				hashed.add(r)
			}
		}
	}
	if result := p(plain); result.Verdict != 0 {
		return result
	}
	if result := p(&hashed); result.Verdict != 0 {
		return result
	}
	return hashed.tooCostly
}

func isDelegation(types wire.TypeBitmap) bool {
	return types.Has(wire.TypeNS) && !types.Has(wire.TypeSOA)
}

// endsZone reports whether the names below one with these types are beyond its zone's say. RFC 6840 §4.1.
func endsZone(types wire.TypeBitmap) bool { return isDelegation(types) || types.Has(wire.TypeDNAME) }

// lacks reports whether a name's types show that it has no answer of one type.
func lacks(types wire.TypeBitmap, kind wire.Type) bool {
	switch {
	case kind == wire.TypeANY:
		return types == wire.TypeBitmap{}
	case types.Has(kind) || types.Has(wire.TypeCNAME): // RFC 6840 §4.3
		return false
	}
	return kind == wire.TypeDS || !isDelegation(types) // RFC 6840 §4.4
}

// nonexistent turns what is known of a name that should not exist into a result.
func nonexistent(e evidence, name wire.Name) Result {
	switch state, _ := e.about(name); state {
	case absent:
		return secure
	case optedOut: // RFC 5155 §9.2
		return insecure("%v lies in an NSEC3 opt-out span", name)
	}
	return Result{}
}

// noSuchName proves that neither a name nor a wildcard for it exists. RFC 4035 §5.4, RFC 5155 §8.4.
func noSuchName(name wire.Name) proof {
	return func(e evidence) Result {
		encloser, ok := e.closestEncloser(name)
		if !ok || nonexistent(e, wildcardAt(encloser)).Verdict == 0 {
			return Result{}
		}
		return nonexistent(e, oneBelow(encloser, name))
	}
}

// noData proves that a name, or the wildcard for it, lacks a type. RFC 4035 §5.4, RFC 5155 §8.5 to §8.7.
func noData(name wire.Name, kind wire.Type) proof {
	return func(e evidence) Result {
		if state, types := e.about(name); state == exists && lacks(types, kind) {
			return secure
		}
		encloser, ok := e.closestEncloser(name)
		if !ok {
			return Result{}
		}
		result := nonexistent(e, oneBelow(encloser, name))
		state, types := e.about(wildcardAt(encloser))
		// In an opt-out span the name may be an unsigned delegation, or an empty name above one.
		if state == exists && lacks(types, kind) || result.Verdict == Insecure {
			return result
		}
		return Result{}
	}
}

// noCloserMatch proves that a wildcard was rightly expanded. RFC 4035 §5.3.4, RFC 5155 §8.8.
func noCloserMatch(set *rrset) proof {
	return func(e evidence) Result { return nonexistent(e, oneBelow(set.encloser, set.name)) }
}
