package discovery

import (
	"container/list"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/unicast/update"
	"github.com/hail/hail/internal/wire"
)

const (
	firstLeaseRetry = 2 * time.Second
	lastLeaseRetry  = 5 * time.Minute
	maxLeases       = 10_000
	// maxWideRenames ends the search when a server says that every name is taken.
	maxWideRenames = 32
)

// lease keeps some records at their domain's server: the unicast counterpart of
// an engine's publication. One update is on its way at a time.
type lease struct {
	stack *Stack
	name  wire.Name
	// observer hears nil each time the records are in place, and any error that ends the lease.
	observer func(error)
	// patient leases keep trying even if they have never been in place.
	patient bool
	listed  *list.Element

	records []wire.Record
	client  *update.Client
	claim   update.Claim // belongs to the goroutine while busy
	timer   schedule.Timer
	retry   time.Duration
	// A lease waits for its predecessor, or that one's removal could take its records too.
	successor *lease

	busy, again, stopped bool
}

// updaterFor returns nil unless a name lies below a domain that takes updates.
func (s *Stack) updaterFor(name wire.Name) *update.Client {
	for !name.IsRoot() {
		name = name.Parent()
		if client := wire.Lookup(s.beyond.updaters, name); client != nil {
			return client
		}
	}
	return nil
}

func (s *Stack) checkLeasable(name wire.Name) error {
	switch {
	case s.checkPublishable() != nil:
		return s.checkPublishable()
	case s.updaterFor(name) == nil:
		return fmt.Errorf("publishing %v: %w: it is not in local., nor in a domain that is configured with a key or a server", name, ErrUnsupported)
	case name.Size() > wire.MaxName:
		return Invalidf("%v: %w", name, wire.ErrLongName)
	case s.beyond.leases.Len() >= maxLeases:
		s.NoteLimit("unicast_registrations")
		return fmt.Errorf("%w: %d registrations in unicast domains", ErrLimit, maxLeases)
	}
	return nil
}

// newLease does nothing until it is given records. A name has only one lease that is unique.
func (s *Stack) newLease(name wire.Name, unique, patient bool, observer func(error)) *lease {
	l := &lease{stack: s, name: name, observer: observer, patient: patient, client: s.updaterFor(name)}
	l.timer.Func, l.listed = l.send, s.beyond.leases.PushBack(l)
	switch holder := wire.Lookup(s.beyond.names, name); {
	case !unique:
	case holder != nil && !holder.stopped:
		l.busy = true
		s.loop.Defer(func() { l.finish(0, update.TakenError{}) })
	case holder != nil:
		l.busy, holder.successor = true, l
		fallthrough
	default:
		s.beyond.names[name.Key()] = l
	}
	return l
}

func (l *lease) set(records []wire.Record) {
	for i, r := range records {
		if r.Type == wire.TypeTXT && r.Data == "" { // §6.1
			records[i].Data = wire.EmptyTXT
		}
	}
	if !slices.Equal(records, l.records) {
		l.records = records
		l.send()
	}
}

func (s *Stack) renewLeases() {
	for _, l := range all[*lease](&s.beyond.leases) {
		l.send()
	}
}

func (l *lease) send() {
	if l.again = l.busy; l.busy || l.stopped || l.records == nil {
		return
	}
	s, records := l.stack, l.records
	s.loop.Cancel(&l.timer)
	client := s.updaterFor(l.name)
	if client == nil {
		l.busy = true
		s.loop.Defer(func() {
			l.end(fmt.Errorf("publishing %v: %w: its domain is no longer configured", l.name, ErrUnsupported))
			l.resume()
		})
		return
	}
	l.busy, l.client = true, client
	s.beyond.tasks.Go(func() {
		renewIn, err := client.Assert(s.beyond.releasing, &l.claim, records)
		s.loop.Do(func() { l.finish(renewIn, err) })
	})
}

func (l *lease) finish(renewIn time.Duration, err error) {
	defer l.resume()
	switch {
	case l.stopped:
	case err == nil:
		l.patient, l.retry = true, 0
		l.stack.loop.After(&l.timer, renewIn)
		if !l.again {
			l.observer(nil)
		}
	case errors.Is(err, update.ErrTaken):
		l.end(err)
	case l.patient:
		l.retry = min(max(2*l.retry, firstLeaseRetry), lastLeaseRetry)
		l.stack.logUnicastFailure("cannot update; will try again", l.name, err)
		l.stack.loop.After(&l.timer, l.retry)
	case errors.Is(err, update.ErrRefused):
		l.end(fmt.Errorf("registering %v: %w", l.name, err))
	default:
		l.end(fmt.Errorf("registering %v: %w: %w", l.name, ErrUnanswered, err))
	}
}

func (l *lease) end(err error) {
	if !l.stopped {
		l.stop()
		l.observer(err)
	}
}

// resume does what was put off while the lease was busy.
func (l *lease) resume() {
	if l.busy = false; l.stopped {
		l.release()
	} else if l.again {
		l.send()
	}
}

// stop is safe on a nil lease.
func (l *lease) stop() {
	if l == nil || l.stopped {
		return
	}
	l.stopped = true
	if l.stack.loop.Cancel(&l.timer); !l.busy {
		l.release()
	}
}

// release tries once. What it cannot remove lapses with the lease.
func (l *lease) release() {
	s := l.stack
	s.beyond.tasks.Go(func() {
		err := l.client.Release(s.beyond.releasing, &l.claim)
		s.loop.Do(func() {
			if s.beyond.leases.Remove(l.listed); err != nil && l.patient {
				s.logUnicastFailure("cannot remove records", l.name, err)
			}
			if l.successor != nil {
				l.successor.resume()
			} else if wire.Lookup(s.beyond.names, l.name) == l {
				delete(s.beyond.names, l.name.Key())
			}
		})
	})
}

// conflictIn returns nil unless a lease ended because its name is another's.
func conflictIn(err error, ours wire.Record) *mdns.Conflict {
	if taken, ok := errors.AsType[update.TakenError](err); ok {
		return &mdns.Conflict{Record: ours, From: taken.Server}
	}
	return nil
}
