package dnssec

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// rrset is the records of one name and type in one section, with their signatures.
type rrset struct {
	setKey
	name       wire.Name
	records    []wire.Record
	signatures []signature

	result Result
	// Once the set is secure:
	signer wire.Name
	ttl    uint32 // the longest that it may be believed
	// expanded says that the set was made from the wildcard below encloser.
	expanded bool
	encloser wire.Name
}

type setKey struct {
	owner wire.Key
	kind  wire.Type
	class wire.Class
}

// keyOf files a signature with the set that it covers.
func keyOf(r wire.Record) setKey {
	if sig, ok := parseSignature(r); ok {
		r.Type = sig.covered
	}
	return setKey{r.Name.Key(), r.Type, r.Class}
}

// section is the sets of one section, in their order.
type section []*rrset

func group(records []wire.Record) section {
	var sets section
	index := map[setKey]*rrset{}
	for _, r := range records {
		key := keyOf(r)
		if index[key] == nil {
			index[key] = &rrset{setKey: key, name: r.Name}
			sets = append(sets, index[key])
		}
		if sig, ok := parseSignature(r); ok {
			index[key].signatures = append(index[key].signatures, sig)
		} else {
			index[key].records = append(index[key].records, r)
		}
	}
	return slices.DeleteFunc(sets, func(s *rrset) bool { return len(s.records) == 0 })
}

func (s section) find(name wire.Name, kind wire.Type) *rrset {
	return s.first(func(set *rrset) bool { return set.kind == kind && set.name.Equal(name) })
}

// redirection finds a DNAME that rewrites name. RFC 6672 §2.2.
func (s section) redirection(name wire.Name) *rrset {
	return s.first(func(set *rrset) bool { return set.kind == wire.TypeDNAME && below(name, set.name) })
}

func (s section) first(wanted func(*rrset) bool) *rrset {
	for _, set := range s {
		if set.class == wire.ClassIN && wanted(set) {
			return set
		}
	}
	return nil
}

// home is the name whose zone holds the set.
func (s *rrset) home() wire.Name {
	if types, ok := s.records[0].NSECTypes(); ok && isDelegation(types) {
		return s.name.Parent()
	}
	return home(s.name, s.kind)
}

// home is the name whose zone answers a question. DS records lie on the parent's side of a cut.
func home(name wire.Name, kind wire.Type) wire.Name {
	if kind == wire.TypeDS {
		return name.Parent()
	}
	return name
}

func (s *rrset) String() string { return s.name.String() + " " + s.kind.String() }
