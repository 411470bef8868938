package push

import (
	"context"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// Hold is one running query's share in a subscription.
type Hold struct {
	sub       *subscription
	wake      chan<- struct{}
	interrupt func()
}

// Hold subscribes to a name and type of class IN, where that can be done, until
// the hold is released. wake is sent to, unless it is full, when the view may have changed.
func (c *Client) Hold(name wire.Name, kind wire.Type, wake chan<- struct{}) *Hold {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := subject{name.Key(), kind}
	if c.subscriptions[key] == nil {
		question := wire.Question{Name: name, Type: kind, Class: wire.ClassIN}
		c.subscriptions[key] = &subscription{client: c, question: question, holds: map[*Hold]struct{}{}}
	}
	h := &Hold{sub: c.subscriptions[key], wake: wake}
	h.sub.holds[h] = struct{}{}
	return h
}

// Release gives up the hold. The last one ends the subscription.
func (h *Hold) Release() {
	sub, c := h.sub, h.sub.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(sub.holds, h); len(sub.holds) == 0 {
		delete(c.subscriptions, subject{sub.question.Name.Key(), sub.question.Type})
		sub.end()
	}
}

// View is what a subscription says.
type View struct {
	// Records are those of the type asked for, or else a CNAME.
	Records []wire.Record
	// Live says that a server is keeping them current, and Server is its address.
	Live   bool
	Server transport.Server
	// Remaining is how long they hold if they are not live.
	Remaining time.Duration
}

// View reports false if the caller must ask in the ordinary way. interrupt,
// unless it is nil, is then called if that becomes needless before the next View.
func (h *Hold) View(interrupt func()) (View, bool) {
	v, ok := h.unsorted(interrupt)
	slices.SortFunc(v.Records, wire.Compare)
	return v, ok
}

func (h *Hold) unsorted(interrupt func()) (v View, ok bool) {
	sub := h.sub
	sub.client.mu.Lock()
	defer sub.client.mu.Unlock()
	sub.retryIfDue() // RFC 8765 §6.8
	if h.interrupt = nil; !sub.usable() {
		h.interrupt = interrupt
		return v, false
	}
	if v.Live = sub.accepted; v.Live {
		v.Server = sub.session.address
	} else {
		v.Remaining = time.Until(sub.expires)
	}
	for _, e := range sub.entries(wire.TypeANY) {
		v.Records = append(v.Records, e.Record)
	}
	return v, true
}

// Await returns once there is a view, or the attempt to subscribe has failed, or ctx ends.
func (h *Hold) Await(ctx context.Context) {
	for moved := h.underWay(); moved != nil; moved = h.underWay() {
		select {
		case <-moved:
		case <-ctx.Done():
			return
		}
	}
}

func (h *Hold) underWay() (moved <-chan struct{}) {
	sub := h.sub
	sub.client.mu.Lock()
	defer sub.client.mu.Unlock()
	if sub.usable() || sub.cancel == nil && sub.session == nil {
		return nil
	}
	if sub.moved == nil {
		sub.moved = make(chan struct{})
	}
	return sub.moved
}

// Seed passes on an ordinary answer, which then stands until the server has had the time to send its own.
func (h *Hold) Seed(records []wire.Record, ttl time.Duration) {
	sub := h.sub
	sub.client.mu.Lock()
	defer sub.client.mu.Unlock()
	if sub.usable() {
		return
	}
	sub.drop()
	if sub.seed, sub.seeded, sub.ttl = records, true, ttl; sub.accepted {
		sub.sow()
	}
}
