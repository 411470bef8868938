package hail_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func TestBrowsingClaimsNoName(t *testing.T) {
	inWorld(t, false, func(t *testing.T, w *world) {
		w.browse(w.machine("laptop"))
		pass(time.Hour)
		sent := w.Sent()
		if len(sent) == 0 || slices.ContainsFunc(sent, func(p simtest.Packet) bool { return p.Flags != 0 || len(p.Authority) > 0 }) {
			t.Errorf("want only queries, but sent %v", sent)
		}
	})
}

func TestLeavingALoopStopsItsQuery(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("laptop")
		time.AfterFunc(10*time.Second, func() { w.Announce(lamp...) })
		for _, err := range m.Browse(w.ctx, "lamp") {
			if err != nil {
				t.Error(err)
			}
			break
		}
		pass(0)
		w.Sent()
		if pass(3 * time.Hour); len(w.Sent()) > 0 {
			t.Error("it is still asking")
		}
	})
}

func TestBrowseEverything(t *testing.T) { // RFC 6763 §9
	eachWay(t, func(_ *testing.T, w *world) {
		w.publish(w.machine("printer"), lab)
		pass(2 * time.Hour)
		found := w.browse(w.machine("laptop"))
		found.want("by asking for the types", time.Hour, `added Lab 2.1 printer.local.:631 ["rp=queue"] [198.18.0.2 fe80::2%eth0]`)
		w.Announce(lamp...)
		found.want("and a type that is never listed", time.Second, lampAdded)
	})
}

func TestRecordsInAnyOrderAndPacket(t *testing.T) { // field fault 19
	eachWay(t, func(_ *testing.T, w *world) {
		for _, order := range [][]int{{0, 1, 2, 3}, {3, 2, 1, 0}, {1, 3, 0, 2}, {2, 0, 3, 1}} {
			m := w.machine(fmt.Sprint("m", order[0]))
			found := w.browse(m, "lamp")
			for _, i := range order {
				w.Announce(lamp[i])
				pass(200 * ms)
			}
			found.want(fmt.Sprint(order), 0, lampAdded)
			m.Close()
		}
	})
}

func TestWhatIsMissingIsAskedFor(t *testing.T) { // RFC 6763 §12; field fault 19
	eachWay(t, func(t *testing.T, w *world) {
		found := w.browse(w.machine("laptop"), "lamp")
		wantAsked := func(name string, types ...wire.Type) {
			t.Helper()
			pass(150 * ms)
			sent := w.Sent()
			for _, kind := range types {
				q := wire.Question{Name: wire.MustParseName(name), Type: kind, Class: wire.ClassIN}
				if !slices.ContainsFunc(sent, func(p simtest.Packet) bool { return slices.Contains(p.Questions, q) }) {
					t.Errorf("%v was not asked", q)
				}
			}
		}
		w.Announce(lamp[0])
		wantAsked("Desk._lamp._tcp.local", wire.TypeSRV, wire.TypeTXT)
		w.Announce(lamp[1])
		wantAsked("desk.local", wire.TypeA, wire.TypeAAAA)
		w.Announce(lamp[3])
		found.want("TXT may yet come", 800*ms)
		found.want("it does not", 100*ms, `added Desk desk.local.:80 [] [192.0.2.7]`)
		w.Announce(lamp[2])
		found.want("or comes late", 10*ms, `updated Desk desk.local.:80 ["on=1"] [192.0.2.7]`)
	})
}

