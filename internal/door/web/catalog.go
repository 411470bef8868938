package web

import (
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// lingerTime keeps the browse over a reload, or between the polls of a script.
	lingerTime = 30 * time.Second
	// maxQueries is what one local user may have by default. Each service takes four.
	maxQueries = 200_000

	// A new browse has settled once it has run for leastSettling and has found
	// nothing for quietTime, or else after mostSettling. The second query goes out after a second.
	leastSettling, quietTime, mostSettling = 1500 * time.Millisecond, 500 * time.Millisecond, 10 * time.Second
)

// catalog is the link's services, from one browse that all viewers share. It belongs to the loop.
type catalog struct {
	stack   *discovery.Stack
	holders int
	streams map[*stream]bool
	linger  schedule.Timer

	// The rest is zero while nobody looks.
	browse   discovery.Operation
	services map[wire.Key]*discovery.Instance
	queries  int
	// truncated is set once a limit has kept some service out.
	truncated        bool
	started, changed schedule.Instant
	settling         schedule.Timer
	settled          chan struct{}
}

func (c *catalog) init(stack *discovery.Stack) {
	c.stack, c.streams, c.linger.Func, c.settling.Func = stack, map[*stream]bool{}, c.stop, c.settle
}

// hold keeps the browse running until release.
func (c *catalog) hold() {
	l := c.stack.Loop()
	c.holders++
	if l.Cancel(&c.linger); c.browse != nil {
		return
	}
	c.services, c.settled, c.started, c.changed = map[wire.Key]*discovery.Instance{}, make(chan struct{}), l.Now(), l.Now()
	c.browse, _ = discovery.Browse(rationed{c.stack, c}, nil, discovery.AllInterfaces, c) // only a type can be at fault
	l.After(&c.settling, leastSettling)
}

func (c *catalog) release() {
	if c.holders--; c.holders == 0 {
		c.stack.Loop().After(&c.linger, lingerTime)
	}
}

func (c *catalog) stop() {
	if c.browse != nil {
		c.browse.Stop()
	}
	c.stack.Loop().Cancel(&c.linger)
	c.stack.Loop().Cancel(&c.settling)
	c.browse, c.services, c.truncated = nil, nil, false
}

func (c *catalog) settle() {
	l := c.stack.Loop()
	if wait := min(c.changed.Add(quietTime), c.started.Add(mostSettling)).Sub(l.Now()); wait > 0 {
		l.After(&c.settling, wait)
		return
	}
	close(c.settled)
	c.wakeStreams()
}

func (c *catalog) isSettled() bool { return c.settling.When() == schedule.Never }

// Instance implements [discovery.BrowseObserver].
func (c *catalog) Instance(key wire.Key, in *discovery.Instance) {
	switch known := c.services[key]; {
	case in == nil || len(in.Interfaces) == 0: // what a program has kept to this host is not for the network to see
		if known == nil {
			return
		}
		delete(c.services, key)
	case known != nil && known.Equal(in):
		return
	default:
		c.services[key] = in
	}
	c.changed = c.stack.Loop().Now()
	for s := range c.streams {
		s.note(key, len(c.services))
	}
}

// Fail implements [discovery.BrowseObserver]. The rest of the browse goes on.
func (c *catalog) Fail(error) {
	if !c.truncated {
		c.truncated = true
		c.wakeStreams()
	}
}

func (c *catalog) wakeStreams() {
	for s := range c.streams {
		s.wake()
	}
}

// entry is a service at one moment. It may leave the loop, since an instance is never changed.
type entry struct {
	*discovery.Instance
	timeLeft time.Duration
}

func (c *catalog) entry(in *discovery.Instance) entry { return entry{in, c.stack.TimeLeft(in)} }

func (c *catalog) entries() []entry {
	entries := make([]entry, 0, len(c.services))
	for _, in := range c.services {
		entries = append(entries, c.entry(in))
	}
	return entries
}

// rationed keeps strangers, who decide how many services there are, from growing the browse without bound.
type rationed struct {
	*discovery.Stack
	catalog *catalog
}

func (r rationed) Watch(q discovery.Query, observer func(discovery.Answer)) discovery.Operation {
	if r.catalog.queries >= maxQueries {
		r.NoteLimit("web_queries")
		r.catalog.Fail(discovery.ErrLimit)
		return discovery.Operations{}
	}
	r.catalog.queries++
	return &ration{r.Stack.Watch(q, observer), r.catalog}
}

type ration struct {
	watch   discovery.Operation
	catalog *catalog // nil once stopped
}

func (r *ration) Stop() {
	if r.catalog != nil {
		r.catalog.queries--
		r.catalog = nil
		r.watch.Stop()
	}
}

func (r *ration) Describe(visit func(discovery.Activity)) { discovery.Describe(r.watch, visit) }
