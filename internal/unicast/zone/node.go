package zone

import (
	"encoding/binary"
	"iter"

	"github.com/hail/hail/internal/wire"
)

// Node is a name and its records, packed into one run of bytes:
//
//	node:   size of name (1), name, sets in order of type
//	set:    type (2), size of members (4), members
//	member: TTL (4), size of data (2), data
//
// The zero Node is no name at all. A name that exists only because others lie
// below it has a Node without sets.
type Node struct{ packed wire.Data }

const (
	setHeader    = 6
	memberHeader = 6
)

// appendNode packs records that are distinct and grouped in order of type.
func appendNode(b []byte, name wire.Name, records []wire.Record) []byte {
	b = name.AppendWire(append(b, byte(name.Size())))
	members := 0
	for i, r := range records {
		if i == 0 || r.Type != records[i-1].Type {
			b = append(binary.BigEndian.AppendUint16(b, uint16(r.Type)), 0, 0, 0, 0)
			members = len(b)
		}
		b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(b, r.TTL), uint16(len(r.Data)))
		b = append(b, r.Data...)
		binary.BigEndian.PutUint32(b[members-4:], uint32(len(b)-members))
	}
	return b
}

func newNode(name wire.Name, records []wire.Record) Node {
	return Node{wire.Data(appendNode(nil, name, records))}
}

// Exists reports whether n is a name of the zone.
func (n Node) Exists() bool { return n.packed != "" }

// Name is the node's name as the zone spells it.
func (n Node) Name() wire.Name {
	if !n.Exists() {
		return wire.Name{}
	}
	name, _, _ := wire.CutName(n.packed[1:])
	return name
}

func (n Node) sets() wire.Data {
	if !n.Exists() {
		return ""
	}
	return n.packed[1+int(n.packed[0]):]
}

// Empty reports whether the node has no records.
func (n Node) Empty() bool { return n.sets() == "" }

// Sets yields the node's sets in order of type.
func (n Node) Sets() iter.Seq[Set] {
	return func(yield func(Set) bool) {
		for rest := n.sets(); rest != ""; {
			end := setHeader + int(rest.Uint32(2))
			if !yield(Set{wire.Type(rest.Uint16(0)), rest[setHeader:end]}) {
				return
			}
			rest = rest[end:]
		}
	}
}

// Set returns the records of one type, which may be none.
func (n Node) Set(t wire.Type) Set {
	for set := range n.Sets() {
		if set.Type == t {
			return set
		}
	}
	return Set{Type: t}
}

// Has reports whether the node has records of a type.
func (n Node) Has(t wire.Type) bool { return !n.Set(t).Empty() }

// Records yields all the node's records.
func (n Node) Records() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		name := n.Name()
		for set := range n.Sets() {
			for record := range set.Records(name) {
				if !yield(record) {
					return
				}
			}
		}
	}
}

// Set is the records of one name and type. All of a name's RRSIG records are one Set.
type Set struct {
	Type    wire.Type
	members wire.Data
}

// Empty reports whether the set has no records.
func (s Set) Empty() bool { return s.members == "" }

// Records yields the set's records under an owner of the caller's choice,
// which keeps a question's letter case and stands in for a wildcard.
func (s Set) Records(owner wire.Name) iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		for rest := s; !rest.Empty(); {
			record := rest.First(owner)
			if !yield(record) {
				return
			}
			rest.members = rest.members[memberHeader+len(record.Data):]
		}
	}
}

// First returns the first record of a set that is not empty.
func (s Set) First(owner wire.Name) wire.Record {
	data := s.members[memberHeader : memberHeader+int(s.members.Uint16(4))]
	return wire.Record{Name: owner, Type: s.Type, Class: wire.ClassIN, TTL: s.members.Uint32(0), Data: data}
}

// Covered returns the type that an RRSIG record signs.
func Covered(signature wire.Record) wire.Type { return wire.Type(signature.Data.Uint16(0)) }

// hostAt says where a type's data has the name of a host, whose addresses
// belong in the additional section. RFC 1035 §3.3, RFC 2782, RFC 9460 §4.1.
func hostAt(t wire.Type) (offset int, ok bool) {
	switch t {
	case wire.TypeNS:
		return 0, true
	case wire.TypeMX, wire.TypeSVCB, wire.TypeHTTPS:
		return 2, true
	case wire.TypeSRV:
		return 6, true
	}
	return 0, false
}

// NamesHosts reports whether [Host] finds anything in records of a type.
func NamesHosts(t wire.Type) bool {
	_, ok := hostAt(t)
	return ok
}

// Host returns the host that a record names, such as a mail exchanger.
func Host(r wire.Record) (wire.Name, bool) {
	at, ok := hostAt(r.Type)
	if !ok {
		return wire.Name{}, false
	}
	name, _, err := wire.CutName(r.Data[at:])
	return name, err == nil && !name.IsRoot()
}

// besideCNAME reports whether a type may share its name with a CNAME. RFC 4035 §2.5.
func besideCNAME(t wire.Type) bool {
	return t == wire.TypeRRSIG || t == wire.TypeNSEC || t == wire.TypeKEY
}

// isSingleton reports whether a name may have only one record of a type. RFC 2181 §10.1, RFC 6672 §2.4.
func isSingleton(t wire.Type) bool {
	return t == wire.TypeSOA || t == wire.TypeCNAME || t == wire.TypeDNAME
}
