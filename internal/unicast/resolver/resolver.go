// Package resolver is a stub resolver: it puts questions about unicast names
// to recursive servers, caches the replies and validates them on request.
//
// From the top: [Resolver.Watch] repeats a [Resolver.Lookup], which reads the
// hosts file, tries the search list and follows aliases through
// [Resolver.Exchange], which answers from the cache or else from the servers.
// Where a zone offers DNS Push, a subscription takes the place of the exchange.
//
// A Resolver does nothing while nobody asks.
package resolver

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/push"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// DefaultCacheBytes is the size of the cache unless a [Config] names another.
const DefaultCacheBytes = 8 << 20

// Errors that [errors.Is] finds.
var (
	ErrMulticastName = errors.New("the name belongs to Multicast DNS, and is not sent to unicast servers")
	ErrNoServer      = errors.New("no DNS server answered")
	ErrBusy          = errors.New("too many unicast questions are waiting")
)

// Config sets up a Resolver. The zero Config reads no file and knows no server.
type Config struct {
	// ResolvConf and Hosts are the paths of those files. See [System].
	ResolvConf, Hosts string
	// Servers, Search, Timeout and Attempts override resolv.conf where they are set.
	Servers  []transport.Server
	Search   []wire.Name
	Timeout  time.Duration
	Attempts int

	// UnicastSuffixes go to the servers although they lie in a multicast domain.
	UnicastSuffixes []wire.Name
	// Anchors are the DS and DNSKEY records that validation starts from.
	Anchors []wire.Record
	// CacheBytes bounds the cache. A negative number turns it off.
	CacheBytes int
	// NoPush keeps running queries from subscribing.
	NoPush bool

	// Addresses lists this machine's own, for [Question.SkipUnusable].
	Addresses func() ([]net.Addr, error)

	TLS *tls.Config
	Log *slog.Logger
	// Dial and Now replace the system's sockets and clock. Date is the time for signatures, if not Now.
	Dial      transport.Dialer
	Now, Date func() time.Time
}

// Resolver is safe for concurrent use.
type Resolver struct {
	config    Config
	client    transport.Client
	validator *dnssec.Validator
	push      *push.Client
	cache     cache
	health    health
	conf      watchedFile[Settings]
	hosts     watchedFile[hosts]

	ctx     context.Context // ends with Close
	close   context.CancelCauseFunc
	sockets chan struct{} // a token for each question on the wire

	mu       sync.Mutex
	stats    Stats
	flights  map[cacheKey]*flight
	watchers map[wire.Key]map[*watcher]struct{}
}

// New returns a Resolver. It reads its files when it first needs them.
func New(config Config) *Resolver {
	if config.Dial == nil {
		config.Dial = transport.DialSystem
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Date == nil {
		config.Date = config.Now
	}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	r := &Resolver{
		config: config, client: transport.Client{Dial: config.Dial, TLS: config.TLS},
		cache:   newCache(cmp.Or(config.CacheBytes, DefaultCacheBytes)),
		conf:    watchedFile[Settings]{path: config.ResolvConf, parse: parseResolvConf, log: config.Log},
		hosts:   watchedFile[hosts]{path: config.Hosts, parse: parseHosts, log: config.Log},
		sockets: make(chan struct{}, maxOnTheWire),
		flights: map[cacheKey]*flight{}, watchers: map[wire.Key]map[*watcher]struct{}{},
	}
	r.ctx, r.close = context.WithCancelCause(context.Background())
	r.validator = dnssec.New(dnssec.Config{Anchors: config.Anchors, Ask: r.askForKeys, Now: config.Now, Date: config.Date})
	r.push = push.New(r.ctx, push.Config{
		Discover: r.discoverPush, Dial: r.dialPush, Changed: func(q wire.Question) { r.uncache(q.Name, q.Type) }, Log: config.Log,
	})
	return r
}

// Close fails the questions under way and closes all connections.
func (r *Resolver) Close() {
	r.close(net.ErrClosed)
	r.push.Close()
	r.client.Close()
}

// Reset forgets all that was learnt from the servers and makes running queries
// ask again. On another network the same names may have other answers.
func (r *Resolver) Reset() {
	r.health.clear()
	r.validator.Forget()
	defer r.push.Reset() // once the cache is empty, and the lock free
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cache.Clear()
	clear(r.flights)
	for name := range r.watchers {
		r.wake(name)
	}
}

// Forget is [Resolver.Reset] for one name and type, which the caller knows to have changed.
// It reports whether there was anything to forget.
func (r *Resolver) Forget(name wire.Name, kind wire.Type) (cached bool) {
	r.push.Forget(name, kind)
	cached = r.uncache(name, kind)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wake(name.Key())
	return cached
}

func (r *Resolver) uncache(name wire.Name, kind wire.Type) (cached bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for bits := range allBits + 1 {
		key := cacheKey{name.Key(), kind, bits}
		if _, ok := r.cache.Get(key, r.config.Now()); ok {
			cached = true
			r.cache.Shorten(key, time.Time{})
		}
		delete(r.flights, key)
	}
	return cached
}

// Stats count questions since the Resolver was made.
type Stats struct {
	CacheHits, Sent uint64
	// Unanswered got no reply from any server, Busy met the limit on waiting questions, and Rejected failed DNSSEC.
	Unanswered, Busy, Rejected uint64
	Push                       push.Stats
}

// Stats returns the counters.
func (r *Resolver) Stats() Stats {
	r.mu.Lock()
	stats := r.stats
	r.mu.Unlock()
	stats.Push = r.push.Stats()
	return stats
}

// Client returns the transport, for messages that go to a server of the caller's choice.
func (r *Resolver) Client() *transport.Client { return &r.client }
