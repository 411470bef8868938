package dnssec

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// maxAliases bounds a chain of CNAME and DNAME records, and so ends loops.
const maxAliases = 16

// eachSet gives every set its result, and stops at the first that is rejected.
func (c *check) eachSet() Result {
	var synthesized section
	for _, set := range slices.Concat(c.answer, c.authority) {
		switch {
		case set.kind == wire.TypeCNAME && c.answer.redirection(set.name) != nil:
			synthesized = append(synthesized, set)
		case set.kind == wire.TypeNS && len(set.signatures) == 0 && !slices.Contains(c.answer, set):
			// Forwarders add these from their caches, and nothing rests on them.
		default:
			if set.result = c.signedSet(set); set.result.Rejected() {
				return set.result
			}
		}
	}
	for _, set := range slices.Concat(c.answer, c.authority) {
		if set.result.Verdict == Secure && set.expanded {
			proven := c.prove(noCloserMatch(set), set.signer, c.authority)
			set.result = cmp.Or(proven, bogus("%v comes from a wildcard, with no proof that the name does not exist", set))
			if set.result.Rejected() {
				return set.result
			}
		}
	}
	// A CNAME that a server makes from a DNAME is unsigned, and as good as the DNAME. RFC 6672 §5.3.3.
	for _, set := range synthesized {
		dname := c.answer.redirection(set.name)
		want, err := c.redirect(set.name, dname)
		if err != nil || slices.ContainsFunc(set.records, func(r wire.Record) bool { return !target(r).Equal(want) }) {
			return bogus("%v does not follow from %v", set, dname)
		}
		set.result, set.ttl = dname.result, dname.ttl
	}
	return secure
}

// redirect applies a DNAME to a name below it. RFC 6672 §2.2.
func (c *check) redirect(name wire.Name, dname *rrset) (wire.Name, error) {
	if !c.mayHold(dname.name, name) {
		return name, fmt.Errorf("%v has a trust anchor of its own", name)
	}
	return target(dname.records[0]).Prepend(slices.Collect(name.Labels())[:name.LabelCount()-dname.name.LabelCount()]...)
}

func target(alias wire.Record) wire.Name {
	name, _ := alias.Target()
	return name
}

// signedSet checks one set against the zone that claims to have signed it, or
// else shows that it needs no signature.
func (c *check) signedSet(set *rrset) Result {
	home := set.home()
	var result Result
	var tried []wire.Key
	for _, sig := range set.signatures {
		if !c.mayHold(sig.signer, home) || slices.Contains(tried, sig.signer.Key()) {
			continue
		}
		tried = append(tried, sig.signer.Key())
		t := c.trustIn(sig.signer)
		if result = t.Result; result.Verdict == Secure {
			result = c.verify(set, t.zone, t.keys)
		}
		if !result.Rejected() {
			break
		}
	}
	if result.Verdict == 0 {
		if result = c.trustIn(home).Result; result.Verdict == Secure {
			return bogus("%v has no signature from its zone, which is signed", set)
		}
	}
	return result
}

// mayHold reports whether a zone can speak for a name. One above the nearest anchor cannot.
func (c *check) mayHold(zone, name wire.Name) bool {
	anchor, _ := c.nearestAnchor(name)
	return name.Within(zone) && zone.Within(anchor)
}

// followAliases returns the worst result on the way from the question to its answer or denial.
func (c *check) followAliases(q wire.Question, rcode wire.RCode) Result {
	result, name := secure, q.Name
	for range maxAliases {
		if found := c.answerAt(name, q.Type); found.Verdict != 0 {
			if found.Verdict == Secure && rcode == wire.RCodeNXDomain {
				return bogus("%v is said not to exist, but has signed records", name)
			}
			return result.Worst(found)
		}
		if dname := c.answer.redirection(name); dname != nil {
			next, err := c.redirect(name, dname)
			if err != nil {
				return bogus("%v: %w", dname, err)
			}
			result, name = result.Worst(dname.result), next
		} else if cname := c.answer.find(name, wire.TypeCNAME); cname != nil {
			result, name = result.Worst(cname.result), target(cname.records[0])
		} else {
			return result.Worst(c.denial(name, q.Type, rcode))
		}
	}
	return unchecked(fmt.Errorf("the aliases of %v loop, or number more than %d", q.Name, maxAliases-1))
}

// answerAt returns the zero Result if the name has no records of the type asked.
func (c *check) answerAt(name wire.Name, kind wire.Type) (result Result) {
	for _, set := range c.answer {
		if set.class == wire.ClassIN && set.name.Equal(name) && (set.kind == kind || kind == wire.TypeANY) {
			result = result.Worst(set.result)
		}
	}
	return result
}

// denial checks the claim that a name does not exist, or lacks a type.
func (c *check) denial(name wire.Name, kind wire.Type, rcode wire.RCode) Result {
	p, fault := noData(name, kind), bogus("no proof that %v has no %v record", name, kind)
	if rcode == wire.RCodeNXDomain {
		p, fault = noSuchName(name), bogus("no proof that %v does not exist", name)
	}
	home := home(name, kind)
	var tried []wire.Key
	for _, set := range c.authority {
		if set.result.Verdict == Secure && c.mayHold(set.signer, home) && !slices.Contains(tried, set.signer.Key()) {
			tried = append(tried, set.signer.Key())
			if result := c.prove(p, set.signer, c.authority); result.Verdict != 0 {
				return result
			}
		}
	}
	// With no proof, the zone must be unsigned. Its SOA has usually settled that already.
	soa := c.authority.first(func(set *rrset) bool { return set.kind == wire.TypeSOA && c.mayHold(set.name, home) })
	if soa != nil {
		home = soa.name
	}
	if t := c.trustIn(home); t.Verdict != Secure {
		return t.Result
	}
	return fault
}