func TestChangesWithoutGoodbyes(t *testing.T) { // field faults 9 and 10
	eachWay(t, func(_ *testing.T, w *world) {
		found := w.browse(w.machine("laptop"), "lamp")
		w.Announce(lamp...)
		found.want("at first", 5*time.Second, lampAdded)
		w.Announce("!desk 120 AAAA 2001:db8::7", "!desk 120 AAAA fe80::7")
		found.want("late addresses", 5*time.Second, `updated Desk desk.local.:80 ["on=1"] [192.0.2.7 2001:db8::7 fe80::7%eth0]`)
		w.Announce("!Desk._lamp._tcp 120 SRV 0 0 81 shelf")
		found.want("the new host's address is awaited", 500*ms)
		w.Announce("!shelf 120 A 192.0.2.8")
		found.want("only the new host's", 5*time.Second, `updated Desk shelf.local.:81 ["on=1"] [192.0.2.8]`)
		w.Announce("!desk 120 A 192.0.2.9")
		found.want("the old host no longer matters", 5*time.Second)

		w.Announce(`!Desk._lamp._tcp 4500 TXT "on=0"`)
		pass(300 * ms)
		w.Announce(lamp[2])
		pass(1100 * ms)
		w.Announce(lamp[2])
		found.want("there and back within a second", 5*time.Second,
			`updated Desk shelf.local.:81 ["on=0"] [192.0.2.8]`, `updated Desk shelf.local.:81 ["on=1"] [192.0.2.8]`)
	})
}

func TestSRVPriorityIsHeeded(t *testing.T) { // RFC 6763 §5
	eachWay(t, func(_ *testing.T, w *world) {
		found := w.browse(w.machine("laptop"), "lamp")
		w.Announce(append(slices.Clone(lamp), "!Desk._lamp._tcp 120 SRV 1 9 81 desk", "!Desk._lamp._tcp 120 SRV 0 0 82 .")...)
		found.want("the lowest, and never the root", time.Second, lampAdded)
	})
}

func TestDeadServiceGoesAndMayReturn(t *testing.T) { // field faults 6 and 7
	eachWay(t, func(t *testing.T, w *world) {
		found := w.browse(w.machine("laptop"), "lamp")
		w.Announce(lamp...)
		found.want("at first", 119*time.Second, lampAdded)
		found.want("its SRV record has expired", 2*time.Second, "removed Desk")
		pass(time.Minute)
		w.Sent()
		pass(30 * time.Minute)
		if slices.ContainsFunc(w.Sent(), func(p simtest.Packet) bool { return p.Questions[0].Type != wire.TypePTR || len(p.Answers) > 0 }) {
			t.Error("its dangling PTR record should have been reconfirmed and dropped")
		}
		w.Announce(lamp...)
		found.want("the browse goes on", time.Second, lampAdded)
	})
}

func TestReconfirm(t *testing.T) { // field fault 7
	eachWay(t, func(t *testing.T, w *world) {
		printer, laptop := w.machine("printer"), w.machine("laptop")
		w.publish(printer, lab)
		found := w.browse(laptop, "ipp")
		in, err := laptop.Resolve(w.ctx, lab.Name, lab.Type)
		pass(10 * time.Second)
		found.take()
		if err = errors.Join(err, laptop.Reconfirm(in)); err != nil {
			t.Fatal(err)
		}
		found.want("it answers", 15*time.Second)
		printer.host.Port().SetUp(false)
		if err := laptop.Reconfirm(in); err != nil {
			t.Fatal(err)
		}
		found.want("it has lost power", 10*time.Second, "removed Lab 2.1")
	})
}

func TestAfterSleep(t *testing.T) { // field fault 14
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("laptop")
		found := w.browse(m, "lamp")
		w.Announce(lamp...)
		found.want("at first", time.Second, lampAdded)
		m.host.Resume(2 * time.Hour)
		found.want("the sleep counts against its TTL", 0, "removed Desk")
		w.Sent()
		pass(time.Minute)
		if slices.ContainsFunc(w.Sent(), func(p simtest.Packet) bool {
			return slices.ContainsFunc(p.Questions, func(q wire.Question) bool { return strings.HasPrefix(q.Name.String(), "Desk") })
		}) {
			t.Error("it still asks about the old network's service")
		}
	})
}

