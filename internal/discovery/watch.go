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
	next    *multicastWatch
	// followed holds what next has added, to be removed if the alias goes.
	followed map[Sighting]Answer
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
func (s *Stack) Watch(q Query, observer func(Answer)) Operation {
	if !q.ForceMulticast && q.Interface != LocalOnly && !IsLinkLocal(q.Name) {
		return s.refuse(fmt.Errorf("looking up %v: %w: only names in local. are served", q.Name, ErrUnsupported), observer)
	}
	return s.watchLink(q, 0, observer)
}

func (s *Stack) watchLink(q Query, depth int, observer func(Answer)) *multicastWatch {
	w := &multicastWatch{stack: s, query: q, observer: observer, depth: depth}
	w.watch = s.engine.Watch(mdns.Query{Question: q.Question, Interface: q.Interface, OneShot: q.OneShot, PerFamily: q.PerFamily}, w.heed)
	return w
}

func (w *multicastWatch) Stop() {
	w.observer = func(Answer) {}
	w.stack.engine.Stop(w.watch)
	if w.next != nil {
		w.next.Stop()
	}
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
	if w.next != nil {
		if wanted && w.next.query.Name.Equal(q.Name) {
			return
		}
		w.next.Stop()
		w.next = nil
		for _, a := range w.followed {
			a.Kind, a.Cached = Removed, false
			w.observer(a)
		}
	}
	if !wanted || len(w.aliases) == 0 { // the observer may have stopped us
		return
	}
	w.followed = map[Sighting]Answer{}
	w.next = w.stack.watchLink(q, w.depth+1, func(a Answer) {
		if a.Kind == Added {
			w.followed[SightingOf(a)] = a
		} else {
			delete(w.followed, SightingOf(a))
		}
		w.observer(a)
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
