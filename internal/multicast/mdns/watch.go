package mdns

import (
	"iter"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Query describes what to watch.
type Query struct {
	// UnicastResponse sets the QU bit on the first transmission (§5.4).
	wire.Question
	// Interface is an index, [AllInterfaces] or [LocalOnly].
	Interface int
	// OneShot skips the random wait before the first transmission, for a
	// caller who wants one answer now (§5.1).
	OneShot bool
	// PerFamily has a record added and removed once for each IP version that it was heard over (§20).
	PerFamily bool
	// Rationed is for a client beyond the link. It needs [Engine.SetRations].
	Rationed bool
}

// Watch is a running [Query].
type Watch struct {
	question  *question // nil once stopped
	observer  func(Change)
	listed    element[*Watch]
	paused    bool
	perFamily bool
	rationed  bool
}

// question is shared by all watches of one name, type, class and scope.
type question struct {
	wire.Question
	scope   int
	watches list[*Watch]
	active  int // watches that are not paused
	asks    []*ask
	// unrationed counts the watches of this host's own clients.
	unrationed int
}

// Watch starts a continuous query (§5.2). The observer hears what is cached
// and then each change. A record that is merely refreshed is no change.
func (e *Engine) Watch(query Query, observer func(Change)) *Watch {
	q := e.question(query)
	w := &Watch{question: q, observer: observer, perFamily: query.PerFamily}
	q.watches.push(&w.listed, w)
	q.active++
	e.replayLocal(w)
	for _, a := range q.asks {
		e.replay(w, a)
		first := e.now
		if !query.OneShot {
			first = e.firstQueryTime(a.iface())
		}
		a.unicast = a.unicast || query.UnicastResponse
		e.restart(a, first)
	}
	e.noteRation(w, query.Rationed)
	return w
}

// HasRoomFor bounds the distinct questions about one name, which each of its
// records is matched against. Ordinary ones always fit, so that no client can
// shut others out with odd ones.
func (e *Engine) HasRoomFor(query Query) bool {
	const lastOrdinaryType = wire.TypeANY
	inUse := query.Interface == AllInterfaces || query.Interface == LocalOnly || e.byIndex[query.Interface] != nil
	return query.Class == wire.ClassIN && query.Type <= lastOrdinaryType && inUse || len(e.questions[query.Name.Key()]) < maxPerName
}

// Stop ends a watch. The observer hears nothing more. It is safe to repeat.
func (e *Engine) Stop(w *Watch) {
	q := w.question
	if q == nil {
		return
	}
	if e.Pause(w, true); !w.rationed {
		q.unrationed--
	}
	w.question, w.observer = nil, nil
	if q.watches.remove(&w.listed); q.watches.length > 0 {
		return
	}
	for _, a := range q.asks {
		a.questions = without(a.questions, q)
		e.reassess(a.name)
		e.arm(a)
	}
	e.evictUnasked()
	key := q.Name.Key()
	if e.questions[key] = without(e.questions[key], q); len(e.questions[key]) == 0 {
		delete(e.questions, key)
	}
}

// Pause stops a watch from looking for further answers, or lets it again.
// Those that it has are still kept fresh, and it still hears of others.
func (e *Engine) Pause(w *Watch, paused bool) {
	q := w.question
	if q == nil || w.paused == paused {
		return
	}
	if w.paused = paused; paused {
		q.active--
		return
	}
	q.active++
	for _, a := range q.asks {
		e.resume(a)
	}
}

func (e *Engine) question(query Query) *question {
	key := query.Name.Key()
	for _, q := range e.questions[key] {
		if q.Type == query.Type && q.Class == query.Class && q.scope == query.Interface {
			return q
		}
	}
	q := &question{Question: wire.Question{Name: query.Name, Type: query.Type, Class: query.Class}, scope: query.Interface}
	e.questions[key] = append(e.questions[key], q)
	for _, ifc := range e.ifaces {
		if ifc.within(q.scope) {
			e.attach(q, ifc)
		}
	}
	return q
}

func (e *Engine) allQuestions() iter.Seq[*question] {
	return slices.Values(slices.Concat(sortedValues(e.questions)...))
}

// attach makes an interface ask the question.
func (e *Engine) attach(q *question, ifc *iface) *ask {
	a := e.askFor(e.cacheName(ifc, q.Name), q.Type, q.Class)
	a.questions, q.asks = append(a.questions, q), append(q.asks, a)
	e.reassess(a.name)
	return a
}

// replay gives the records that are about to go first, so that the last is the newest.
func (e *Engine) replay(w *Watch, a *ask) {
	for _, going := range [...]bool{true, false} {
		for en := range a.answers {
			if (en.standing == leaving) == going {
				e.tellOf(w, en, Change{Kind: Added, Cached: true})
			}
		}
	}
	if nsec := a.denial(); nsec != nil {
		a.denied = true
		change := a.denialChange(nsec)
		change.Cached = true
		e.events.push(event{watch: w, change: change})
	}
}

func (e *Engine) tell(q *question, change Change) {
	for w := range q.watches.all() {
		e.events.push(event{watch: w, change: change})
	}
}
