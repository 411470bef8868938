package zone

import (
	"cmp"
	"crypto/sha1"
	"encoding/base32"
	"iter"
	"slices"
	"sort"

	"github.com/hail/hail/internal/wire"
)

// chain is nodes in order, closed into a ring. RFC 4034 §4.1.1, RFC 5155 §3.1.7.
type chain []link

type link struct {
	position string
	node     Node
}

// newChain puts nodes in canonical order.
func newChain(nodes iter.Seq[Node]) chain {
	var c chain
	var buffer positionBuffer
	for node := range nodes {
		c = append(c, link{string(buffer.of(node.Name())), node})
	}
	return c.sorted()
}

func (c chain) sorted() chain {
	slices.SortFunc(c, func(a, b link) int { return cmp.Compare(a.position, b.position) })
	return c
}

func (c chain) nodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for i := 0; i < len(c) && yield(c[i].node); {
			i++
		}
	}
}

// find returns the node at a position, or else the one before it.
func (c chain) find(position []byte) (node Node, exact bool) {
	if len(c) == 0 {
		return Node{}, false
	}
	after := sort.Search(len(c), func(i int) bool { return c[i].position > string(position) })
	found := c[(after+len(c)-1)%len(c)]
	return found.node, found.position == string(position)
}

// positionBuffer is room to spell any name so that bytewise order is the
// canonical order of RFC 4034 §6.1.
type positionBuffer [2 * wire.MaxName]byte

func (b *positionBuffer) of(name wire.Name) []byte {
	var buffer keyBuffer
	var starts labelStarts
	key, position := buffer.of(name), b[:0]
	for _, start := range slices.Backward(starts.of(key, len(key))) {
		label := key[start:]
		for _, c := range label[1 : 1+label[0]] {
			if c <= 1 { // keeps 0 free to end a label
				position = append(position, 1, c+1)
			} else {
				position = append(position, c)
			}
		}
		position = append(position, 0)
	}
	return position
}

// NSEC returns the node whose NSEC record matches or covers a name.
func (z *Zone) NSEC(name wire.Name) Node {
	var buffer positionBuffer
	node, _ := z.nsec.find(buffer.of(name))
	return node
}

// hashedChain is the NSEC3 records that share the parameters of the zone's NSEC3PARAM.
type hashedChain struct {
	chain
	iterations int
	salt       wire.Data
}

const (
	hashSHA1 = 1 // the only hash of RFC 5155 §11
	saltAt   = 5 // in the data of NSEC3 and NSEC3PARAM, after a length byte
)

var hashEncoding = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

func newHashedChain(apex Node, hashed []Node) (h hashedChain) {
	for parameters := range apex.Set(wire.TypeNSEC3PARAM).Records(wire.Name{}) {
		p := parameters.Data
		if p[0] != hashSHA1 || p[1] != 0 { // RFC 5155 §4.1.2
			continue
		}
		h.iterations, h.salt = int(p.Uint16(2)), p[saltAt:]
		for _, node := range hashed {
			for r := range node.Set(wire.TypeNSEC3).Records(wire.Name{}) {
				if len(r.Data) > len(p) && r.Data[0] == hashSHA1 && r.Data[2:len(p)] == p[2:] {
					label, _ := node.Name().Key().Name().Cut()
					h.chain = append(h.chain, link{label, node})
				}
			}
		}
		if len(h.sorted()) > 0 {
			break
		}
	}
	return h
}

// UsesNSEC3 reports whether the zone denies names with NSEC3 rather than NSEC.
func (z *Zone) UsesNSEC3() bool { return len(z.nsec3.chain) > 0 }

// NSEC3 returns the node whose NSEC3 record matches a name, or else covers it. RFC 5155 §5.
func (z *Zone) NSEC3(name wire.Name) (node Node, matches bool) {
	var buffer keyBuffer
	var input [2 * len(buffer)]byte
	sum := sha1.Sum(append(append(append(input[:0], buffer.of(name)...), 0), z.nsec3.salt...))
	for range z.nsec3.iterations {
		sum = sha1.Sum(append(append(input[:0], sum[:]...), z.nsec3.salt...))
	}
	var label [32]byte
	hashEncoding.Encode(label[:], sum[:])
	return z.nsec3.find(label[:])
}
