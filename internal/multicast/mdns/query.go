package mdns

import (
	"iter"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// outgoingQuestion is an ask as it goes into a packet.
type outgoingQuestion struct {
	wire.Question
	families [len(link.Families)]bool
	known    iter.Seq[wire.Record]
}

// sendQueries sends one packet's worth of the questions that are due (§5.3),
// over each family. One with many known answers goes in a train of its own.
func (e *Engine) sendQueries(ifc *iface) {
	if ifc.queries.empty() {
		return
	}
	var questions []outgoingQuestion
	ruler := e.startPacket(wire.Multicast, ifc.commonLimit())
	for ; !ifc.queries.empty(); ifc.queries.pop() {
		a := ifc.queries.peek()
		if !a.isDue() {
			continue
		}
		q := outgoingQuestion{a.question(), a.due, e.knownAnswers(a)}
		for record := range q.known {
			if ruler.Limit -= sizeAfterName(record); ruler.Limit < 0 {
				break
			}
		}
		if !ruler.Question(q.Question) && len(questions) > 0 {
			break
		}
		if q.UnicastResponse = a.unicast && !ifc.sharesPort(); q.UnicastResponse {
			a.name.askedUnicast = e.now
		}
		a.due, a.unicast = [len(link.Families)]bool{}, false
		questions = append(questions, q)
	}
	for seg := range ifc.eachSegment {
		e.writeQuery(seg, questions)
	}
}

// knownAnswers yields what responders need not repeat, with the time it has left (§7.1).
func (e *Engine) knownAnswers(a *ask) iter.Seq[wire.Record] {
	room := a.iface().commonLimit() - wire.HeaderSize - a.name.spelling.Size()
	return func(yield func(wire.Record) bool) {
		for en := range a.answers {
			record := en.Record
			record.Name, record.CacheFlush = a.name.spelling, false // §10.2
			record.TTL = uint32(en.expires.Sub(e.now) / time.Second)
			if e.isKnown(en) && sizeAfterName(record) <= room && !yield(record) {
				return
			}
		}
	}
}

// isKnown reports whether en belongs in a list of known answers.
func (e *Engine) isKnown(en *entry) bool {
	return en.standing == trusted && en.expires.Sub(e.now) >= en.lifetime()/2
}

// writeQuery carries known answers that do not fit over into further packets (§7.2).
func (e *Engine) writeQuery(seg *segment, questions []outgoingQuestion) {
	b := e.startPacket(wire.Multicast, seg.limit())
	for _, q := range questions {
		if q.families[seg.family] {
			b.Question(q.Question)
		}
	}
	if b.Empty() {
		return
	}
	for _, q := range questions {
		if !q.families[seg.family] {
			continue
		}
		for record := range q.known {
			if !b.Record(wire.Answer, record) {
				e.sendPacket(seg.toGroup(true), 0, wire.FlagTC)
				b = e.startPacket(wire.Multicast, seg.limit())
				b.Record(wire.Answer, record)
			}
		}
	}
	e.sendPacket(seg.toGroup(true), 0, 0)
}
