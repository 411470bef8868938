// Package zone holds the records of a zone of class IN, packed tightly and
// indexed for answering without allocation.
//
// A [Zone] never changes. An [Edit] makes a new one that shares most of the old
// one's memory, so queries and transfers read theirs without a lock.
package zone

import (
	"iter"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Zone is one version of a zone.
type Zone struct {
	apex     Node
	origin   wire.Name
	records  int
	nodes    table[Node]
	children table[int] // for each name that has any, how many lie directly below it
	hasCuts  bool       // may have a delegation or a DNAME

	// hashed holds the owners of NSEC3 records, which are not names of the zone. RFC 5155 §7.2.8.
	hashed []Node
	nsec   chain
	nsec3  hashedChain
}

// Origin is the name at the top of the zone.
func (z *Zone) Origin() wire.Name { return z.origin }

// Apex is the node at the top of the zone.
func (z *Zone) Apex() Node { return z.apex }

// SOARecord returns the zone's SOA record.
func (z *Zone) SOARecord() wire.Record { return z.apex.Set(wire.TypeSOA).First(z.origin) }

// SOA returns the data of the zone's SOA record.
func (z *Zone) SOA() wire.SOA {
	soa, _ := z.SOARecord().SOA()
	return soa
}

// Len is the number of records.
func (z *Zone) Len() int { return z.records }

// Signed reports whether the zone has DNSSEC signatures.
func (z *Zone) Signed() bool { return z.apex.Has(wire.TypeRRSIG) }

// Node returns the node of exactly this name, even if it lies below a delegation.
func (z *Zone) Node(name wire.Name) Node {
	var buffer keyBuffer
	return z.nodes.get(buffer.of(name))
}

// Outcome is how a search for a name ended. RFC 1034 §4.3.2, step 3.
type Outcome uint8

// The outcomes, each with the node that [Match] then holds.
const (
	Missing    Outcome = iota // the closest encloser
	Exact                     // the name's own
	Wildcard                  // the source of synthesis. RFC 4592 §3.3.1.
	Delegated                 // the cut, at or above the name
	Redirected                // the owner of a DNAME, above the name
)

// Match is the result of [Zone.Find].
type Match struct {
	Outcome Outcome
	Node    Node
}

// Find walks down from the apex to a name within the zone.
func (z *Zone) Find(name wire.Name) Match { return z.find(name, z.hasCuts) }

// FindGlue is [Zone.Find] that walks on past every cut.
func (z *Zone) FindGlue(name wire.Name) Match { return z.find(name, false) }

func (z *Zone) find(name wire.Name, heedCuts bool) Match {
	var buffer keyBuffer
	key := buffer.of(name)
	if !heedCuts {
		if node := z.nodes.get(key); node.Exists() {
			return Match{Exact, node}
		}
	}
	var starts labelStarts
	node := z.apex
	for _, start := range slices.Backward(starts.of(key, name.Size()-z.origin.Size())) {
		if heedCuts && node.Has(wire.TypeDNAME) {
			return Match{Redirected, node}
		}
		child := z.nodes.get(key[start:])
		if !child.Exists() {
			// The missing label leaves room to write "*" over its end.
			wildcard := key[int(start)+int(key[start])-1:]
			copy(wildcard, "\x01*")
			if source := z.nodes.get(wildcard); source.Exists() {
				return Match{Wildcard, source}
			}
			return Match{Missing, node}
		}
		if node = child; heedCuts && node.Has(wire.TypeNS) {
			return Match{Delegated, node}
		}
	}
	return Match{Exact, node}
}

// sortedUpTo is the size of zone up to which order is worth its cost to a human reader.
const sortedUpTo = 50_000

// Records yields the SOA record and then every other. A small zone's names come in canonical order.
func (z *Zone) Records() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		if !yield(z.SOARecord()) {
			return
		}
		nodes := z.allNodes()
		if z.records <= sortedUpTo {
			nodes = newChain(nodes).nodes()
		}
		for node := range nodes {
			for record := range node.Records() {
				if record.Type != wire.TypeSOA && !yield(record) {
					return
				}
			}
		}
	}
}

func (z *Zone) allNodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for _, shard := range z.nodes {
			for _, node := range shard {
				if !yield(node) {
					return
				}
			}
		}
		slices.Values(z.hashed)(yield)
	}
}

func (z *Zone) isCut(node Node) bool {
	return node.Has(wire.TypeDNAME) || node.Has(wire.TypeNS) && !node.Name().Equal(z.origin)
}
