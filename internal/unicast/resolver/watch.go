package resolver

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/hail/hail/internal/wire"
)

// minInterval keeps a TTL of zero from making a running query spin.
const minInterval = time.Second

// Between two answers that pushed changes bring, a query rests for pushPace, so
// that a burst is read once, and for pushRest times as long as its reader took.
const pushPace, pushRest = 20 * time.Millisecond, 4

// watcher is a running query that sleeps until its answer expires.
type watcher struct {
	wake, pushed chan struct{}
}

// Watch yields the answer to a question, and a fresh one each time that
// expires or is pushed, until ctx ends. After a failure it yields the error and keeps trying.
func (r *Resolver) Watch(ctx context.Context, q Question) iter.Seq2[Answer, error] {
	return func(yield func(Answer, error) bool) {
		w := r.addWatcher(q.Name.Key())
		defer r.removeWatcher(q.Name.Key(), w)
		q := q
		q.subscriber = r.newSubscriber(q, w.pushed)
		defer q.subscriber.prune()
		for {
			answer, err := r.Lookup(ctx, q)
			q.subscriber.prune()
			wait := max(answer.TTL, minInterval)
			if err != nil && !errors.Is(err, ErrBusy) {
				wait = failureLife
			} else if answer.Security.Rejected() {
				wait = min(wait, failureLife)
			}
			expired, start := time.After(wait), time.Now()
			if ctx.Err() != nil || r.ctx.Err() != nil || !yield(answer, err) {
				return
			}
			rested := time.Now().Add(pushPace + min(pushRest*time.Since(start), minInterval))
			select {
			case <-expired:
			case <-w.wake:
			case <-w.pushed:
				time.Sleep(time.Until(rested))
			case <-ctx.Done():
				return
			case <-r.ctx.Done():
				return
			}
		}
	}
}

func (r *Resolver) addWatcher(name wire.Key) *watcher {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.watchers[name] == nil {
		r.watchers[name] = map[*watcher]struct{}{}
	}
	w := &watcher{make(chan struct{}, 1), make(chan struct{}, 1)}
	r.watchers[name][w] = struct{}{}
	return w
}

func (r *Resolver) removeWatcher(name wire.Key, w *watcher) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if delete(r.watchers[name], w); len(r.watchers[name]) == 0 {
		delete(r.watchers, name)
	}
}

// wake needs r.mu.
func (r *Resolver) wake(name wire.Key) {
	for w := range r.watchers[name] {
		select {
		case w.wake <- struct{}{}:
		default: // it is due already
		}
	}
}
