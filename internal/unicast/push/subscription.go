package push

import (
	"context"
	"iter"
	"maps"
	"time"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

const (
	// Nothing marks the end of a server's first records, so those that it has
	// not named yet are kept for settleTime after it accepts a subscription.
	settleTime = 2 * time.Second
	// rediscoverTime is the least time before a zone that offers nothing is asked again.
	rediscoverTime = 30 * time.Second
	// mostRediscoverTime ends the backing off from a discovery that fails.
	mostRediscoverTime = time.Hour

	recordOverhead = 160 // an entry and its key
)

// subscription is one question. It looks for a server, waits for one, or is on a session.
type subscription struct {
	client   *Client
	question wire.Question
	holds    map[*Hold]struct{}

	offer  Offer
	cancel context.CancelFunc // set while discovery runs
	timer  *time.Timer        // to try again, or to settle
	// notBefore is when a poll may next start discovery.
	notBefore time.Time
	backoff   time.Duration
	// moved, if anyone waits, is closed at the next change of state.
	moved chan struct{}

	session  *session
	id       uint16
	accepted bool

	// records is nil while nothing is known. Without a server they last until expires.
	records map[wire.Type]set
	bytes   int
	ttl     time.Duration
	expires time.Time

	seed   []wire.Record
	seeded bool
}

type set map[wire.Identity]entry

type entry struct {
	wire.Record
	confirmed bool // by the present server
}

func (sub *subscription) usable() bool {
	return sub.records != nil && (sub.accepted || time.Now().Before(sub.expires))
}

func (sub *subscription) move() {
	if sub.moved != nil {
		close(sub.moved)
		sub.moved = nil
	}
}

func (sub *subscription) notify() {
	sub.move()
	for h := range sub.holds {
		if h.interrupt != nil && sub.usable() {
			h.interrupt()
			h.interrupt = nil
		}
		select {
		case h.wake <- struct{}{}:
		default: // it is due already
		}
	}
}

// after replaces the subscription's timer, and ends discovery if that runs.
func (sub *subscription) after(wait time.Duration, f func()) {
	sub.halt()
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		sub.client.mu.Lock()
		defer sub.client.mu.Unlock()
		if sub.timer == timer {
			sub.timer = nil
			f()
		}
	})
	sub.timer = timer
}

func (sub *subscription) halt() {
	if sub.timer != nil {
		sub.timer.Stop()
	}
	if sub.cancel != nil {
		sub.cancel()
	}
	sub.timer, sub.cancel = nil, nil
	sub.move()
}

func (sub *subscription) retryIfDue() {
	if sub.session == nil && sub.timer == nil && sub.cancel == nil && !time.Now().Before(sub.notBefore) {
		sub.discover()
	}
}

// discover finds the zone's servers, and takes one.
func (sub *subscription) discover() {
	c := sub.client
	if sub.halt(); c.ctx.Err() != nil {
		return
	}
	ctx, cancel := context.WithCancel(c.ctx)
	sub.cancel = cancel
	go func() {
		offer, err := c.config.Discover(ctx, sub.question.Name)
		c.mu.Lock()
		defer c.mu.Unlock()
		if ctx.Err() != nil {
			return
		}
		switch sub.halt(); {
		case err != nil: // the next poll may be a day away, and this may have been only a burst of questions
			sub.backoff = min(max(2*sub.backoff, leastDelay), mostRediscoverTime)
			sub.after(sub.backoff, sub.discover)
		case len(offer.Servers) == 0:
			sub.offer, sub.notBefore = offer, time.Now().Add(max(offer.TTL, rediscoverTime))
		default:
			sub.offer, sub.backoff = offer, 0
			sub.place()
		}
	}()
}

// place subscribes at the first server that may be asked, or else waits until one may.
func (sub *subscription) place() {
	c, wait := sub.client, dso.Forever
	if c.ctx.Err() != nil {
		return
	}
	for _, server := range sub.offer.Servers {
		delay := c.delay(server, sub)
		if delay <= 0 {
			if s := c.sessionWithRoom(server); s != nil {
				s.subscribe(sub)
				return
			}
			c.complain(server, errLimit)
			delay = mostDelay
		}
		wait = min(wait, delay)
	}
	// The zone may name another server meanwhile.
	sub.after(min(wait, max(sub.offer.TTL, mostDelay)), sub.discover)
}

