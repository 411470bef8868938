package mdns

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// Bulk traffic leaves each interface in bursts that fit a listener's default
// socket buffer several times over.
const (
	burstPackets  = 16
	burstInterval = 8 * time.Millisecond
)

// outbox holds the packets of the current step.
type outbox struct {
	datagrams []link.Datagram
	bytes     []byte
}

// pace spaces out an interface's bulk traffic. Packets are built only when
// they can go, so that they are full and up to date.
type pace struct {
	allowance int
	renewal   schedule.Instant
	timer     schedule.Timer
	// backlog is the rest of a train of packets that had to be built together.
	backlog fifo[link.Datagram]
}

func newPace() pace {
	// The timer only has to cause a step, whose Flush does the work.
	return pace{renewal: schedule.LongAgo, timer: schedule.Timer{Func: func() {}}}
}

// route says where a packet goes.
type route struct {
	segment  *segment
	from, to netip.AddrPort
	// paced is set on bulk traffic. A prompt answer to one query is not held up by it.
	paced bool
}

func (s *segment) toGroup(paced bool) route {
	return route{segment: s, to: s.family.Group(), paced: paced}
}

func (r route) multicast() bool { return r.to.Addr().IsMulticast() }

// Flush returns the packets to send now. They are valid until the engine is next called.
func (e *Engine) Flush() []link.Datagram {
	for _, ifc := range e.ifaces {
		for seg := range ifc.eachSegment {
			e.sendDefences(seg)
		}
		if ifc.hasBulk() {
			e.sendBulk(ifc)
		}
	}
	for _, ifc := range e.parting {
		e.sendBulk(ifc)
	}
	e.parting = slices.DeleteFunc(e.parting, func(ifc *iface) bool { return !ifc.hasBulk() })
	datagrams := e.outbox.datagrams
	e.outbox.datagrams, e.outbox.bytes = datagrams[:0], e.outbox.bytes[:0]
	e.stats.Sent += uint64(len(datagrams))
	return datagrams
}

// Drained reports whether every goodbye has been returned by Flush.
func (e *Engine) Drained() bool {
	return len(e.parting) == 0 && !slices.ContainsFunc(e.ifaces, func(ifc *iface) bool { return !ifc.goodbyes.empty() || !ifc.pace.backlog.empty() })
}

func (ifc *iface) hasBulk() bool {
	for _, seg := range ifc.segments {
		if seg != nil && !seg.ready.empty() {
			return true
		}
	}
	return !ifc.pace.backlog.empty() || !ifc.probes.empty() || !ifc.goodbyes.empty() || !ifc.queries.empty()
}

// sendBulk lets each kind of traffic take its turn, so that none starves another.
func (e *Engine) sendBulk(ifc *iface) {
	p := &ifc.pace
	if e.now >= p.renewal {
		p.allowance, p.renewal = burstPackets, e.now.Add(burstInterval)
	}
	for p.allowance > 0 && !p.backlog.empty() {
		p.allowance--
		d := p.backlog.pop()
		if seg := ifc.segments[link.FamilyOf(d.Destination.Addr())]; seg != nil {
			e.release(seg, d)
		}
	}
	for p.allowance > 0 && ifc.hasBulk() {
		e.sendGoodbyes(ifc)
		e.sendProbes(ifc)
		e.sendQueries(ifc)
		for seg := range ifc.eachSegment {
			e.sendReady(seg)
		}
	}
	if ifc.hasBulk() {
		e.timers.Set(&p.timer, p.renewal)
	}
}

// startPacket points the builder at the outbox.
func (e *Engine) startPacket(dialect wire.Dialect, limit int) *wire.Builder {
	e.builder.Start(e.outbox.bytes, dialect, limit)
	return &e.builder
}

// addAlone adds a record that is too big for the link to a packet that holds
// no other, which then goes in fragments (§17).
func addAlone(b *wire.Builder, section wire.Section, record wire.Record) {
	b.Limit = maxPayload
	b.Record(section, record)
}

// maxPayload is the largest message that both families can carry.
const maxPayload = link.MaxPacket - 40 - 8

// sendPacket sends what the builder holds.
func (e *Engine) sendPacket(r route, id uint16, flags wire.Flags) {
	start, p := len(e.outbox.bytes), &r.segment.iface.pace
	all := e.builder.Finish(id, flags)
	d := link.Datagram{Interface: r.segment.iface.Index, Source: r.from, Destination: r.to, Data: all[start:]}
	if r.paced {
		if p.allowance == 0 {
			d.Data = slices.Clone(d.Data)
			p.backlog.push(d)
			return
		}
		p.allowance--
	}
	e.outbox.bytes = all
	e.release(r.segment, d)
}

func (e *Engine) release(seg *segment, d link.Datagram) {
	if d.Destination.Addr().IsMulticast() {
		e.echoes.expect(seg, d.Data, e.now)
	}
	e.outbox.datagrams = append(e.outbox.datagrams, d)
}

// sizeAfterName is the most that a record adds to a packet that already spells its name.
func sizeAfterName(record wire.Record) int {
	return wire.PointerSize + wire.RecordOverhead + len(record.Data)
}
