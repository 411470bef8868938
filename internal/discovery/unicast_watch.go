package discovery

import (
	"container/list"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dnssec"
	stub "github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/wire"
)

// maxUnicastWatches bounds the goroutines, of which each such watch has one.
const maxUnicastWatches = 50_000

// unicastWatch turns the resolver's whole answers into news of single records.
type unicastWatch struct {
	stack    *Stack
	query    Query
	observer func(Answer)
	depth    int
	listed   *list.Element // nil once stopped
	cancel   context.CancelFunc

	known    []Answer
	verdict  dnssec.Verdict
	answered bool
	failures int // in a row
	// link asks where an alias leads into local., or stands in for the servers.
	link *relay
}

func (s *Stack) watchUnicast(q Query, depth int, observer func(Answer)) Operation {
	if s.beyond.watches.Len() >= maxUnicastWatches {
		s.NoteLimit("unicast_queries")
		return s.refuse(fmt.Errorf("%w: %d running unicast queries", ErrLimit, maxUnicastWatches), observer)
	}
	w := &unicastWatch{stack: s, query: q, observer: observer, depth: depth, cancel: func() {}}
	w.listed = s.beyond.watches.PushBack(w)
	w.start()
	return w
}

func (w *unicastWatch) start() {
	w.cancel()
	q, resolver := w.query, w.stack.beyond.resolver
	question := stub.Question{
		Name: q.Name, Type: q.Type, Class: q.Class,
		Relative: q.Relative, Validate: q.Validate, SkipUnusable: q.SkipUnusable, LongLived: q.LongLived,
	}
	w.cancel = w.stack.beyond.spawn(func(ctx context.Context) {
		for answer, err := range resolver.Watch(ctx, question) {
			w.stack.report(ctx, func() {
				if err != nil {
					w.fail(err)
				} else {
					w.heed(answer)
				}
			})
		}
	})
}

func (w *unicastWatch) Stop() {
	if w.listed != nil {
		w.stack.beyond.watches.Remove(w.listed)
	}
	w.listed, w.observer = nil, func(Answer) {}
	w.cancel()
	w.link.Stop()
}

func (w *unicastWatch) heed(answer stub.Answer) {
	verdict := answer.Security.Verdict
	if answer.Multicast && w.query.Validate {
		verdict = max(verdict, dnssec.Indeterminate)
	}
	changed := !w.answered || verdict != w.verdict
	if changed { // every answer carries the verdict, so each must be told again
		w.leaveLink()
	}
	w.verdict, w.answered, w.failures = verdict, true, 0

	var current []Answer
	for i, record := range slices.Concat(answer.Aliases, answer.Records) {
		current = append(current, Answer{Kind: Added, Record: record, Alias: i < len(answer.Aliases), Verdict: verdict})
	}
	w.askLink(answer.Name, answer.Multicast)
	changed = w.replace(current) || changed

	about := wire.Record{Name: answer.Name, Type: w.query.Type, Class: w.query.Class, TTL: uint32(answer.TTL / time.Second)}
	if changed && len(answer.Records) == 0 && !answer.Multicast {
		w.observer(Answer{Kind: Denied, Record: about, Verdict: verdict})
	}
	if w.query.Validate && changed {
		if answer.Security.Rejected() {
			w.stack.logUnicastFailure("DNSSEC validation failed", w.query.Name, answer.Security.Reason)
		}
		w.observer(Answer{Kind: Judged, Record: about, Verdict: verdict})
	}
}

// replace reports what went and then what came, and whether there was any.
func (w *unicastWatch) replace(current []Answer) (changed bool) {
	gone, came := missingFrom(current, w.known), missingFrom(w.known, current)
	w.known = current
	for _, a := range gone {
		a.Kind = Removed
		w.observer(a)
	}
	for _, a := range came {
		w.observer(a)
	}
	return len(gone)+len(came) > 0
}

func missingFrom(these, answers []Answer) []Answer {
	verdicts := make(map[wire.Identity]dnssec.Verdict, len(these))
	for _, a := range these {
		verdicts[a.Record.Identity()] = a.Verdict
	}
	return slices.DeleteFunc(slices.Clone(answers), func(a Answer) bool {
		verdict, present := verdicts[a.Record.Identity()]
		return present && verdict == a.Verdict
	})
}

// fail lets what is known outlast one failure, so that a lost packet does not empty a browse.
func (w *unicastWatch) fail(err error) {
	if w.failures++; w.answered && w.failures == 1 {
		return
	}
	wasAnswered := w.answered
	if w.answered = false; wasAnswered {
		w.stack.logUnicastFailure("a running query has lost its answers", w.query.Name, err)
		w.leaveLink()
		w.replace(nil)
	}
	switch {
	case w.stack.beyond.settings.MulticastFallback && !w.query.Validate:
		w.askLink(w.query.Name, true)
	case w.failures == 1:
		w.observer(Answer{Kind: Failed, Err: fmt.Errorf("%w: %w", ErrUnanswered, err)})
	}
}

func (w *unicastWatch) leaveLink() {
	w.link.withdraw()
	w.link = nil
}

func (w *unicastWatch) askLink(name wire.Name, wanted bool) {
	if w.link != nil && (!wanted || !w.link.name.Equal(name)) {
		w.leaveLink()
	}
	if w.link != nil || !wanted || w.listed == nil || w.depth >= maxAliases {
		return
	}
	q := w.query
	q.Name, q.Relative, q.Validate = name, false, false
	w.link = newRelay(name, func(a Answer) {
		a.Verdict = w.verdict
		w.observer(a)
	}, func(observer func(Answer)) Operation { return w.stack.watchLink(q, w.depth+1, observer) })
}

// linkAndUnicast is for a host outside local. that is named on the link. Its
// owner may send its addresses along, or leave them to DNS.
type linkAndUnicast struct{ Backend }

func (b linkAndUnicast) Watch(q Query, observer func(Answer)) Operation {
	unicast := Query{Question: q.Question}
	q.ForceMulticast = true
	return Operations{b.Backend.Watch(q, observer), b.Backend.Watch(unicast, func(a Answer) {
		if a.Kind == Added || a.Kind == Removed {
			observer(a)
		}
	})}
}
