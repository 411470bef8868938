package main

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// quiz asks for records at random, and checks each reply.
type quiz struct {
	answers []wire.Record
	// echoed is set if the right reply is the query itself.
	echoed bool

	queries [mostInFlight][]byte
	asked   [1 << 16]question // by ID
	lastID  uint16
	builder wire.Builder
	parser  wire.Parser
}

type question struct {
	answer *wire.Record // nil unless it is in flight
	sent   time.Time
}

// score is the outcome of a quiz. Faults are wrong replies and lost queries.
type score struct {
	latencies []time.Duration // one for each right reply
	faults    int
}

func (s score) medianLatency() time.Duration {
	if slices.Sort(s.latencies); len(s.latencies) == 0 {
		return patience
	}
	return s.latencies[len(s.latencies)/2]
}

// run keeps so many queries in flight for a time, and then waits for the last of them.
func (q *quiz) run(c channel, inFlight int, lasting time.Duration) (s score, err error) {
	var replies [][]byte
	for now, end, waiting := time.Now(), time.Now().Add(lasting), 0; err == nil && (waiting > 0 || now.Before(end)); {
		if now.Before(end) && waiting < inFlight {
			if err := c.send(q.ask(inFlight-waiting, now)); err != nil {
				return s, err
			}
			waiting = inFlight
		}
		replies, err = c.receive(replies[:0])
		if now = time.Now(); len(replies) == 0 {
			s.faults, waiting = s.faults+waiting, 0
			clear(q.asked[:])
		}
		for _, reply := range replies {
			asked, right := q.mark(reply)
			if asked.answer != nil {
				waiting--
			}
			if right {
				s.latencies = append(s.latencies, now.Sub(asked.sent))
			} else {
				s.faults++
			}
		}
	}
	return s, err
}

func (q *quiz) ask(count int, now time.Time) [][]byte {
	for i := range count {
		answer := &q.answers[rand.IntN(len(q.answers))]
		q.lastID++
		q.asked[q.lastID] = question{answer, now}
		q.builder.Start(q.queries[i][:0], wire.Unicast, packetSize)
		q.builder.Question(wire.Question{Name: answer.Name, Type: answer.Type, Class: answer.Class})
		q.queries[i] = q.builder.Finish(q.lastID, 0)
	}
	return q.queries[:count]
}

// mark wants the question back, an authoritative and whole reply, and the record alive among its answers.
func (q *quiz) mark(reply []byte) (asked question, right bool) {
	if len(reply) < wire.HeaderSize {
		return asked, false
	}
	id := binary.BigEndian.Uint16(reply)
	asked, q.asked[id] = q.asked[id], question{}
	m, err := q.parser.Parse(reply, wire.Multicast)
	if err != nil || asked.answer == nil || len(m.Questions) != 1 || m.Questions[0].Name != asked.answer.Name {
		return asked, false
	}
	sound := m.Flags.Has(wire.FlagQR|wire.FlagAA) && !m.Flags.Has(wire.FlagTC) && m.Flags.RCode() == 0
	return asked, q.echoed || sound && slices.ContainsFunc(m.Answers, func(r wire.Record) bool { return r.TTL > 0 && r.Same(*asked.answer) })
}

// chatter multicasts messages at a steady rate, as another responder would.
type chatter struct {
	rig    *rig
	socket *datagrams
}

func (r *rig) newChatter() chatter { return chatter{r, r.openDatagrams(link.Port, link.IPv4.Group())} }

func (c chatter) say(count, perSecond int, message func(i int) wire.Message) {
	var packet []byte
	for i, start := 0, time.Now(); i < count; i++ {
		m := message(i)
		packet, _ = m.Append(packet[:0], wire.Multicast) // it is short
		sleepExactly(time.Until(start.Add(time.Second * time.Duration(i) / time.Duration(perSecond))))
		c.rig.check(c.socket.send([][]byte{packet}))
	}
}