func TestOnlyWhatWasAskedIsReported(t *testing.T) { // RFC 6763 §7.1; field faults 20 and 24
	eachWay(t, func(_ *testing.T, w *world) {
		m := w.machine("laptop")
		all, red, either := w.browse(m, "lamp"), w.browse(m, "_red._sub._lamp._tcp.local."), w.browse(m, "_lamp._tcp,_red,_big")
		w.Announce(lamp...)
		w.Announce("_my-lamp._tcp 4500 PTR A._my-lamp._tcp", "!A._my-lamp._tcp 120 SRV 0 0 1 desk",
			"_lamp._tcp 4500 PTR A._my-lamp._tcp", "_lamp._tcp 4500 PTR desk", "_lamp._tcp 4500 PTR _lamp._tcp", "_lamp._tcp 4500 PTR .")
		all.want("whole labels, and only instances", 5*time.Second, lampAdded)
		red.want("it has no subtype", 0)

		w.Announce("_red._sub._lamp._tcp 4500 PTR Desk._lamp._tcp", "_big._sub._lamp._tcp 4500 PTR Desk._lamp._tcp")
		red.want("now it has", time.Second, lampAdded)
		either.want("once", 0, lampAdded)
		w.Announce("_red._sub._lamp._tcp 0 PTR Desk._lamp._tcp")
		red.want("each subtype lives on its own", 2*time.Second, "removed Desk")
		either.want("it still has the other", 0)
		all.want("and the type", 0)
	})
}

func TestOddDevices(t *testing.T) { // field faults 23, 24 and 25
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("laptop")
		found := w.browse(m)
		broken := simtest.Record(t, `!dEN._A_very_long_type_name._TCP 4500 TXT ""`)
		broken.Data = "\x03a=1\x09b"
		w.AnnounceRecords(broken)
		w.Announce("_services._dns-sd._udp 4500 PTR lamp.tcp", "_services._dns-sd._udp 4500 PTR _services._dns-sd._udp",
			"_a_very_long_type_name._tcp 4500 PTR Den._a_VERY_long_type_name._tcp", "!den._a_very_long_type_name._tcp 120 SRV 0 0 1 AVR.example.com.",
			"!avr.example.com. 120 A 192.0.2.7")
		found.want("as the PTR and the SRV spell them", time.Second, `added Den AVR.example.com.:1 [] [192.0.2.7]`)
		if addresses, err := m.LookupNetIP(w.ctx, "ip", "avr.example.com"); err == nil {
			t.Errorf("a host on the link has given a global name the addresses %v", addresses)
		}
	})
}

func TestAnyLabelRoundTrips(t *testing.T) { // RFC 6763 §4.3; field fault 22
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("laptop")
		for _, label := range []string{`a.b\c`, `\046`, "\x1b[2J\n", "caf\xe9", "Cafe\u0301", "音箱 ☕", strings.Repeat("é", 31) + "x"} {
			name, _ := wire.NewName(label, "_lamp", "_tcp", "local")
			host, _ := wire.NewName(label, "local")
			w.AnnounceRecords(wire.PointerRecord(name.Parent(), 2, name), wire.AddressRecord(host, 2, netip.MustParseAddr("192.0.2.7")),
				wire.Record{Name: name, Type: wire.TypeSRV, Class: wire.ClassIN, TTL: 2, Data: wire.SRV{Port: 1, Target: host}.Data()},
				wire.Record{Name: name, Type: wire.TypeTXT, Class: wire.ClassIN, TTL: 2, Data: "\x04k=\xff\x00"})
			for event, err := range m.Browse(w.ctx, "lamp") {
				again, resolveErr := m.Resolve(w.ctx, event.Name, event.Type)
				addresses, lookupErr := m.LookupNetIP(w.ctx, "ip4", event.Host)
				if err := errors.Join(err, resolveErr, lookupErr); err != nil || again.Name != label || again.TXT[0] != "k=\xff\x00" || len(addresses) != 1 {
					t.Errorf("%q gives %+v, %v", label, again, err)
				}
				break
			}
			pass(time.Minute)
		}
	})
}

