package reflector

import (
	"hash/maphash"
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	truncatedWait = 400 * time.Millisecond // §7.2
	maxTruncated  = 64
	maxKnownBytes = 2 << 20
)

// query is the part of another host's query that bears on other links.
type query struct {
	questions []wire.Question
	known     map[wire.Key][]wire.Record
	bytes     int // of known
	trail     trail
	timer     schedule.Timer
}

// question is one that is to be asked on a side.
type question struct {
	wire.Question
	known []wire.Record
	trail trail
}

func (s *side) letsIn(q wire.Question) bool {
	return slices.ContainsFunc(s.incoming, func(rt *route) bool { return rt.allowsQuestion(q) })
}

// hearQuery gathers a query, whose known answers may take several packets (§7.2).
func (r *Reflector) hearQuery(a *arrival) {
	s, asker := a.side, a.Source
	q := s.truncated[asker]
	end := func(q *query) {
		r.loop.Cancel(&q.timer)
		delete(s.truncated, asker)
		r.passQuery(s, q)
	}
	if len(a.Questions) > 0 {
		if q != nil {
			end(q)
		}
		q = newQuery(a)
	}
	if q == nil {
		return
	}
	for _, record := range a.Answers {
		const overhead = 64
		if known := wire.Lookup(q.known, record.Name); known != nil && q.bytes < maxKnownBytes {
			record = record.Clone()
			record.CacheFlush = false // §10.2
			q.known[record.Name.Key()], q.bytes = append(known, record), q.bytes+overhead+record.Name.Size()+len(record.Data)
		}
	}
	switch waiting := s.truncated[asker] != nil; {
	case !a.Flags.Has(wire.FlagTC) || !waiting && len(s.truncated) == maxTruncated:
		end(q)
	case !waiting:
		s.truncated[asker], q.timer.Func = q, func() { end(q) }
		r.loop.After(&q.timer, truncatedWait)
	}
}

// newQuery returns nil if no question may cross.
func newQuery(a *arrival) *query {
	var q *query
	for _, asked := range a.Questions {
		if !a.side.letsIn(asked) {
			continue
		}
		if q == nil {
			q = &query{known: map[wire.Key][]wire.Record{}, trail: a.trail}
		}
		// Without the QU bit: a unicast answer might go to another program on our port (§15.1).
		name := asked.Name.Clone()
		q.questions, q.known[name.Key()] = append(q.questions, wire.Question{Name: name, Type: asked.Type, Class: wire.ClassIN}), []wire.Record{}
	}
	return q
}

func (r *Reflector) passQuery(s *side, q *query) {
	onward := q.trail.leaving(s, r.id)
	for _, asked := range q.questions {
		for _, source := range r.sourcesOfAnswers(s, asked, q.trail) {
			known := slices.DeleteFunc(slices.Clone(wire.Lookup(q.known, asked.Name)), func(record wire.Record) bool {
				return !asked.Accepts(record.Type, record.Class) || !source.hasHeard(&record, s)
			})
			if r.ask(source, question{asked, known, onward}) {
				r.stats.Questions++
			}
		}
	}
}

func (r *Reflector) askOurselves(s *side, name wire.Name, kind wire.Type) {
	q := question{Question: wire.Question{Name: name, Type: kind, Class: wire.ClassIN}, trail: newTrail(maxHops-1, r.id)}
	if r.ask(s, q) {
		for _, source := range r.sourcesOfAnswers(s, q.Question, q.trail) {
			r.ask(source, q)
		}
	}
}

// sourcesOfAnswers lists the links where a question that was asked on s is to
// be asked too. They include the sources of its sources: caches that overhear a
// question drop the copies that do not answer it (§10.5).
func (r *Reflector) sourcesOfAnswers(s *side, q wire.Question, t trail) []*side {
	asked, ofInstance := []*side{s}, subjectOfName(q.Name).role == instance
	r.stamp++
	s.listedIn = r.stamp
	for i := 0; i < len(asked); i++ {
		for _, rt := range asked[i].incoming {
			switch {
			case rt.from.listedIn == r.stamp || !t.mayEnter(rt.from) || !rt.allowsQuestion(q):
			case ofInstance && wire.Lookup(rt.from.services, q.Name) == nil:
				// It is most likely one of the asker's own link, whose name the source is not to learn.
				r.hastenSurvey(rt.from)
			default:
				asked, rt.from.listedIn = append(asked, rt.from), r.stamp
			}
		}
	}
	return asked[1:]
}

// hasHeard reports whether an asker's known answer would be no news on the link
// (§7.1). Any other must not be told. But one that is left out must be answered,
// or the caches that hold a copy of it would drop that (§10.5).
func (s *side) hasHeard(known *wire.Record, asker *side) bool {
	if c := asker.replicas[known.Identity()]; c != nil && slices.Contains(c.sources, s) {
		return true
	}
	if c := s.replicas[known.Identity()]; c != nil && c.revealed {
		return true
	}
	// These two may be another reflector's copies.
	switch about := subjectOf(known); about.role {
	case instanceList:
		return wire.Lookup(s.services, about.name) != nil
	case typeList:
		return s.letsOut(about.serviceType)
	}
	return false
}

// ask reports false for a question that was just asked, with the same known answers or with none.
func (r *Reflector) ask(s *side, q question) bool {
	now, bare := r.loop.Now(), r.hash(q.Name)+uint64(q.Type)
	whole := bare
	for _, record := range q.known {
		whole += maphash.Comparable(r.seed, record.Identity())
	}
	if s.asked.has(bare, now) || s.asked.has(whole, now) {
		return false
	}
	if !s.asked.add(whole, now) {
		r.overflow(s, "reflector_questions")
		return false
	}
	r.enqueueQuestion(s, q)
	return true
}

func (r *Reflector) enqueueQuestion(s *side, q question) {
	s.questions = append(s.questions, q)
	r.flushSoon(s)
}
