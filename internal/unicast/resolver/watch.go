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

// watcher is a running query that sleeps until its answer expires.
type watcher struct {
	wake chan struct{}
}

// Watch yields the answer to a question, and a fresh one each time that
// expires, until ctx ends. After a failure it yields the error and keeps trying.
func (r *Resolver) Watch(ctx context.Context, q Question) iter.Seq2[Answer, error] {
	return func(yield func(Answer, error) bool) {
		w := r.addWatcher(q.Name.Key())
		defer r.removeWatcher(q.Name.Key(), w)
		for {
			answer, err := r.Lookup(ctx, q)
			wait := max(answer.TTL, minInterval)
			if err != nil && !errors.Is(err, ErrBusy) {
				wait = failureLife
			} else if answer.Security.Rejected() {
				wait = min(wait, failureLife)
			}
			expired := time.After(wait)
			if ctx.Err() != nil || r.ctx.Err() != nil || !yield(answer, err) {
				return
			}
			select {
			case <-expired:
			case <-w.wake:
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
	w := &watcher{make(chan struct{}, 1)}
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
