package dnsserver

import (
	"context"
	"slices"
	"time"

	"github.com/hail/hail/internal/wire"
)

// link is the socket or connection on which the request in hand came.
type link interface {
	// promise fixes a connection's idle timeout, and returns it.
	promise(*Config) time.Duration
	// detach returns a way back to the client that outlasts the request in hand.
	// It reports false if the link has too many already.
	detach() (route, bool)
}

// route is a way back to one client.
type route struct {
	ctx  context.Context // ends when nobody is left to answer
	send func(frame []byte) error
	done func()
}

// Later moves the request to a goroutine of its own, where finish builds the
// reply and may take its time. The reply is sent when finish returns, and the
// context ends if the connection or the server does. The connection is not
// idle meanwhile, and its other requests are still answered.
//
// The caller must then leave x alone. If too much is under way already, Later
// makes the reply SERVFAIL and reports false.
func (x *Exchange) Later(finish func(context.Context, *Exchange)) bool {
	s := x.server
	route, ok := route{}, s.pending.Add(1) <= int64(x.config.MaxPending)
	if ok {
		route, ok = x.link.detach()
	}
	if !ok {
		s.pending.Add(-1)
		if over := &s.Counters.OverPending; over.Count(x.Now) {
			s.log.Warn("too many requests under way", "client", x.Client.Addr(), "limit", x.config.MaxPending,
				"limit_per_connection", maxPendingPerStream, "total", over.Total())
		}
		x.FailBecause(wire.RCodeServFail, NotReady)
		return false
	}

	later := &Exchange{
		Client: x.Client, Transport: x.Transport, Now: x.Now, Flags: x.Flags,
		terms: x.terms, server: s, route: route, options: slices.Clone(x.options),
	}
	later.Request, _ = later.parser.Parse(x.packet, wire.Unicast) // it has parsed once
	later.EDNS, _ = later.Request.EDNS()
	later.Subject = later.Question().Name
	later.begin(nil)
	later.reserve()
	x.handed = true

	s.tasks.Go(func() {
		defer s.pending.Add(-1)
		defer route.done()
		if finish(route.ctx, later); later.withinRate() {
			_ = later.Flush() // the route has dealt with it
		}
	})
	return true
}

// Flush sends the reply so far as one message and starts another, for a reply
// of many messages on a stream. It may be called only within [Exchange.Later].
func (x *Exchange) Flush() error {
	frame := x.finish()
	err := x.route.send(frame)
	x.begin(frame[:0])
	x.reserve()
	return err
}
