package dnsserver

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/wire"
)

const (
	// rateBuckets is fixed, so that forged addresses cannot grow the table.
	// Flows that collide share an allowance; the hash's secret seed keeps anyone from choosing which.
	rateBuckets = 1 << 17

	ipv4Network, ipv6Network = 24, 56 // bits that are taken for one client
)

// RateLimit keeps the server from flooding the owner of a forged address. It
// bounds how often one network is sent the same reply over UDP. Clients that
// prove their address with a cookie or a signature are not limited.
type RateLimit struct {
	// PerSecond is also the size of a burst. Zero switches limiting off.
	PerSecond int
	// Slip sends one in so many limited replies as an empty, truncated one, so
	// that a real client can turn to TCP. Zero sends none.
	Slip int
	// Exempt may be nil.
	Exempt func(netip.Addr) bool

	seed    maphash.Seed
	buckets *[rateBuckets]rateBucket
}

type rateBucket struct {
	// paidTo is the time, in Unix nanoseconds, by which the replies so far are within the rate.
	paidTo  atomic.Int64
	limited atomic.Uint32
}

func (r *RateLimit) prepare() {
	if r.PerSecond > 0 {
		r.seed, r.buckets = maphash.MakeSeed(), new([rateBuckets]rateBucket)
	}
}

// withinRate reports whether the reply may be sent, and may truncate it first.
func (x *Exchange) withinRate() bool {
	limit := &x.config.RateLimit
	if limit.PerSecond == 0 || x.proven || limit.Exempt != nil && limit.Exempt(x.Client.Addr()) {
		return true
	}
	bucket := &limit.buckets[x.flow(limit.seed)%rateBuckets]
	if bucket.take(x.Now.UnixNano(), int64(time.Second)/int64(limit.PerSecond)) {
		return true
	}
	if counter := &x.server.Counters.RateLimited; counter.Count(x.Now) {
		x.server.log.Warn("limiting the rate of replies", "client", x.Client.Addr(), "limit", limit.PerSecond, "total", counter.Total())
	}
	x.Truncate()
	return limit.Slip > 0 && bucket.limited.Add(1)%uint32(limit.Slip) == 0
}

func (b *rateBucket) take(now, cost int64) bool {
	const burst = int64(time.Second)
	for {
		seen := b.paidTo.Load()
		paidTo := max(seen, now) + cost
		if seen > now+2*burst { // the clock has been set back
			paidTo = now + cost
		}
		if paidTo > now+burst {
			return false
		}
		if b.paidTo.CompareAndSwap(seen, paidTo) {
			return true
		}
	}
}

// flow hashes the client's network and what makes this reply like others. All errors are alike.
func (x *Exchange) flow(seed maphash.Seed) uint64 {
	bits := ipv6Network
	if x.Client.Addr().Is4() {
		bits = ipv4Network
	}
	network, _ := x.Client.Addr().Prefix(bits)
	address := network.Addr().As16()

	var buffer [len(address) + wire.MaxName + 4]byte
	key := append(append(buffer[:0], address[:]...), byte(x.RCode))
	if x.RCode == wire.RCodeNoError || x.RCode == wire.RCodeNXDomain {
		name := len(key)
		key = x.Subject.AppendWire(key)
		for i := name; i < len(key); i++ {
			key[i] |= 0x20 // folds letter case, and harmlessly more
		}
		if x.answered { // or else every type would draw the same referral or denial
			key = append(key, byte(x.Question().Type>>8), byte(x.Question().Type))
		}
	}
	return maphash.Bytes(seed, key)
}
