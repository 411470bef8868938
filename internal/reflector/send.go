package reflector

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	responseFlags = wire.FlagQR | wire.FlagAA // §18.2, §18.4
	// Records leave each interface in bursts that fit a listener's default socket buffer, as the engine's do.
	burstPackets  = 8 // over each family
	burstInterval = 8 * time.Millisecond
)

type pace struct {
	allowance int
	renewal   schedule.Instant
	timer     schedule.Timer
}

// flushSoon sends what the side has at the end of this step, so that it shares packets.
func (r *Reflector) flushSoon(s *side) {
	if len(r.unflushed) == 0 {
		r.loop.Defer(r.flush)
	}
	if !slices.Contains(r.unflushed, s) {
		r.unflushed = append(r.unflushed, s)
	}
}

func (r *Reflector) flush() {
	for _, s := range r.unflushed {
		for len(s.questions) > 0 {
			r.sendQuestions(s)
		}
		if now := r.loop.Now(); now >= s.pace.renewal {
			s.pace.allowance, s.pace.renewal = burstPackets, now.Add(burstInterval)
		}
		for len(s.ready) > 0 && s.pace.allowance > 0 {
			r.sendReplicas(s)
		}
		if len(s.ready) > 0 {
			r.loop.After(&s.pace.timer, s.pace.renewal.Sub(r.loop.Now()))
		} else {
			s.questions, s.ready = nil, nil
		}
	}
	r.stack.Send(r.outbox)
	r.unflushed, r.outbox = r.unflushed[:0], nil
}

// hasMoreToSay takes in the goodbyes that wait so as not to overtake their records.
func (s *side) hasMoreToSay() bool {
	if len(s.ready) > 0 {
		return true
	}
	for _, c := range s.replicas {
		if c.parting {
			return true
		}
	}
	return false
}

// sendQuestions sends one packet's worth of questions, and their known answers in as many as they need (§7.2).
func (r *Reflector) sendQuestions(s *side) {
	t := s.questions[0].trail
	b := r.startPacket(s, t)
	var known []wire.Record
	// The first always fits, since the least packet has room for the longest name and trail.
	for ; len(s.questions) > 0 && s.questions[0].trail == t && b.Question(s.questions[0].Question); s.questions = s.questions[1:] {
		known = append(known, s.questions[0].known...)
	}
	for _, record := range known {
		if !b.Record(wire.Answer, record) && wire.HeaderSize+record.Name.Size()+wire.RecordOverhead+len(record.Data) <= b.Limit {
			r.sendPacket(s, t, wire.FlagTC)
			r.startPacket(s, t).Record(wire.Answer, record)
		}
	}
	r.sendPacket(s, t, 0)
}

// sendReplicas sends one packet's worth of those that are ready, leaving out any that the link has just heard (§6, §7.4).
func (r *Reflector) sendReplicas(s *side) {
	t, now := s.ready[0].trail, r.loop.Now()
	b := r.startPacket(s, t)
	var current []*replica
	for ; len(s.ready) > 0 && s.ready[0].trail == t; s.ready = s.ready[1:] {
		c := s.ready[0]
		if c.mayBeSaid() && !c.saidSince(now.Add(-repeatInterval)) {
			if alone := b.Empty(); !b.Record(wire.Answer, c.Record) {
				if !alone {
					break
				}
				r.addAlone(s, t, c.Record)
			}
			r.stats.Records++
			c.revealed, c.lastSaid = true, [...]schedule.Instant{now, now}
		}
		if c.queued = false; c.mayBeSaid() && s.lookupCount > 0 {
			current = append(current, c)
		}
	}
	if !b.Empty() {
		s.pace.allowance--
		r.sendPacket(s, t, responseFlags)
	}
	r.answerLookups(s, current)
}

func (c *replica) saidSince(since schedule.Instant) bool {
	for family, joined := range c.side.Joined {
		if joined && c.lastSaid[family] <= since {
			return false
		}
	}
	return true
}

// addAlone adds a record that is too big for the link to a packet that then takes no other, and goes in fragments (§17).
func (r *Reflector) addAlone(s *side, t trail, record wire.Record) {
	b := &r.builder
	limit := b.Limit
	b.Limit = link.MaxPacket - link.IPv6.Overhead() - t.size()
	if !b.Record(wire.Answer, record) {
		r.overflow(s, "reflector_packet_size")
	}
	b.Limit = limit
}

// payloadLimit is what goes in one packet over either family. Some peers read no more than Ethernet carries (§17).
func (s *side) payloadLimit() int {
	const smallestMTU, ethernetMTU = 1280, 1500
	return min(max(s.MTU, smallestMTU), ethernetMTU) - link.IPv6.Overhead()
}

func (r *Reflector) startPacket(s *side, t trail) *wire.Builder {
	r.builder.Start(nil, wire.Multicast, s.payloadLimit()-t.size())
	return &r.builder
}

// sendPacket adds the trail, and sends over each family, since a host may hear only one (§20).
func (r *Reflector) sendPacket(s *side, t trail, flags wire.Flags) {
	r.builder.Limit = wire.MaxMessage
	r.builder.Record(wire.Additional, t.record(s.payloadLimit()))
	packet := r.builder.Finish(0, flags)
	for _, family := range link.Families {
		if s.Joined[family] {
			r.outbox = append(r.outbox, link.Datagram{Interface: s.Index, Destination: family.Group(), Data: packet})
		}
	}
}
