package discovery

import (
	"fmt"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// maxAliases ends a loop of CNAME records.
const maxAliases = 8

// multicastWatch watches one name on the link, and through next the name that it is an alias for.
type multicastWatch struct {
	stack    *Stack
	query    Query
	observer func(Answer)
	watch    *mdns.Watch
	depth    int
	known    int

	aliases []Answer
	next    *relay
}

// Sighting is one record on one interface.
type Sighting struct {
	wire.Identity
	iface  int
	family link.Family
}

// SightingOf returns the map key of an answer.
func SightingOf(a Answer) Sighting { return Sighting{a.Record.Identity(), a.Interface, a.Family} }

// Watch implements [Backend].
func (s *Stack) Watch(q Query, observer func(Answer)) Operation { return s.watch(q, 0, observer) }

// AsksLink reports whether a query goes to the engine, rather than to unicast servers.
func (s *Stack) AsksLink(q Query) bool {
	return q.ForceMulticast || q.Interface == LocalOnly || s.IsMulticast(q.Name)
}

func (s *Stack) watch(q Query, depth int, observer func(Answer)) Operation {
	switch {
	case !s.AsksLink(q):
		return s.watchUnicast(q, depth, observer)
	case !s.engine.HasRoomFor(mdns.Query{Question: q.Question, Interface: q.Interface}):
		s.NoteLimit("questions_per_name")
		return s.refuse(fmt.Errorf("%w: too many different questions about %v", ErrLimit, q.Name), observer)
	}
	return s.watchLink(q, depth, observer)
}

func (s *Stack) watchLink(q Query, depth int, observer func(Answer)) *multicastWatch {
	w := &multicastWatch{stack: s, query: q, observer: observer, depth: depth}
	w.watch = s.engine.Watch(mdns.Query{Question: q.Question, Interface: q.Interface, OneShot: q.OneShot, PerFamily: q.PerFamily}, w.heed)
	return w
}

func (w *multicastWatch) Stop() {
	w.observer = func(Answer) {}
	w.stack.engine.Stop(w.watch)
	w.next.Stop()
	w.aliases = nil
}

func (w *multicastWatch) heed(c mdns.Change) {
	a := Answer{Kind: AnswerKind(c.Kind), Record: c.Record, Interface: c.Interface, Cached: c.Cached, Family: c.Family}
	if a.Record.Type == wire.TypeCNAME && w.query.Type != wire.TypeCNAME && w.query.Type != wire.TypeANY {
		a.Alias = true
		w.aliases = Track(w.aliases, a, maxAliases)
		w.observer(a)
		w.followAlias()
		return
	}
	if w.query.Enough > 0 {
		w.known += map[AnswerKind]int{Added: +1, Removed: -1}[a.Kind]
		a.Enough = w.known >= w.query.Enough
		w.stack.engine.Pause(w.watch, a.Enough)
	}
	w.observer(a)
}

// followAlias keeps next on the target of the newest CNAME record.
func (w *multicastWatch) followAlias() {
	q := w.query
	wanted := len(w.aliases) > 0 && w.depth < maxAliases
	if wanted {
		q.Name, _ = w.aliases[len(w.aliases)-1].Record.Target()
	}
	if w.next != nil && wanted && w.next.name.Equal(q.Name) {
		return
	}
	w.next.withdraw()
	w.next = nil
	if !wanted || len(w.aliases) == 0 { // the observer may have stopped us
		return
	}
	q.Relative, q.Validate = false, false // anyone could have made the alias
	w.next = newRelay(q.Name, func(a Answer) { w.observer(a) }, func(observer func(Answer)) Operation {
		return w.stack.watch(q, w.depth+1, observer)
	})
}

// Track keeps a list of the newest live answers up to date, the newest last.
func Track(answers []Answer, a Answer, most int) []Answer {
	answers = slices.DeleteFunc(answers, func(old Answer) bool { return old.Interface == a.Interface && old.Record.Same(a.Record) })
	if a.Kind != Added {
		return answers
	}
	if len(answers) == most {
		answers = slices.Delete(answers, 0, 1)
	}
	return append(answers, a)
}

// refusal is a watch that could not start.
type refusal struct{ stopped bool }

func (r *refusal) Stop() { r.stopped = true }

func (s *Stack) refuse(err error, observer func(Answer)) Operation {
	r := &refusal{}
	s.loop.Defer(func() {
		if !r.stopped {
			observer(Answer{Kind: Failed, Err: err})
		}
	})
	return r
}
