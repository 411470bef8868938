package resolver_test

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

var (
	emptyZone = map[string]string{"test": "www A 192.0.2.1"}
	office    = discovery.Service{Instance: "Office", Type: ipp, Port: 631, TXT: "\x04rp=a"}
)

const typeList = "_services._dns-sd._udp.test PTR"

func (m *machine) publish(svc discovery.Service, wantName string) *node.Publication {
	m.t.Helper()
	p, err := m.Publish(m.t.Context(), svc)
	if err != nil || p.Name() != wantName {
		m.t.Fatalf("publishing as %q: %v, %v", wantName, p, err)
	}
	return p
}

func TestAServiceIsRegisteredUpdatedRenewedAndRemoved(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		m := s.add("printer")
		seen := m.browse(ipp)
		seen.after(time.Second)
		svc := office
		svc.Type.Subtypes = []string{"_colour"}
		p := m.publish(svc, "Office")
		seen.after(0, "added Office printer.test.:631 [198.18.0.1] [rp=a]") // our own change is not left to the TTL
		s.want("printer.test AAAA")                                         // which is link-local
		s.want("_colour._sub._ipp._tcp.test PTR", "Office._ipp._tcp.test.")
		s.want(typeList, "_ipp._tcp.test.")

		if err := p.Update("\x04rp=b"); err != nil {
			t.Fatal(err)
		}
		s.want("Office._ipp._tcp.test TXT", `"rp=b"`)
		m.host.Port().SetAddresses("198.18.0.9/15", "2001:db8::9/64")
		time.Sleep(time.Second)
		s.want("printer.test A", "198.18.0.9")

		s.updates.Store(0)
		if time.Sleep(790 * time.Second); s.updates.Load() != 0 {
			t.Error("renewed before 80% of the lease")
		}
		if time.Sleep(60 * time.Second); s.updates.Load() != 2 {
			t.Errorf("%d renewals for the host and the service", s.updates.Load())
		}
		time.Sleep(3 * time.Hour)
		s.want("Office._ipp._tcp.test SRV", "0 0 631 printer.test.")

		p.Close()
		for _, question := range []string{"Office._ipp._tcp.test ANY", "_ipp._tcp.test PTR", "_colour._sub._ipp._tcp.test PTR", "printer.test ANY", typeList} {
			s.want(question)
		}
	})
}

func TestATakenNameIsLeftToItsOwner(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		first, second := s.add("printer"), s.add("www")
		first.publish(office, "Office")
		p := second.publish(office, "Office (2)")
		s.want(`Office\032(2)._ipp._tcp.test SRV`, "0 0 631 www-2.test.")
		first.publish(office, "Office (3)") // the first is this host's own, and the second the other's

		stubborn := office
		stubborn.NoRename = true
		if _, err := second.Publish(s.t.Context(), stubborn); !errors.Is(err, discovery.ErrConflict) {
			t.Errorf("got %v", err)
		}
		p.Close()
		s.want("www.test A", "192.0.2.1")
		s.want("_ipp._tcp.test PTR", "Office._ipp._tcp.test.", `Office\032(3)._ipp._tcp.test.`)
		s.want(typeList, "_ipp._tcp.test.")
		first.shutDown()
		s.want("_ipp._tcp.test PTR")
		s.want(typeList)
	})
}

func TestALapsedLeaseIsTakenUpAgainUnderWhateverNameIsFree(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		first, second := s.add("one"), s.add("two")
		p := first.publish(office, "Office")
		first.severed.Store(true)
		time.Sleep(1001 * time.Second)
		s.want("_ipp._tcp.test PTR")
		second.publish(office, "Office")
		first.severed.Store(false)
		if time.Sleep(10 * time.Minute); p.Name() != "Office (2)" {
			t.Errorf("it is called %q", p.Name())
		}
		s.want("Office._ipp._tcp.test SRV", "0 0 631 two.test.")
		s.want("one.test A", "198.18.0.1")
	})
}

