package discovery

import "github.com/hail/hail/internal/wire"

// relay is a watch on behalf of another, whose answers hold only as long as the
// reason for it does. A nil relay is none.
type relay struct {
	name      wire.Name
	observer  func(Answer)
	operation Operation
	added     map[Sighting]Answer
}

func newRelay(name wire.Name, observer func(Answer), start func(observer func(Answer)) Operation) *relay {
	r := &relay{name: name, observer: observer, added: map[Sighting]Answer{}}
	r.operation = start(func(a Answer) {
		switch a.Kind {
		case Added:
			r.added[SightingOf(a)] = a
		case Removed:
			delete(r.added, SightingOf(a))
		}
		observer(a)
	})
	return r
}

// Stop implements [Operation].
func (r *relay) Stop() {
	if r != nil {
		r.operation.Stop()
		clear(r.added)
	}
}

// withdraw stops the relay and removes all that it has added.
func (r *relay) withdraw() {
	if r != nil {
		r.operation.Stop()
		for key, a := range r.added { // which ends early if the observer stops us
			delete(r.added, key)
			a.Kind, a.Cached = Removed, false
			r.observer(a)
		}
	}
}
