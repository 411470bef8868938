package authority

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

// served is one zone through all its versions.
type served struct {
	authority *Authority
	origin    wire.Name
	log       *slog.Logger
	config    atomic.Pointer[ZoneConfig]
	// data is nil for a secondary that has no copy, or whose copy has expired.
	data atomic.Pointer[zone.Zone]

	// changed is closed, and replaced, at each new version.
	changed atomic.Pointer[chan struct{}]
	cancel  context.CancelFunc
	tasks   sync.WaitGroup

	// For a secondary.
	recheck   chan struct{}
	confirmed time.Time // when a primary last said that the copy is current
	unsaved   bool      // the stored copy is behind

	// For a primary.
	queue      sync.Mutex
	lastUpdate chan struct{} // closed when the updates so far are done

	writing    sync.Mutex // guards the rest
	file       *zone.Zone // as its file has it
	fileDigest string
	journal    *store.Journal // nil without a state directory
	leases     leaseHeap
	expiry     *time.Timer
	retired    bool
}

func (a *Authority) newServed(origin wire.Name) *served {
	s := &served{
		authority: a, origin: origin, log: a.log.With("zone", rrtext.Name(origin)),
		cancel: func() {}, recheck: make(chan struct{}, 1), lastUpdate: make(chan struct{}),
	}
	close(s.lastUpdate)
	s.changed.Store(new(make(chan struct{})))
	return s
}

// publish puts a version in force.
func (s *served) publish(z *zone.Zone) {
	if old := s.data.Swap(z); z != nil && (old == nil || old.SOA().Serial != z.SOA().Serial) {
		close(*s.changed.Swap(new(make(chan struct{}))))
	}
	s.authority.tellSubscribers(s)
}

// start runs the tasks that the zone's settings call for.
func (s *served) start() {
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	config := s.config.Load()
	if config.isSecondary() {
		s.tasks.Go(func() { s.follow(ctx, config.Primaries) })
	}
	for _, peer := range config.Notify {
		s.tasks.Go(func() { s.keepNotified(ctx, peer) })
	}
}

func (s *served) stop() {
	s.cancel()
	s.tasks.Wait()
}

// retire ends all work on a zone that is no longer served.
func (s *served) retire() {
	s.stop()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.retired = true
	s.scheduleExpiry()
}

func (s *served) prohibit(x *dnsserver.Exchange, what string) {
	x.FailBecause(wire.RCodeRefused, dnsserver.Prohibited)
	if counter := &s.authority.Counters.Prohibited; counter.Count(x.Now) {
		s.log.Warn("refused "+what, append(who(x), "total", counter.Total())...)
	}
}

// who describes a client for the log.
func who(x *dnsserver.Exchange) []any {
	if key, signed := x.SignedBy(); signed {
		return []any{"client", x.Client.Addr(), "key", rrtext.Name(key)}
	}
	return []any{"client", x.Client.Addr()}
}

// sleep reports false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
