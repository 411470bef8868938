package mdns

import (
	"hash/maphash"
	"time"

	"github.com/hail/hail/internal/schedule"
)

// echoMemory is how long something that we sent may take to come back.
const echoMemory = 5 * time.Second

// recent remembers keys for echoMemory. It forgets as it adds, so it needs no timer.
type recent[K comparable] struct {
	until map[K]schedule.Instant
	order fifo[remembered[K]]
}

type remembered[K comparable] struct {
	key   K
	until schedule.Instant
}

func newRecent[K comparable]() recent[K] { return recent[K]{until: map[K]schedule.Instant{}} }

func (r *recent[K]) add(key K, now schedule.Instant) {
	for !r.order.empty() && r.order.peek().until <= now {
		if old := r.order.pop(); !r.has(old.key, now) {
			delete(r.until, old.key)
		}
	}
	r.until[key] = now.Add(echoMemory)
	r.order.push(remembered[K]{key, now.Add(echoMemory)})
}

func (r *recent[K]) has(key K, now schedule.Instant) bool {
	until, ok := r.until[key]
	return ok && now < until
}

// echoes tells our own looped-back packets from those of another stack on
// this host, which come from the same address and port (§15.2). Another
// stack's exact copy passes for ours, which costs nothing: it says what we said.
type echoes struct {
	seed maphash.Seed
	sent recent[echo]
}

type echo struct {
	segment *segment
	hash    uint64
}

func newEchoes() echoes { return echoes{maphash.MakeSeed(), newRecent[echo]()} }

func (es *echoes) expect(seg *segment, packet []byte, now schedule.Instant) {
	es.sent.add(echo{seg, maphash.Bytes(es.seed, packet)}, now)
}

func (es *echoes) recognise(seg *segment, packet []byte, now schedule.Instant) bool {
	return es.sent.has(echo{seg, maphash.Bytes(es.seed, packet)}, now)
}
