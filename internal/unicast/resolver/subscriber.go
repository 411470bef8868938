package resolver

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/push"
	"github.com/hail/hail/internal/wire"
)

// subscriber holds the subscriptions of one running query: one for each name
// that its last look-up came by, through the search list or through aliases.
type subscriber struct {
	client     *push.Client
	wake       chan<- struct{}
	held, used map[cacheKey]*push.Hold
}

func (r *Resolver) newSubscriber(q Question, wake chan<- struct{}) *subscriber {
	if !q.LongLived || r.config.NoPush || q.Class != wire.ClassIN || q.Type.IsMeta() && q.Type != wire.TypeANY {
		return nil
	}
	return &subscriber{client: r.push, wake: wake}
}

func (s *subscriber) hold(name wire.Name, kind wire.Type) *push.Hold {
	key := cacheKey{name: name.Key(), kind: kind}
	if s.used == nil {
		s.used = map[cacheKey]*push.Hold{}
	}
	if s.used[key] == nil {
		if s.used[key] = s.held[key]; s.used[key] == nil {
			s.used[key] = s.client.Hold(name, kind, s.wake)
		}
	}
	return s.used[key]
}

// prune releases what has not been used since it was last called.
func (s *subscriber) prune() {
	if s == nil {
		return
	}
	for key, h := range s.held {
		if s.used[key] == nil {
			h.Release()
		}
	}
	s.held, s.used = s.used, nil
}

// knows reports whether a subscription has the say about a name.
func (s *subscriber) knows(name wire.Name, kind wire.Type) bool {
	if s == nil {
		return false
	}
	_, ok := s.hold(name, kind).View(nil)
	return ok
}

// step is one reply on the way to an answer.
type step struct {
	reply    *wire.Message
	security dnssec.Result
	// life is how long a pushed reply holds. It is zero for any other.
	life time.Duration
}

// askSubscribed answers from a subscription if it can, and else in the ordinary way.
func (r *Resolver) askSubscribed(ctx context.Context, q Question, query *wire.Message) (step, error) {
	asked := query.Questions[0]
	hold := q.subscriber.hold(asked.Name, asked.Type)
	if q.Validate {
		if view, _ := hold.View(nil); view.Live {
			if s, ok := r.askPushServer(ctx, view, query); ok {
				return s, nil
			}
		}
		return r.askOrdinary(ctx, q, query)
	}

	// A Discovery Proxy takes seconds over a name with no records, and a change must not wait behind that.
	polling, interrupt := context.WithCancel(ctx)
	defer interrupt()
	view, ok := hold.View(interrupt)
	if !ok {
		s, err := r.askOrdinary(polling, q, query)
		if err == nil && isAnswer(s.reply) {
			life, _ := lifetime(s.reply, asked.Type)
			hold.Seed(slices.DeleteFunc(slices.Clone(s.reply.Answers), func(record wire.Record) bool {
				return !record.Name.Equal(asked.Name) || !asked.Accepts(record.Type, record.Class)
			}), life)
		} else if err == nil || errors.Is(err, ErrBusy) { // a set too large for any reply can still be pushed
			patience, cancel := context.WithTimeout(ctx, r.Settings().Timeout)
			hold.Await(patience)
			cancel()
		}
		if view, ok = hold.View(nil); !ok && polling.Err() != nil && ctx.Err() == nil { // it came and went
			return r.askOrdinary(ctx, q, query)
		} else if !ok {
			return s, err
		}
	}
	s := step{reply: &wire.Message{Flags: wire.FlagQR | wire.FlagAA, Answers: view.Records}, life: maxLife}
	if !view.Live {
		s.life = min(max(view.Remaining, time.Nanosecond), maxLife)
	}
	return s, nil
}

// askPushServer is for a query that validates. Pushed records come without
// signatures or proofs, so they only say when to ask. The server is asked
// itself, since a cache between us would still have the old answer.
func (r *Resolver) askPushServer(ctx context.Context, view push.View, query *wire.Message) (s step, ok bool) {
	attempt, cancel := context.WithTimeout(ctx, r.Settings().Timeout)
	defer cancel()
	reply, err := r.client.Exchange(attempt, view.Server, forUpstream(query))
	if err != nil || !isAnswer(reply.Message) {
		return s, false
	}
	// Its word counts for no more than any other: whoever can forge the SRV record chooses the server.
	s.reply, s.security = r.Validate(ctx, reply.Message)
	return s, !s.security.Rejected()
}