// accept starts from the records that were last known, to be confirmed or to go.
func (sub *subscription) accept() {
	if !sub.usable() {
		sub.drop()
	}
	sub.accepted = true
	sub.client.stats.Subscriptions++
	sub.session.bytes += sub.bytes
	if sub.seeded {
		sub.sow()
	}
	sub.after(settleTime, sub.settle)
	sub.notify()
}

func (sub *subscription) sow() {
	sub.records = map[wire.Type]set{}
	for _, r := range sub.seed {
		sub.put(entry{Record: r})
	}
	sub.seed, sub.seeded = nil, false
}

func (sub *subscription) settle() {
	if sub.records == nil {
		sub.sow()
		sub.notify()
	}
	removed := false
	for key, e := range sub.entries(wire.TypeANY) {
		removed = !e.confirmed && sub.remove(e.Type, key) || removed
	}
	if removed {
		sub.changed()
	}
}

func (sub *subscription) changed() {
	sub.client.config.Changed(sub.question)
	sub.notify()
}

// apply reports whether a change adds or removes anything.
func (sub *subscription) apply(c dso.Change) (altered bool) {
	if sub.records == nil {
		sub.sow()
	}
	switch c.Op {
	case dso.Add:
		sub.ttl = time.Duration(c.TTL) * time.Second
		return sub.put(entry{c.Record, true})
	case dso.Remove:
		return sub.remove(c.Type, c.Identity())
	}
	for key, e := range sub.entries(c.Type) {
		altered = sub.remove(e.Type, key)
	}
	return altered
}

func (sub *subscription) put(e entry) (isNew bool) {
	if sub.records[e.Type] == nil {
		sub.records[e.Type] = set{}
	}
	key := e.Identity()
	_, had := sub.records[e.Type][key]
	if sub.records[e.Type][key] = e; !had {
		sub.charge(e.size())
	}
	return !had
}

func (sub *subscription) remove(kind wire.Type, key wire.Identity) bool {
	e, had := sub.records[kind][key]
	if delete(sub.records[kind], key); had {
		sub.charge(-e.size())
	}
	if len(sub.records[kind]) == 0 {
		delete(sub.records, kind)
	}
	return had
}

// entries yields the records of one type, or of all for ANY.
func (sub *subscription) entries(kind wire.Type) iter.Seq2[wire.Identity, entry] {
	if kind != wire.TypeANY {
		return maps.All(sub.records[kind])
	}
	return func(yield func(wire.Identity, entry) bool) {
		for _, members := range sub.records {
			for key, e := range members {
				if !yield(key, e) {
					return
				}
			}
		}
	}
}

func (e entry) size() int { return recordOverhead + 2*(e.Name.Size()+len(e.Data)) }

func (sub *subscription) charge(bytes int) {
	sub.bytes += bytes
	if sub.client.bytes += bytes; sub.accepted {
		sub.session.bytes += bytes
	}
}

func (sub *subscription) drop() {
	sub.charge(-sub.bytes)
	sub.records = nil
}

// leave takes the subscription off its session. Its records start to age. RFC 8765 §6.3.1.
func (sub *subscription) leave() {
	sub.session.remove(sub)
	if sub.halt(); sub.accepted {
		sub.client.stats.Subscriptions--
		sub.session.bytes -= sub.bytes
		sub.accepted, sub.expires = false, time.Now().Add(sub.ttl)
		for key, e := range sub.entries(wire.TypeANY) {
			sub.records[e.Type][key] = entry{Record: e.Record}
		}
		sub.notify()
	}
	sub.session = nil
}

// doubt shortens the time for which records outlast their server.
func (sub *subscription) doubt(most time.Duration) {
	if limit := time.Now().Add(most); !sub.accepted && sub.expires.After(limit) {
		sub.expires = limit
		sub.notify()
	}
}

func (sub *subscription) end() {
	if sub.halt(); sub.session != nil {
		sub.session.unsubscribe(sub)
	}
	sub.drop()
}