func TestANameSurvivesACrashAndAQuickReturn(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		crashed := s.add("printer")
		crashed.publish(office, "Office")
		crashed.severed.Store(true)
		crashed.shutDown()

		m := s.add("printer")
		m.host.Port().SetAddresses("198.18.0.1/15")
		time.Sleep(time.Second)
		svc := office
		svc.TXT = "\x04rp=b"
		m.publish(svc, "Office").Close()
		m.publish(svc, "Office")
		s.want("Office._ipp._tcp.test TXT", `"rp=b"`)
		s.want("printer.test A", "198.18.0.1")
	})
}

func TestARegistrationThatCannotBeMadeSaysWhy(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		wrongKey := s.add("one", func(u *discovery.UnicastSettings) {
			u.Domains[0].Key = &tsig.Key{Name: siteKey.Name, Algorithm: tsig.SHA256, Secret: []byte("another")}
		})
		noKey := s.add("two", func(u *discovery.UnicastSettings) { u.Domains[0].Key, u.Domains[0].Server = nil, siteServer })
		unconfigured, cutOff := s.add("three", func(u *discovery.UnicastSettings) { u.Domains = nil }), s.add("four")
		cutOff.severed.Store(true)
		for m, want := range map[*machine]ipc.Code{wrongKey: ipc.BadKey, noKey: ipc.NotPermitted, unconfigured: ipc.Unsupported, cutOff: ipc.Transient} {
			if _, err := m.Publish(s.t.Context(), office); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		s.want("_ipp._tcp.test PTR")
	})
}

func TestAnEmptyDomainCoversTheDefaultOnes(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		m := s.add("printer", func(u *discovery.UnicastSettings) { u.Domains[0].RegisterByDefault = true })
		s.down.Store(true)
		replies, conn := m.request(ipc.OpRegisterService, ipc.Request{Service: ipc.Service{RegType: "_ipp._tcp"}, Port: 631})
		replies.after(5*time.Second, "2 printer local.")
		s.down.Store(false)
		replies.after(time.Minute, "2 printer test.")

		extra := ipc.Request{Header: ipc.Header{Op: ipc.OpAddRecord}, Record: ipc.Record{Type: wire.TypeHINFO, Data: "\x01a\x01b"}}
		if err := conn.Call(s.t.Context(), extra); err != nil {
			t.Fatal(err)
		}
		s.want("printer._ipp._tcp.test HINFO", `"a" "b"`)
		conn.Close()
		s.want("printer._ipp._tcp.test ANY")
	})
}

func TestSingleRecordsCannotTouchWhatIsAnothers(t *testing.T) {
	simulate(t, emptyZone, func(s *site) {
		m := s.add("printer")
		publish := func(r wire.Record) (*node.Publication, error) {
			return m.PublishRecord(s.t.Context(), discovery.Record{Record: r})
		}
		address := func(owner, addr string) wire.Record {
			return wire.AddressRecord(name(owner), 0, netip.MustParseAddr(addr))
		}
		first := must(publish(address("proxy.test", "192.0.2.7")))
		must(publish(address("proxy.test", "192.0.2.8")))
		s.want("proxy.test A", "192.0.2.7", "192.0.2.8")
		first.Close()
		s.want("proxy.test A", "192.0.2.8")

		for record, want := range map[wire.Record]error{
			address("www.test", "203.0.113.66"): discovery.ErrConflict,
			address("*.test", "203.0.113.66"):   discovery.ErrInvalid,
			address("test", "203.0.113.66"):     discovery.ErrUnsupported,
			{Name: name("sub.test"), Type: wire.TypeNS, Class: wire.ClassIN, Data: wire.NameData(name("evil"))}: discovery.ErrInvalid,
		} {
			if _, err := publish(record); !errors.Is(err, want) {
				t.Errorf("%v: got %v, want %v", record, err, want)
			}
		}
		s.want("www.test A", "192.0.2.1")
	})
}
