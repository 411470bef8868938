package resolver

import (
	"math"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/lru"
	"github.com/hail/hail/internal/wire"
)

const (
	maxLife         = 24 * time.Hour
	maxNegativeLife = 3 * time.Hour    // RFC 2308 §5
	failureLife     = 30 * time.Second // RFC 9520 §3.2
)

// queryBits are the bits of a query that change its reply.
type queryBits uint8

const (
	bitRD queryBits = 1 << iota
	bitAD
	bitDO
	bitCD
	allBits = bitRD | bitAD | bitDO | bitCD
)

func bitsOf(query *wire.Message) (bits queryBits) {
	if edns, _ := query.EDNS(); edns.DO {
		bits |= bitDO | bitAD // DO asks for AD as well. RFC 6840 §5.8.
	}
	for i, flag := range [...]wire.Flags{wire.FlagRD, wire.FlagAD, wire.FlagCD} {
		if query.Flags.Has(flag) {
			bits |= [...]queryBits{bitRD, bitAD, bitCD}[i]
		}
	}
	return bits
}

type cacheKey struct {
	name wire.Key
	kind wire.Type
	bits queryBits
}

// keyOf fails for a query whose reply is never shared.
func keyOf(query *wire.Message) (cacheKey, bool) {
	q := query.Questions[0]
	return cacheKey{q.Name.Key(), q.Type, bitsOf(query)}, q.Class == wire.ClassIN && query.Flags.Opcode() == wire.OpcodeQuery
}

// outcome is a reply, or the reason why none came.
type outcome struct {
	reply *wire.Message
	err   error
	at    time.Time
}

// cache holds whole replies by their question. A record in one reply never
// answers another question, so a server cannot plant one.
type cache struct {
	*lru.Cache[cacheKey, outcome]
}

func newCache(bytes int) cache { return cache{lru.New[cacheKey, outcome](max(bytes, 0))} }

func (c cache) store(key cacheKey, o outcome) {
	const recordOverhead = 48
	life, size := failureLife, len(key.name)
	if o.err == nil {
		life, _ = lifetime(o.reply, key.kind)
		for _, r := range o.reply.Records() {
			size += 2 * (recordOverhead + r.Name.Size() + len(r.Data)) // slices have room to spare
		}
	}
	if life > 0 {
		c.Put(key, o, size, o.at.Add(life))
	}
}

// find also uses a reply that was fetched with more of RD, AD and DO than the query has.
func (c cache) find(key cacheKey, now time.Time) (outcome, bool) {
	optional := bitRD | bitAD | bitDO
	if isProof(key.kind) {
		optional &^= bitDO // what was asked for could not be told from what DO added
	}
	for extra := range optional + 1 {
		if extra&^optional != 0 || extra&key.bits != 0 {
			continue
		}
		if o, ok := c.Get(cacheKey{key.name, key.kind, key.bits | extra}, now); ok {
			if o.err == nil {
				o.reply = served(o.reply, key.bits, extra, uint32(max(now.Sub(o.at), 0)/time.Second))
			}
			return o, true
		}
	}
	return outcome{}, false
}

// served returns a cached reply as it stands after age seconds, without what the extra bits brought.
func served(cached *wire.Message, asked, extra queryBits, age uint32) *wire.Message {
	m := clone(cached)
	m.Flags &^= wire.FlagAA
	if extra&bitRD != 0 {
		m.Flags &^= wire.FlagRD
	}
	if extra&bitAD != 0 {
		m.Flags &^= wire.FlagAD
	}
	if extra&bitDO != 0 {
		dropRecords(m, func(_ wire.Section, r wire.Record) bool { return isProof(r.Type) })
	}
	for _, r := range m.Records() {
		if r.Type != wire.TypeOPT {
			r.TTL -= min(r.TTL, age)
		}
	}
	if edns, ok := m.EDNS(); ok {
		edns.DO, edns.Options = asked&bitDO != 0, ""
		m.SetEDNS(edns)
	}
	return m
}

func isProof(t wire.Type) bool {
	return t == wire.TypeRRSIG || t == wire.TypeNSEC || t == wire.TypeNSEC3
}

// lifetime is how long a reply may be kept: until the first of its records expires.
// A denial without an SOA does not say, and is not kept. RFC 2308 §5.
func lifetime(m *wire.Message, asked wire.Type) (life time.Duration, stated bool) {
	if !isConclusive(m.RCode()) {
		return failureLife, true
	}
	life = maxLife
	for section, r := range m.Records() {
		if r.Type != wire.TypeOPT {
			life = min(life, seconds(r.TTL))
		}
		soa, isSOA := r.SOA()
		switch {
		case section == wire.Authority && isSOA && !slices.ContainsFunc(m.Answers, hasType(asked)):
			life, stated = min(life, seconds(soa.Minimum), maxNegativeLife), true
		case section == wire.Answer || section == wire.Authority && r.Type == wire.TypeNS:
			stated = stated || m.RCode() == wire.RCodeNoError
		}
	}
	if !stated {
		return 0, false
	}
	return life, true
}

func isConclusive(rcode wire.RCode) bool {
	return rcode == wire.RCodeNoError || rcode == wire.RCodeNXDomain
}

// seconds reads a TTL. One with its top bit set means zero. RFC 2181 §8.
func seconds(ttl uint32) time.Duration {
	if ttl > math.MaxInt32 {
		return 0
	}
	return time.Duration(ttl) * time.Second
}

func hasType(t wire.Type) func(wire.Record) bool {
	return func(r wire.Record) bool { return r.Type == t }
}

func clone(m *wire.Message) *wire.Message {
	return &wire.Message{
		ID: m.ID, Flags: m.Flags, Questions: slices.Clone(m.Questions),
		Answers: slices.Clone(m.Answers), Authority: slices.Clone(m.Authority), Additional: slices.Clone(m.Additional),
	}
}

func dropRecords(m *wire.Message, drop func(wire.Section, wire.Record) bool) {
	for i, list := range []*[]wire.Record{&m.Answers, &m.Authority, &m.Additional} {
		*list = slices.DeleteFunc(*list, func(r wire.Record) bool { return drop(wire.Answer+wire.Section(i), r) })
	}
}
