package discovery

import (
	"container/list"
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/portmap"
	stub "github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/update"
	"github.com/hail/hail/internal/wire"
)

// releaseTime bounds the wait, at the end, for servers and routers to take things back.
const releaseTime = 10 * time.Second

// beyond is the part of a [Stack] that reaches past the link. Unlike the engine
// it blocks, so its work runs in goroutines that report back through the loop.
type beyond struct {
	settings *UnicastSettings
	resolver *stub.Resolver
	updaters map[wire.Key]*update.Client
	mapper   *portmap.Client

	watches  list.List // of *unicastWatch
	leases   list.List // of *lease
	names    map[wire.Key]*lease
	sets     map[wire.Key]*recordSet
	hosts    map[wire.Key]*wideHost // by domain
	domains  [domainKinds]*domainList
	failures loop.Throttle

	// running ends as the stack starts to close, and releasing when its patience does.
	running, releasing context.Context
	stop, giveUp       context.CancelFunc
	tasks              sync.WaitGroup
}

func newBeyond(router portmap.Network) *beyond {
	b := &beyond{names: map[wire.Key]*lease{}, sets: map[wire.Key]*recordSet{}, hosts: map[wire.Key]*wideHost{}}
	b.running, b.stop = context.WithCancel(context.Background())
	b.releasing, b.giveUp = context.WithCancel(context.Background())
	if router != nil {
		b.mapper = portmap.New(router)
	}
	return b
}

var noUnicast = &UnicastSettings{}

// configureUnicast moves all that is running to a new resolver. Observers hear only of what that changes.
func (s *Stack) configureUnicast(settings *UnicastSettings) {
	b := s.beyond
	if settings == nil {
		settings = noUnicast
	}
	if settings == b.settings {
		return
	}
	config, old := settings.Resolver, b.resolver
	config.Log = s.log
	b.settings, b.resolver, b.updaters = settings, stub.New(config), map[wire.Key]*update.Client{}
	for _, d := range settings.Domains {
		if d.Updatable() {
			b.updaters[d.Name.Key()] = update.NewClient(d.Domain, b.resolver)
		}
	}
	for _, w := range all[*unicastWatch](&b.watches) {
		w.start()
	}
	if old != nil {
		old.Close()
	}
	s.renewLeases()
	s.syncDomains()
}

func all[T any](l *list.List) []T {
	items := make([]T, 0, l.Len())
	for e := l.Front(); e != nil; e = e.Next() {
		items = append(items, e.Value.(T))
	}
	return items
}

// networkChanged assumes that we may now have other servers, another router and other addresses.
func (s *Stack) networkChanged() {
	b := s.beyond
	if b.resolver.Reset(); b.mapper != nil {
		b.mapper.NetworkChanged()
	}
	for _, h := range b.hosts {
		h.sync()
	}
	for _, l := range all[*lease](&b.leases) {
		if l.retry > 0 {
			l.send()
		}
	}
	s.syncDomains()
}

// closeBeyond returns once leases and mappings are given back. It is called from outside a step.
func (s *Stack) closeBeyond() {
	b := s.beyond
	s.loop.Do(func() {
		b.stop()
		for _, l := range all[*lease](&b.leases) {
			l.stop()
		}
	})
	defer b.giveUp()
	defer time.AfterFunc(releaseTime, b.giveUp).Stop()
	b.tasks.Wait()
	s.loop.Do(func() { b.resolver.Close() })
}

// spawn runs blocking work beside the loop, unless the stack is closing.
func (b *beyond) spawn(work func(context.Context)) context.CancelFunc {
	ctx, cancel := context.WithCancel(b.running)
	if ctx.Err() == nil {
		b.tasks.Go(func() { work(ctx) })
	}
	return cancel
}

// report runs f in a step, unless the work that it comes from has been stopped.
func (s *Stack) report(ctx context.Context, f func()) {
	s.loop.Do(func() {
		if ctx.Err() == nil {
			f()
		}
	})
}

// IsMulticast reports whether a name is asked on the link. Unlike [IsLinkLocal]
// it knows the suffixes, such as cluster.local, that are unicast here.
func (s *Stack) IsMulticast(name wire.Name) bool { return s.beyond.resolver.IsMulticast(name) }

// UnicastStats returns the resolver's counters, which start again at each reload.
func (s *Stack) UnicastStats() stub.Stats { return s.beyond.resolver.Stats() }

// routablePrefixes are the addresses that mean something beyond the link.
func (s *Stack) routablePrefixes() (prefixes []netip.Prefix) {
	for _, ifc := range s.interfaces {
		for _, prefix := range ifc.Addresses {
			if prefix.Addr().IsGlobalUnicast() && s.settings.Filter.AllowsAddress(prefix.Addr()) {
				prefixes = append(prefixes, prefix)
			}
		}
	}
	return prefixes
}

func (s *Stack) logUnicastFailure(message string, name wire.Name, err error) {
	const perMinute = 10
	if s.beyond.failures.Allow(s.loop.Now(), perMinute, time.Minute) {
		s.log.Warn(message, "name", name.String(), "error", err)
	}
}
