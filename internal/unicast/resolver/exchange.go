package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/wire"
)

const (
	maxOnTheWire = 256 // each has a socket; the rest wait their turn
	maxFlights   = 4096
)

// flight is a query on its way, whose outcome all who ask the same will share.
type flight struct {
	outcome
	done    chan struct{}
	waiters int
	cancel  context.CancelFunc
}

// NewQuery returns a recursive query, which asks for signatures and leaves
// their checking to us if validate is set. RFC 6840 §5.9.
func NewQuery(q wire.Question, validate bool) *wire.Message {
	query := &wire.Message{Flags: wire.FlagRD, Questions: []wire.Question{q}}
	if validate {
		query.Flags |= wire.FlagCD
		query.SetEDNS(wire.EDNS{DO: true})
	}
	return query
}

// Exchange answers a query from the cache or the servers. Only its question,
// its opcode and its RD, AD, CD and DO bits are passed on. The reply has the
// query's ID and question, and is the caller's to change.
//
// If every server gives an error code, the reply is one of those.
func (r *Resolver) Exchange(ctx context.Context, query *wire.Message) (*wire.Message, error) {
	if len(query.Questions) != 1 {
		return nil, fmt.Errorf("a query has one question, not %d", len(query.Questions))
	}
	switch q := query.Questions[0]; {
	case r.IsMulticast(q.Name):
		return nil, ErrMulticastName
	case q.Name.Size() > wire.MaxName:
		return nil, wire.ErrLongName
	case q.Type == wire.TypeAXFR || q.Type == wire.TypeIXFR:
		return nil, errors.New("a resolver does not transfer zones")
	}
	o := r.share(ctx, r.Settings(), query)
	if o.err != nil {
		return nil, o.err
	}
	o.reply.ID, o.reply.Questions = query.ID, slices.Clone(query.Questions)
	return o.reply, nil
}

func (r *Resolver) share(ctx context.Context, settings Settings, query *wire.Message) outcome {
	key, shared := keyOf(query)
	if !shared {
		return r.fetch(ctx, settings, query)
	}
	r.mu.Lock()
	if o, ok := r.cache.find(key, r.config.Now()); ok {
		r.stats.CacheHits++
		r.mu.Unlock()
		return o
	}
	f := r.flights[key]
	if f == nil && len(r.flights) >= maxFlights {
		r.stats.Busy++
		r.mu.Unlock()
		return outcome{err: fmt.Errorf("%w: the limit is %d", ErrBusy, maxFlights)}
	}
	if f == nil {
		f = r.launch(key, settings, clone(query))
	}
	f.waiters++
	r.mu.Unlock()

	select {
	case <-f.done:
		if f.err != nil {
			return f.outcome
		}
		return outcome{reply: clone(f.reply)}
	case <-ctx.Done():
		r.abandon(key, f)
		return outcome{err: context.Cause(ctx)}
	}
}

// launch gives the flight a context of its own, so that it outlasts its first caller.
func (r *Resolver) launch(key cacheKey, settings Settings, query *wire.Message) *flight {
	ctx, cancel := context.WithCancel(r.ctx)
	f := &flight{done: make(chan struct{}), cancel: cancel}
	r.flights[key] = f
	r.stats.Sent++
	go func() {
		defer cancel()
		defer close(f.done)
		f.outcome = r.fetch(ctx, settings, query)
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.flights[key] == f { // else it was abandoned, or overtaken by a change
			delete(r.flights, key)
			if r.cache.store(key, f.outcome); f.err != nil {
				r.stats.Unanswered++
			}
		}
	}()
	return f
}

func (r *Resolver) abandon(key cacheKey, f *flight) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if f.waiters--; f.waiters == 0 {
		f.cancel()
		if r.flights[key] == f {
			delete(r.flights, key)
		}
	}
}

func (r *Resolver) fetch(ctx context.Context, settings Settings, query *wire.Message) (o outcome) {
	select {
	case r.sockets <- struct{}{}:
		defer func() { <-r.sockets }()
		o.reply, o.err = r.askServers(ctx, settings, forUpstream(query))
	case <-ctx.Done():
		o.err = context.Cause(ctx)
	}
	o.at = r.config.Now()
	return o
}

// forUpstream leaves out EDNS options, which belong to one hop. RFC 6891 §6.1.1.
func forUpstream(query *wire.Message) *wire.Message {
	flags := query.Flags&(wire.FlagRD|wire.FlagAD|wire.FlagCD) | query.Flags.Opcode().Flags()
	upstream := &wire.Message{Flags: flags, Questions: query.Questions}
	upstream.SetEDNS(wire.EDNS{UDPSize: wire.SafeUDPSize, DO: bitsOf(query)&bitDO != 0})
	return upstream
}
