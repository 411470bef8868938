package dnssec

import (
	"crypto/sha1"
	"encoding/base32"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// A zone that hashes more often than this is taken as unsigned, and then as
// bogus. RFC 9276 §3.2 and appendix A.
const (
	insecureIterations = 100
	bogusIterations    = 500
)

// nsec3 is an NSEC record over the hashes of names. RFC 5155 §3.
type nsec3 struct {
	hashing
	owner, next string
	optOut      bool
	types       wire.TypeBitmap
}

type hashing struct {
	iterations int
	salt       string
}

// parseNSEC3 fails for a record that must be ignored. RFC 5155 §8.1, §8.2.
func parseNSEC3(r wire.Record) (n nsec3, ok bool) {
	const sha1Algorithm, optOutFlag, saltAt = 1, 1, 5
	d := r.Data
	if r.Type != wire.TypeNSEC3 || len(d) < saltAt || d[0] != sha1Algorithm || d[1]&^optOutFlag != 0 {
		return n, false
	}
	saltEnd := saltAt + int(d[saltAt-1])
	typesAt := saltEnd + 1 + sha1.Size
	if len(d) < typesAt || d[saltEnd] != sha1.Size {
		return n, false
	}
	label, _ := r.Name.Cut()
	owner, err := base32.HexEncoding.DecodeString(strings.ToUpper(label))
	types, ok := wire.ParseTypeBitmap(d[typesAt:])
	return nsec3{
		hashing: hashing{int(d[2])<<8 | int(d[3]), string(d[saltAt:saltEnd])},
		owner:   string(owner), next: string(d[saltEnd+1 : typesAt]), optOut: d[1] == optOutFlag, types: types,
	}, ok && err == nil && len(owner) == sha1.Size
}

func (n nsec3) covers(hash string) bool {
	if last := n.next <= n.owner; last {
		return hash > n.owner || hash < n.next
	}
	return n.owner < hash && hash < n.next
}

type nsec3Chain struct {
	zone    wire.Name
	check   *check
	records []nsec3
	// tooCostly stands in for any proof once a record was left out for its iterations.
	tooCostly Result
}

func (c *nsec3Chain) add(r wire.Record) {
	const fault = "%v hashes its NSEC3 names %d times, and the limit is %d"
	switch n, ok := parseNSEC3(r); {
	case !ok || !r.Name.Parent().Equal(c.zone):
	case n.iterations > bogusIterations:
		c.tooCostly = bogus(fault, c.zone, n.iterations, bogusIterations)
	case n.iterations > insecureIterations:
		c.tooCostly = c.tooCostly.Worst(insecure(fault, c.zone, n.iterations, insecureIterations))
	default:
		c.records = append(c.records, n)
	}
}

func (c *nsec3Chain) about(name wire.Name) (state presence, types wire.TypeBitmap) {
	for _, n := range c.records {
		switch hash, ok := c.check.hash(name, n.hashing); {
		case !ok:
			return unknown, types
		case hash == n.owner:
			return exists, n.types
		case !n.covers(hash):
		case n.optOut:
			state = optedOut
		case state == unknown:
			state = absent
		}
	}
	return state, types
}

// closestEncloser works down from the apex rather than up from the name, so
// that a long name costs no more hashes than a short one. RFC 5155 §8.3.
func (c *nsec3Chain) closestEncloser(name wire.Name) (wire.Name, bool) {
	for encloser := c.zone; below(name, encloser); encloser = oneBelow(encloser, name) {
		state, types := c.about(encloser)
		if state != exists {
			continue
		}
		if endsZone(types) {
			break
		}
		if next, _ := c.about(oneBelow(encloser, name)); next == absent || next == optedOut {
			return encloser, true
		}
	}
	return wire.Name{}, false
}

type hashedName struct {
	hashing
	name wire.Key
}

// hash is that of RFC 5155 §5. It fails when the budget is spent.
func (c *check) hash(name wire.Name, h hashing) (string, bool) {
	key := hashedName{h, name.Key()}
	if hash, known := c.hashes[key]; known || !c.work.hash() {
		return hash, known
	}
	data := key.name.Name().AppendWire(nil)
	for range h.iterations + 1 {
		hash := sha1.Sum(append(data, h.salt...))
		data = append(data[:0], hash[:]...)
	}
	c.hashes[key] = string(data)
	return c.hashes[key], true
}
