package reflector

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	legacyTTL = 10 // seconds, §6.7
	// lookupWait is how long each of a lookup's two attempts has. The first may fall in an owner's second of silence (§6).
	lookupWait       = 1200 * time.Millisecond
	maxLookups       = 256
	maxLookupAnswers = 256
)

// lookup is the question of a conventional resolver, which hears only unicast (§6.7).
type lookup struct {
	reply wire.Message
	// from is the address that was asked, unless that was the group.
	from, to netip.AddrPort
	told     []*replica
	timer    schedule.Timer
}

func (r *Reflector) hearLegacyQuery(a *arrival) {
	s, q := a.side, newQuery(a)
	if q == nil || len(a.Questions) != 1 {
		return
	}
	if s.lookupCount == maxLookups {
		r.overflow(s, "reflector_lookups")
		return
	}
	asked := a.Questions[0]
	asked.Name = q.questions[0].Name
	l := &lookup{to: a.Source, reply: wire.Message{ID: a.ID, Flags: responseFlags | a.Flags&wire.FlagRD, Questions: []wire.Question{asked}}}
	if !a.Destination.Addr().IsMulticast() {
		l.from = a.Destination
	}
	key, retried := asked.Name.Key(), false
	l.timer.Func = func() {
		if !retried && len(l.told) == 0 {
			retried = true
			r.passQuery(s, q)
			r.loop.After(&l.timer, lookupWait)
			return
		}
		s.lookupCount--
		if s.lookups[key] = slices.DeleteFunc(s.lookups[key], func(other *lookup) bool { return other == l }); len(s.lookups[key]) == 0 {
			delete(s.lookups, key)
		}
	}
	s.lookups[key], s.lookupCount = append(s.lookups[key], l), s.lookupCount+1
	r.loop.After(&l.timer, lookupWait)
	r.passQuery(s, q)
}

// answerLookups gives each resolver that is waiting those of the replicas that it asked for.
func (r *Reflector) answerLookups(s *side, replicas []*replica) {
	var answered []*lookup
	for _, c := range replicas {
		for _, l := range wire.Lookup(s.lookups, c.Name) {
			if !l.wants(c) {
				continue
			}
			if len(l.reply.Answers) == 0 {
				answered = append(answered, l)
			}
			record := c.Record
			record.TTL, record.CacheFlush = min(record.TTL, legacyTTL), false
			l.told, l.reply.Answers = append(l.told, c), append(l.reply.Answers, record)
		}
	}
	for _, l := range answered {
		b, flags := &r.builder, l.reply.Flags
		b.Start(nil, wire.Unicast, s.payloadLimit())
		b.Question(l.reply.Questions[0])
		for _, record := range l.reply.Answers {
			if !b.Record(wire.Answer, record) {
				flags |= wire.FlagTC // §18.5
			}
		}
		l.reply.Answers = nil
		r.outbox = append(r.outbox, link.Datagram{Interface: s.Index, Source: l.from, Destination: l.to, Data: b.Finish(l.reply.ID, flags)})
	}
}

func (l *lookup) wants(c *replica) bool {
	q := l.reply.Questions[0]
	answers := q.Accepts(c.Type, c.Class)
	if listed, isDenial := c.NSECTypes(); isDenial {
		answers = q.Type != wire.TypeANY && !listed.Has(q.Type) // §6.1
	}
	return answers && c.alive() && len(l.told) < maxLookupAnswers && !slices.Contains(l.told, c)
}
