package avahibus

import (
	"time"

	"github.com/godbus/dbus/v5/introspect"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/schedule"
)

// startDelay is the time that Avahi gives a client of the older interface to
// subscribe to a new object's signals. Server2 has Start for that.
const startDelay = 10 * time.Millisecond

// preparer makes a browser or a resolver.
type preparer[Query, Result any] = func(*avahi.Session, Query, func(avahi.Report[Result])) (*avahi.Lookup, error)

type failure struct{ Error string }

// lookupConstructors returns Server's methods, whose objects start by themselves, and Server2's, whose objects wait.
func lookupConstructors() (started, prepared []method) {
	for _, pair := range [][2]method{
		browser("DomainBrowser", (*avahi.Session).BrowseDomains),
		browser("ServiceTypeBrowser", (*avahi.Session).BrowseTypes),
		browser("ServiceBrowser", (*avahi.Session).BrowseServices),
		browser("RecordBrowser", (*avahi.Session).BrowseRecords),
		resolver("ServiceResolver", (*avahi.Session).ResolveService),
		resolver("HostNameResolver", (*avahi.Session).ResolveHost),
		resolver("AddressResolver", (*avahi.Session).ResolveAddress),
	} {
		started, prepared = append(started, pair[0]), append(prepared, pair[1])
	}
	return started, prepared
}

func browser[Query, Item any](name string, prepare preparer[Query, Item]) [2]method {
	return constructors(name, prepare,
		newSignal[Item](avahi.ItemNew), newSignal[Item](avahi.ItemRemove),
		newSignal[none](avahi.AllForNow), newSignal[none](avahi.CacheExhausted))
}

func resolver[Query, Result any](name string, prepare preparer[Query, Result]) [2]method {
	return constructors(name, prepare, newSignal[Result](avahi.Found))
}

func constructors[Query, Result any](name string, prepare preparer[Query, Result], signals ...introspect.Signal) [2]method {
	start := action("Start", func(o *object) error {
		o.lookup.Start()
		return nil
	})
	k := &kind{Name, name, []method{freeMethod(), start}, append(signals, newSignal[failure](avahi.Failure))}
	construct := func(c call, q Query, byItself bool) (created, error) {
		o, err := c.newObject(k)
		if err != nil {
			return created{}, err
		}
		if o.lookup, err = prepare(c.session, q, func(r avahi.Report[Result]) { report(o, r) }); err != nil {
			return created{}, err
		}
		if o.keep(o.lookup); byItself {
			o.parts = append(o.parts, after(c.loop, startDelay, o.lookup.Start))
		}
		return created{o.path}, nil
	}
	return [...]method{
		newMethod(name+"New", func(c call, q Query) (created, error) { return construct(c, q, true) }),
		newMethod(name+"Prepare", func(c call, q Query) (created, error) { return construct(c, q, false) }),
	}
}

func report[Result any](o *object, r avahi.Report[Result]) {
	if o.backlog > o.limits.QueuedBytes { // an end is better than a gap
		o.lookup.Stop()
		r.Event, r.Err = avahi.Failure, o.atLimit(avahi.ErrNoMemory, "client_queue_bytes")
	}
	switch r.Event {
	case avahi.Failure:
		o.signal(string(r.Event), avahi.Classify(r.Err).Name)
	case avahi.AllForNow, avahi.CacheExhausted:
		o.signal(string(r.Event))
	default:
		o.signal(string(r.Event), bus.Pack(r.Result)...)
	}
}

func resolveMethods() []method {
	return []method{
		resolveOnce("ResolveHostName", (*avahi.Session).ResolveHost),
		resolveOnce("ResolveAddress", (*avahi.Session).ResolveAddress),
		resolveOnce("ResolveService", (*avahi.Session).ResolveService),
	}
}

// resolveOnce is a method that answers with a resolver's first report.
func resolveOnce[Query, Result any](name string, prepare preparer[Query, Result]) method {
	return newMethod(name, func(c call, q Query) (unknown Result, err error) {
		o, err := c.newObject(nil)
		if err != nil {
			return unknown, err
		}
		o.lookup, err = prepare(c.session, q, func(r avahi.Report[Result]) {
			if o.free(); r.Err != nil {
				c.refuse(c.message, r.Err)
			} else {
				c.answer(c.message, bus.Reply(c.message, bus.Pack(r.Result)...))
			}
		})
		if err != nil {
			return unknown, err
		}
		o.keep(o.lookup)
		o.lookup.Start()
		return unknown, errLater
	})
}

// alarm is a timer that can be one of an object's parts.
type alarm struct {
	loop  *loop.Loop
	timer schedule.Timer
}

func after(l *loop.Loop, d time.Duration, f func()) *alarm {
	a := &alarm{loop: l}
	a.timer.Func = f
	l.After(&a.timer, d)
	return a
}

func (a *alarm) Stop() { a.loop.Cancel(&a.timer) }
