package mdns

import (
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/hail/hail/internal/fuzzscript"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

func TestAnyStoryKeepsTheInvariants(t *testing.T) {
	stories := uint64(150)
	if testing.Short() {
		stories = 15
	}
	for seed := range stories {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { runOrdeal(t, fuzzscript.Seeded(seed, 2000)) })
	}
}

// modelledWatch keeps what a client would believe from its events alone.
type modelledWatch struct {
	*Watch
	t     *testing.T
	query Query
	known map[modelledAnswer]bool // nil once stopped
}

type modelledAnswer struct {
	wire.Identity
	iface int
}

func (w *modelledWatch) heed(c Change) {
	answer := modelledAnswer{c.Record.Identity(), c.Interface}
	switch {
	case w.known == nil:
		w.t.Fatalf("%v heard of %v after it was stopped", w.query, c)
	case !c.Record.Name.Equal(w.query.Name) || !w.query.Accepts(c.Record.Type, c.Record.Class):
		w.t.Fatalf("%v heard of %v, which does not answer it", w.query, c)
	case c.Kind == Added && !w.known[answer]:
		w.known[answer] = true
	case c.Kind == Removed && w.known[answer]:
		delete(w.known, answer)
	case c.Kind != Denied:
		w.t.Fatalf("%v heard of %v, which is no change", w.query, c)
	}
}

// checkAgainstCache shows that no event was lost.
func (w *modelledWatch) checkAgainstCache() {
	heard, cached := maps.Clone(w.known), map[modelledAnswer]bool{}
	maps.DeleteFunc(heard, func(a modelledAnswer, _ bool) bool { return a.iface == LocalOnly })
	for _, a := range w.question.asks {
		for en := range a.answers {
			cached[modelledAnswer{en.Identity(), a.iface().Index}] = true
		}
	}
	if !maps.Equal(heard, cached) {
		w.t.Fatalf("%v believes\n%v\nand the cache has\n%v", w.query, heard, cached)
	}
}

// finishStep does what a driver does, with the system's loopback of multicast.
func (o *ordeal) finishStep() {
	for looped := 0; ; looped++ {
		o.e.Dispatch()
		first := len(o.sent)
		for _, d := range o.e.Flush() {
			o.checkDatagram(d)
			d.Data = slices.Clone(d.Data)
			o.sent = append(o.sent, d)
		}
		if len(o.sent) == first {
			break
		}
		if looped == 100 {
			o.t.Fatal("the engine keeps answering itself")
		}
		for _, d := range o.sent[first:] {
			if to := d.Destination.Addr(); to.IsMulticast() {
				d.Source = ordealOwnPort(link.FamilyOf(to))
				o.e.Receive(d)
			}
		}
	}
	if err := o.e.audit(); err != nil {
		o.t.Fatal(err)
	}
	for _, w := range o.watches {
		w.checkAgainstCache()
	}
}

func (o *ordeal) runFor(d time.Duration) {
	o.finishStep()
	until := o.e.now.Add(d)
	for idle := 0; o.e.Deadline() <= until; {
		if o.e.Deadline() > o.e.now {
			idle = 0
		} else if idle++; idle == 20 {
			o.t.Fatal("the engine asks for step after step at one instant")
		}
		o.e.Advance(o.e.Deadline())
		o.finishStep()
	}
	o.e.Advance(until)
}

func (o *ordeal) checkDatagram(d link.Datagram) {
	to := d.Destination.Addr()
	ifc, family := o.e.byIndex[d.Interface], link.FamilyOf(to)
	m, err := wire.Parse(d.Data, wire.Multicast)
	if err != nil || len(d.Data)+family.Overhead() > link.MaxPacket {
		o.t.Fatalf("sent %d bytes that read as %v, %v", len(d.Data), m, err)
	}
	records, response := len(m.Answers)+len(m.Authority)+len(m.Additional), m.Flags.Has(wire.FlagQR)
	if _, ok := m.EDNS(); ok {
		records--
	}
	switch {
	case records+len(m.Questions) == 0:
		o.t.Fatal("sent an empty packet")
	case ifc != nil && len(d.Data)+family.Overhead() > 1500 && records > 1:
		o.t.Fatalf("a packet in fragments has %d records (§17)", records)
	case to.IsMulticast() && (m.ID != 0 || response && len(m.Questions) > 0):
		o.t.Fatalf("multicast a packet with an ID, or a response with questions (§18.1, §6): %v", m)
	case !to.IsMulticast() && !response:
		o.t.Fatalf("sent a query to %v", to)
	}
	for section, r := range m.Records() {
		if !response || r.Type == wire.TypeNSEC || r.Type == wire.TypeOPT {
			continue
		}
		if !o.onLink[r.Identity()] {
			o.t.Fatalf("sent %v, which was never published on the link", r)
		}
		if section == wire.Answer && slices.Contains(ordealRemotes, to) && !o.remote[r.Name.Key()] {
			o.t.Fatalf("sent %v off the link (§11)", r)
		}
	}
}

// windDown shows that, left in peace, every publication is settled, and that nothing outlives the clients.
func (o *ordeal) windDown() {
	o.runFor(time.Minute)
	for p := range o.e.publications.all() {
		if !p.established {
			o.t.Fatalf("%v is still probing after a quiet minute", p.records[0].Record)
		}
	}
	o.e.WithdrawAll()
	for _, w := range o.watches {
		o.e.Stop(w.Watch)
	}
	o.watches = nil
	o.runFor(15 * time.Second)
	o.e.Wake() // which drops the records that nobody wants, however long they have to live
	o.runFor(15 * time.Second)
	if err := o.e.auditEmpty(); err != nil || !o.e.Drained() {
		o.t.Fatalf("with no clients: %v; goodbyes all sent: %t", err, o.e.Drained())
	}
}
