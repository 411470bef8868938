package avahi

import (
	"cmp"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// Avahi's timing, which its clients are built around.
const (
	allForNowDelay = time.Second
	resolveTimeout = 5 * time.Second
)

// Event is what a lookup reports. Each has the name of its D-Bus signal.
type Event string

// The events. Browsers have the first four, resolvers have Found, and both have Failure.
const (
	ItemNew        Event = "ItemNew"
	ItemRemove     Event = "ItemRemove"
	CacheExhausted Event = "CacheExhausted"
	AllForNow      Event = "AllForNow"
	Found          Event = "Found"
	Failure        Event = "Failure"
)

// Report is an event, with its result or its error if it has one.
type Report[R any] struct {
	Event  Event
	Result R
	Err    error
}

// Lookup is a browser or a resolver. It reports nothing until the step that
// starts it has done its own work, and nothing after Stop.
type Lookup struct {
	loop             *loop.Loop
	begin            func()
	parts            discovery.Operations
	timer            schedule.Timer
	started, stopped bool
}

// Start is safe to repeat.
func (l *Lookup) Start() {
	if !l.started && !l.stopped {
		l.started = true
		l.begin()
	}
}

// Stop implements [discovery.Operation].
func (l *Lookup) Stop() {
	l.stopped = true
	l.parts.Stop()
	l.loop.Cancel(&l.timer)
}

// later runs f once the rest of a packet, or of the cache, has been heard.
func (l *Lookup) later(f func()) {
	l.loop.Defer(func() {
		if !l.stopped {
			f()
		}
	})
}

// batch returns a function that has f run later, once however often it is called until then.
func (l *Lookup) batch(f func()) func() {
	pending := false
	return func() {
		if !pending {
			pending = true
			l.later(func() {
				pending = false
				f()
			})
		}
	}
}

func (l *Lookup) waiting() bool { return l.timer.When() != schedule.Never }

// request is a checked query, and the protocol that its results are to name.
type request struct {
	discovery.Query
	protocol  Protocol
	multicast bool
}

func (c *Core) newRequest(place Place, flags LookupFlags, name wire.Name, kind wire.Type) (request, error) {
	r := request{protocol: place.Protocol}
	if err := cmp.Or(place.check(), checkFlags(flags, lookupTransports, lookupTransports)); err != nil {
		return r, err
	}
	r.Question = wire.Question{Name: name, Type: kind, Class: wire.ClassIN}
	r.ForceMulticast = flags&LookupMulticast != 0 || c.Settings.NoWideArea
	r.multicast = c.stack.AsksLink(r.Query)
	switch {
	case !r.multicast:
	case flags&LookupWideArea != 0:
		return r, ErrNotSupported.with("%v is looked up only by multicast", name)
	default:
		r.Interface = c.scope(place.Interface)
	}
	return r, nil
}

// origin says where an answer came from. The protocol is named unless the request named one.
func (c *Core) origin(r request, a discovery.Answer, protocol Protocol) (Place, ResultFlags) {
	flags := ResultCached.when(a.Cached)
	if !r.multicast {
		return Anywhere, flags | ResultWideArea
	}
	if r.protocol != AnyProtocol {
		protocol = r.protocol
	}
	return Place{c.interfaceOf(a.Interface), protocol}, flags | ResultMulticast
}

// ownership flags a service that this host offers, and one that this session published.
func (s *Session) ownership(service wire.Name) ResultFlags {
	var flags ResultFlags
	for _, record := range s.stack.Published(service, wire.TypeSRV) {
		srv, _ := record.SRV()
		flags |= ResultLocal.when(srv.Target.Equal(s.stack.Hostname()) || srv.Target.Equal(localhost))
	}
	for _, e := range wire.Lookup(s.claims, service) {
		flags |= ResultOurOwn.when(e.group.session == s && e.service != nil && e.registration != nil)
	}
	return flags
}

var localhost = wire.MustParseName("localhost")
