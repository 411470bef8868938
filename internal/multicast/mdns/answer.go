package mdns

import (
	"math"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// maxUnicastAnswers bounds what one asker gets by unicast, which has no rate
// limit. A longer answer is multicast, as §5.4 allows.
const maxUnicastAnswers = 128

// maxLegacyAnswers is more than the one packet of a legacy reply can hold.
const maxLegacyAnswers = 256

// candidate is a record that answers the query in hand.
type candidate struct {
	*presence
	unicast, multicast bool
	// defence is set if the question was a probe for the record's name.
	defence bool
}

// answer responds to a query (§6).
func (e *Engine) answer(a *arrival) {
	onLink := a.segment.iface.onLink(a.from.Addr())
	legacy, stamp := a.from.Port() != link.Port, e.nextStamp()
	if !legacy && a.multicast() {
		e.heedProbes(a, stamp)
	}

	most := math.MaxInt
	if legacy && onLink {
		most = maxLegacyAnswers + len(a.Answers) // the known answers are dropped later
	}
	e.candidates = e.candidates[:0]
	for i := range a.Questions {
		if name := wire.Lookup(e.owned.names, a.Questions[i].Name); name != nil {
			e.gather(a, name, &a.Questions[i], stamp, most)
		}
	}
	waiting := e.waiting.truncatedFrom(a)
	if len(e.candidates) == 0 && waiting == nil {
		return
	}
	e.dropKnownAnswers(a, waiting, stamp)
	e.chooseRoutes(a, onLink, legacy)

	if legacy {
		e.answerLegacy(a)
		// A resolver on another subnet is not sent unicast, which could leave the link (§11).
		e.candidates = slices.DeleteFunc(e.candidates, func(c candidate) bool { return !c.multicast })
	}
	// Only the sole owner of every answer knows that nobody else will speak (§6, §6.3).
	truncated := a.Flags.Has(wire.FlagTC)
	prompt := len(a.Questions) == 1 && !truncated && !slices.ContainsFunc(e.candidates, func(c candidate) bool { return !c.CacheFlush })
	e.sendPromptly(a, prompt)
	if truncated {
		e.awaitKnownAnswers(a, waiting)
	} else {
		e.sendAfterDelay(a)
	}
}

// wantsEverything reports whether a query may be answered by multicast, and knows no answers.
func (a *arrival) wantsEverything() bool {
	return a.multicast() && a.from.Port() == link.Port && len(a.Answers) == 0 && !a.Flags.Has(wire.FlagTC)
}

// gather lists the records that answer one question, or else the NSEC that denies them (§6.1).
func (e *Engine) gather(a *arrival, name *ownedName, q *wire.Question, stamp uint64, most int) {
	add := func(p *presence) {
		if p.candidateIn != stamp {
			p.candidateIn, p.candidate = stamp, int32(len(e.candidates))
			defence := p.CacheFlush && name.probedIn == stamp
			e.candidates = append(e.candidates, candidate{p, q.UnicastResponse, !q.UnicastResponse, defence})
		}
	}
	ifc, found := a.segment.iface, false
	for _, set := range name.sets {
		switch {
		case !q.Accepts(set.kind, set.class):
		case set.visited == stamp:
			found = true
		case len(set.members) > maxUnicastAnswers && len(name.claimants) == 0 && a.wantsEverything():
			e.multicastSetDelayed(a.segment, set)
		default:
			for p := range set.liveOn(ifc) {
				if set.visited, found = stamp, true; len(e.candidates) == most {
					break
				}
				add(p)
			}
		}
	}
	if !found {
		if denial := e.denial(name, ifc); denial != nil && (q.Class == denial.Class || q.Class == wire.ClassANY) {
			add(denial)
		}
	}
}

// dropKnownAnswers leaves out what the asker has with at least half its
// lifetime left, from this query (§7.1) and from its truncated one (§7.2).
func (e *Engine) dropKnownAnswers(a *arrival, waiting *waitingQuery, stamp uint64) {
	for i := range a.Answers {
		known := &a.Answers[i]
		p := e.findOwned(known).on(a.segment.iface)
		if p == nil || 2*uint64(known.TTL) < uint64(p.TTL) {
			continue
		}
		if p.candidateIn == stamp {
			e.candidates[p.candidate].presence = nil
		}
		if waiting != nil {
			waiting.drop(p)
		}
	}
}

// chooseRoutes decides between unicast and multicast for each candidate, and drops those that get neither.
func (e *Engine) chooseRoutes(a *arrival, onLink, legacy bool) {
	direct, crowded := !a.multicast(), len(e.candidates) > maxUnicastAnswers
	kept := e.candidates[:0]
	for _, c := range e.candidates {
		switch {
		case c.presence == nil:
			continue
		case !onLink && direct: // §5.5
			if c.remote == 0 || !legacy && len(kept) == maxUnicastAnswers {
				continue
			}
			c.unicast, c.multicast = true, false
		case !onLink: // §11
			c.unicast, c.multicast = false, true
		case legacy: // §6.7
			c.unicast, c.multicast = true, false
		case !c.unicast && !direct:
		case crowded || a.sameHost: // unicast to a shared port may reach the wrong program (§15.1)
			c.unicast, c.multicast = false, true
		default: // §5.4
			c.multicast = !c.out[a.segment.family].sentWithin(seconds(c.TTL)/4, e.now)
			c.unicast = !c.multicast || c.defence || direct
		}
		kept = append(kept, c)
	}
	e.candidates = kept
}

// replyRoute leads back to the asker, from the address that it asked.
func (a *arrival) replyRoute() route {
	back := route{segment: a.segment, to: a.from}
	if !a.multicast() {
		back.from = a.to
	}
	return back
}

// sendPromptly sends the defences, or every candidate if all is set, and leaves the rest.
func (e *Engine) sendPromptly(a *arrival, all bool) {
	isPrompt := func(c candidate) bool { return all || c.defence }
	if !slices.ContainsFunc(e.candidates, isPrompt) {
		return
	}
	r := e.startResponse(a.replyRoute())
	for _, c := range e.candidates {
		if isPrompt(c) && c.unicast {
			r.addAnyhow(c.presence)
		}
	}
	r.finish()

	r = e.startResponse(a.segment.toGroup(false))
	for _, c := range e.candidates {
		why := asAnswer
		if c.defence {
			why = asDefence
		}
		// One sent with an earlier member of its set is not owed again.
		if isPrompt(c) && c.multicast && c.packedIn < r.firstStamp {
			e.multicastNow(r, c.presence, why)
		}
	}
	r.finish()
	e.candidates = slices.DeleteFunc(e.candidates, isPrompt)
}