func TestOneInstanceOnTwoInterfaces(t *testing.T) { // field faults 12 and 16
	eachWay(t, func(t *testing.T, w *world) {
		printer, laptop, second := w.machine("printer"), w.machine("laptop"), simlink.NewNetwork(2)
		printer.host.Plug(second, "eth1").SetAddresses("203.0.113.2/24", "fe80::22/64")
		port := laptop.host.Plug(second, "eth1")
		port.SetAddresses("203.0.113.3/24", "fe80::33/64")
		w.publish(printer, lab)
		pass(time.Minute)
		if got := w.Ask("printer.local", wire.TypeA); !slices.Equal(got, []string{"printer.local. 120 IN A 198.18.0.2"}) {
			t.Errorf("the first link is told %q", got)
		}

		var last hail.Event
		ctx, cancel := context.WithTimeout(w.ctx, time.Minute)
		defer cancel()
		for event, err := range laptop.Browse(ctx, "ipp") {
			if err == nil && (event.Change == hail.Added) == (last.Change == 0) {
				last = event
			} else if err == nil {
				t.Errorf("got %+v after %+v", event, last)
			}
		}
		want := hail.Instance{
			Name: "Lab 2.1", Type: "_ipp._tcp", Domain: "local.", Host: "printer.local.", Port: 631, TXT: lab.TXT, Interfaces: []string{"eth0", "eth1"},
			Addresses: []netip.Addr{printer.host.Port().Address(link.IPv4), netip.MustParseAddr("203.0.113.2"), netip.MustParseAddr("fe80::2%eth0"), netip.MustParseAddr("fe80::22%eth1")},
		}
		if diff := cmp.Diff(want, last.Instance, cmpopts.EquateComparable(netip.Addr{})); diff != "" {
			t.Error(diff)
		}

		found := w.browse(laptop, "ipp")
		pass(time.Second)
		found.take()
		port.SetUp(false)
		found.want("one interface has gone", 0, `updated Lab 2.1 printer.local.:631 ["rp=queue"] [198.18.0.2 fe80::2%eth0]`)
	})
}

func TestSlowReaderGetsMergedChangesAndStallsNobody(t *testing.T) { // field fault 32
	eachWay(t, func(t *testing.T, w *world) {
		m, resume := w.machine("laptop"), make(chan struct{})
		prompt := w.browse(m, "lamp")
		slow := collect(t, m.Browse(w.ctx, "lamp"), func(e hail.Event) string { <-resume; return describe(e) })
		w.Announce(lamp...)
		pass(time.Second)
		for i := range 20 {
			brief := fmt.Sprint("Brief", i, "._lamp._tcp")
			w.Announce("_lamp._tcp 2 PTR "+brief, "!"+brief+" 2 SRV 0 0 1 desk", "!"+brief+` 2 TXT ""`, fmt.Sprintf(`!Desk._lamp._tcp 4500 TXT "n=%d"`, i))
			pass(3 * time.Second)
		}
		if got := len(prompt.take()); got != 1+3*20 {
			t.Errorf("the prompt reader had %d events", got)
		}
		close(resume)
		slow.want("where things ended up", 0, lampAdded, `updated Desk desk.local.:80 ["n=19"] [192.0.2.7]`)
	})
}

func TestEndings(t *testing.T) { // field fault 32
	eachWay(t, func(t *testing.T, w *world) {
		printer, laptop := w.machine("printer"), w.machine("laptop")
		p := w.publish(printer, lab)
		ctx, cancel := context.WithCancel(w.ctx)
		defer cancel()
		var errs []error
		for _, err := range laptop.Browse(ctx, "ipp") {
			cancel() // during delivery
			errs = append(errs, err)
		}
		if !slices.Equal(errs, []error{nil, context.Canceled}) {
			t.Errorf("yielded %v", errs)
		}

		found, own, names := w.browse(laptop, "ipp"), w.browse(printer, "none"), collect(t, p.Names(w.ctx), strings.ToUpper)
		pass(time.Second)
		found.take()
		for range 2 {
			if err := errors.Join(printer.Close(), p.Close()); err != nil {
				t.Error(err)
			}
		}
		own.want("its queries end", 0, "error: closed")
		names.want("and so do its publications", 0, "LAB 2.1", "error: closed")
		found.want("with a goodbye", 1100*ms, "removed Lab 2.1")
		_, err := printer.Publish(w.ctx, lab)
		wantError(t, "Publish", err, hail.ErrClosed)
		_, err = printer.Resolve(w.ctx, lab.Name, lab.Type)
		wantError(t, "Resolve", err, hail.ErrClosed)
		w.browse(laptop, "a b").want("a wrong type", 0,
			`error: "a b" is not a service type: its name must be letters and digits, with hyphens only inside; valid ones are http, _http._tcp and _osc._udp`)
	})
}
