// Package mdns is a Multicast DNS responder, querier and cache (RFC 6762) that
// does no I/O and reads no clock.
//
// A step starts with [Engine.Advance], feeds in packets and requests, calls
// [Engine.Dispatch] to hear what came of them, and sends what [Engine.Flush]
// returns. [Engine.Deadline] says when the next step is needed. Observers run
// only inside Dispatch, so they may call the engine freely.
//
// A bare § in this package refers to RFC 6762.
package mdns

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// Interface indexes with a special meaning.
const (
	// AllInterfaces includes those that appear later.
	AllInterfaces = 0
	// LocalOnly keeps a publication or a query off the network.
	LocalOnly = -1
)

// Engine is the Multicast DNS state of one host. It is not safe for concurrent use.
type Engine struct {
	now    schedule.Instant
	rng    *rand.Rand
	timers schedule.Queue
	stats  Stats
	// stamp numbers each pass over the records, so that one can be marked as
	// visited without a set to clear afterwards.
	stamp uint64

	ifaces   []*iface
	byIndex  map[int]*iface
	parting  []*iface // which have only goodbyes left to send
	ownAddrs map[netip.Addr]bool

	owned        ownedRecords
	publications list[*Publication]
	brake        brake
	waiting      waitingQueries
	held         map[*outgoing]*schedule.Timer

	cache     cache
	questions map[wire.Key][]*question
	rations   func(name string) int

	events fifo[event]
	echoes echoes
	outbox outbox

	// prefetched is never read. It keeps the compiler from dropping the reads that feed it.
	prefetched uint64

	// Memory that is reused from packet to packet.
	parser     wire.Parser
	builder    wire.Builder
	response   response
	candidates []candidate
	probe      probe
}

// Stats counts what an engine has seen.
type Stats struct {
	Received, Sent uint64
	// Malformed packets had a fault; their sound records were still used.
	Malformed     uint64
	LastFault     error
	LastFaultFrom netip.Addr
	// Ignored packets broke a rule about their header, port or source address.
	Ignored   uint64
	Conflicts uint64

	CachedRecords, CachedBytes int
	// CacheEvictions counts records that nobody asked for and that made way for others.
	CacheEvictions uint64
	// CacheOverflows counts wanted records that were refused or dropped at a limit.
	CacheOverflows uint64
	// WaitOverflows counts queries answered early because too many were waiting.
	WaitOverflows uint64
}

// New returns an engine with no interfaces. All its randomness comes from rng.
func New(limits Limits, rng *rand.Rand) *Engine {
	e := &Engine{
		rng:       rng,
		byIndex:   map[int]*iface{},
		owned:     newOwnedRecords(),
		brake:     newBrake(),
		waiting:   waitingQueries{truncated: map[asker]*waitingQuery{}},
		held:      map[*outgoing]*schedule.Timer{},
		cache:     newCache(rng),
		questions: map[wire.Key][]*question{},
		echoes:    newEchoes(),
	}
	e.SetLimits(limits)
	return e
}

// Advance moves the engine's time on and does whatever has come due.
func (e *Engine) Advance(now schedule.Instant) {
	e.now = max(e.now, now)
	e.timers.Run(e.now)
}

// Deadline returns when the engine next needs a step, or [schedule.Never].
func (e *Engine) Deadline() schedule.Instant { return e.timers.Next() }

// Stats returns the counters.
func (e *Engine) Stats() Stats {
	stats := e.stats
	stats.CachedRecords, stats.CachedBytes = e.cache.records, e.cache.bytes()
	return stats
}

// randomly returns an instant from least to most after now.
func (e *Engine) randomly(least, most time.Duration) schedule.Instant {
	return e.now.Add(least + time.Duration(e.rng.Int64N(int64(most-least)+1)))
}

func (e *Engine) nextStamp() uint64 {
	e.stamp++
	return e.stamp
}

func seconds(ttl uint32) time.Duration { return time.Duration(ttl) * time.Second }
