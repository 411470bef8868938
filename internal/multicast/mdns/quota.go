package mdns

import (
	"cmp"
	"container/heap"
	"net/netip"

	"github.com/hail/hail/internal/wire"
)

// Limits bounds the cache. A zero field means its default.
type Limits struct {
	CacheRecords int
	CacheBytes   int
	// UnaskedBytes is the part of CacheBytes open to records that nobody asked for.
	UnaskedBytes int
}

// The default limits.
const (
	DefaultCacheRecords = 500_000
	DefaultCacheBytes   = 128 << 20
	DefaultUnaskedBytes = 4 << 20
)

const (
	// entryOverhead is what a record is charged besides its name and data.
	entryOverhead = 256
	// Our own records are cached unasked only while less than this part of the room for that is taken.
	ownShare = 16
	// maxSetsPerName bounds the search among a name's types. One that was asked for by type always has a place.
	maxSetsPerName = 64
)

// SetLimits changes the limits. A cache that is over them shrinks as records arrive.
func (e *Engine) SetLimits(limits Limits) {
	e.cache.limits = Limits{
		cmp.Or(limits.CacheRecords, DefaultCacheRecords),
		cmp.Or(limits.CacheBytes, DefaultCacheBytes),
		cmp.Or(limits.UnaskedBytes, DefaultUnaskedBytes),
	}
}

// pool accounts for cached records by sender. Room is always taken from the
// sender who has most, so that a flood pushes out only itself.
type pool struct {
	bytes   int
	senders map[netip.Addr]*share
	largest shareHeap
}

// share is what one sender has in a pool.
type share struct {
	pool    *pool
	sender  netip.Addr
	bytes   int
	place   int          // in pool.largest
	entries list[*entry] // the least recently heard first
}

func newPool() pool { return pool{senders: map[netip.Addr]*share{}} }

func charge(r *wire.Record) int { return entryOverhead + r.Name.Size() + len(r.Data) }

func (c *cache) bytes() int { return c.asked.bytes + c.unasked.bytes }

func (c *cache) poolFor(wanted bool) *pool {
	if wanted {
		return &c.asked
	}
	return &c.unasked
}

func (p *pool) add(en *entry, sender netip.Addr) {
	s := p.senders[sender]
	if s == nil {
		s = &share{pool: p, sender: sender}
		p.senders[sender] = s
		heap.Push(&p.largest, s)
	}
	en.share = s
	s.entries.push(&en.inShare, en)
	p.resize(s, charge(&en.Record))
}

func (p *pool) remove(en *entry) {
	s := en.share
	s.entries.remove(&en.inShare)
	p.resize(s, -charge(&en.Record))
	if s.entries.length == 0 {
		heap.Remove(&p.largest, s.place)
		delete(p.senders, s.sender)
	}
}

func (p *pool) resize(s *share, by int) {
	p.bytes += by
	s.bytes += by
	heap.Fix(&p.largest, s.place)
}

func (p *pool) victim() *entry { return p.largest[0].entries.first.value }

// needNotKeepOurs spares the cache a copy of all that a busy host publishes.
// Whoever comes to want our own records need only ask us. The name may be nil.
func (c *cache) needNotKeepOurs(name *cacheName, r *wire.Record) bool {
	supersedes := r.CacheFlush && name != nil
	return c.unasked.bytes > c.limits.UnaskedBytes/ownShare && !supersedes && !name.wants(r.Type, r.Class)
}

// makeRoom evicts what it must for a new record, or reports that the record cannot be kept.
func (e *Engine) makeRoom(name *cacheName, r *wire.Record, sender netip.Addr) bool {
	c, size, wanted := &e.cache, charge(r), name.wants(r.Type, r.Class)
	if name != nil && len(name.sets) >= maxSetsPerName && name.set(r.Type, r.Class) == nil && name.ask(r.Type, r.Class) == nil {
		e.stats.CacheEvictions++
		return false
	}
	for c.records >= c.limits.CacheRecords || c.bytes()+size > c.limits.CacheBytes ||
		!wanted && c.unasked.bytes+size > c.limits.UnaskedBytes {
		switch {
		case c.unasked.bytes > 0:
			e.stats.CacheEvictions++
			e.replace(c.unasked.victim())
		case !wanted:
			e.stats.CacheEvictions++
			return false
		default:
			e.stats.CacheOverflows++
			if !c.asked.hasLargerThan(sender, size) {
				return false
			}
			e.replace(c.asked.victim())
		}
	}
	return true
}

// hasLargerThan reports whether some sender would still have more than this one after it gained size.
func (p *pool) hasLargerThan(sender netip.Addr, size int) bool {
	if s := p.senders[sender]; s != nil {
		size += s.bytes
	}
	return len(p.largest) > 0 && p.largest[0].bytes > size
}

// evictUnasked restores the limit after records have lost their last client.
func (e *Engine) evictUnasked() {
	for e.cache.unasked.bytes > e.cache.limits.UnaskedBytes {
		e.stats.CacheEvictions++
		e.removeEntry(e.cache.unasked.victim())
	}
}

type shareHeap []*share

func (h shareHeap) Len() int           { return len(h) }
func (h shareHeap) Less(i, j int) bool { return h[i].bytes > h[j].bytes }

func (h shareHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}

func (h *shareHeap) Push(x any) {
	s := x.(*share)
	s.place, *h = len(*h), append(*h, s)
}

func (h *shareHeap) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return s
}
