package discovery_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

const reverseOfFirstHost = "2.0.18.198.in-addr.arpa"

func named(hostname string, aliases ...string) discovery.Config {
	return discovery.Config{Settings: discovery.Settings{Hostname: hostname, Aliases: aliases}}
}

func hostnameOf(s *discovery.Stack) (name string) {
	s.Loop().Do(func() { name = s.Hostname().String() })
	return name
}

// offer registers a service of type _ipp._tcp, and returns what reads its current name.
func offer(t *testing.T, s *discovery.Stack, instance string, port uint16) (name func() string) {
	t.Helper()
	svc, current := discovery.Service{Instance: instance, Port: port}, ""
	err := svc.Parse("ipp", nil, "", nil)
	s.Loop().Do(func() {
		_, registerErr := s.Register(svc, func(status discovery.Status) {
			if current = ""; status.State == discovery.Established {
				current = status.Instance
			}
		})
		err = errors.Join(err, registerErr)
	})
	if err != nil {
		t.Fatal(err)
	}
	return func() (name string) {
		s.Loop().Do(func() { name = current })
		return name
	}
}

func wantAnswers(l *simtest.Link, name string, kind wire.Type, want ...string) {
	l.T.Helper()
	if got := l.Ask(name, kind); !slices.Equal(got, want) {
		l.T.Errorf("%s %v is answered with %q, want %q", name, kind, got, want)
	}
}

// contest has the peer deny every name that is probed for, if chosen picks it.
func contest(l *simtest.Link, chosen func(wire.Name) bool) {
	l.Tap(func(d link.Datagram) {
		m, _ := wire.Parse(d.Data, wire.Multicast)
		for _, proposed := range m.Authority {
			if chosen(proposed.Name) {
				time.AfterFunc(time.Millisecond, func() { l.AnnounceRecords(wire.PointerRecord(proposed.Name, 120, discovery.LocalDomain)) })
			}
		}
	})
}

func TestHostRenameMovesItsServicesAndReverseRecord(t *testing.T) { // RFC 6762 §9; field fault 3
	simtest.Run(t, func(l *simtest.Link) {
		var log simtest.Log
		cfg := named("host")
		cfg.Logger = log.Logger()
		host := l.AddHost()
		holder := l.Named("host")
		simtest.Pass(time.Minute)
		l.Listen()
		late := l.Stack(host, cfg)
		offer(l.T, late, "Lab", 631)
		simtest.Pass(time.Minute)
		if answers := simtest.Answers(l.Sent()); slices.Contains(answers, "Lab._ipp._tcp.local. 120 IN SRV 0 0 631 host.local.") {
			l.T.Error("the service was announced on the rival's name")
		}
		wantAnswers(l, "Lab._ipp._tcp.local", wire.TypeSRV, "Lab._ipp._tcp.local. 120 IN SRV 0 0 631 host-2.local.")
		wantAnswers(l, reverseOfFirstHost, wire.TypePTR, reverseOfFirstHost+". 120 IN PTR host-2.local.")
		if hostnameOf(holder) != "host.local." || log.Count("renaming", "host.local. 120 IN A", "198.18.0.3") != 1 {
			l.T.Errorf("the holder is %s, and the log should name the record and its sender:\n%s", hostnameOf(holder), &log)
		}

		late.Loop().Do(late.Reclaim)
		simtest.Pass(time.Minute)
		if answers := simtest.Answers(l.Sent()); hostnameOf(late) != "host-2.local." || strings.Contains(strings.Join(answers, "\n"), "host-2") {
			l.T.Errorf("a vain try should disturb nothing, but it is %s and sent %q", hostnameOf(late), answers)
		}
		holder.Close()
		late.Loop().Do(late.Reclaim)
		simtest.Pass(time.Minute)
		wantAnswers(l, "Lab._ipp._tcp.local", wire.TypeSRV, "Lab._ipp._tcp.local. 120 IN SRV 0 0 631 host.local.")
		wantAnswers(l, "host-2.local", wire.TypeA)
	})
}

func TestEndlessConflictIsSlowedAndLogged(t *testing.T) { // RFC 6762 §8.1, §9; field fault 3
	for what, contested := range map[string]func(wire.Name) bool{
		"host":    func(name wire.Name) bool { return name.LabelCount() == 2 },
		"service": func(name wire.Name) bool { return name.LabelCount() == 4 },
	} {
		simtest.Run(t, func(l *simtest.Link) {
			var log simtest.Log
			cfg := named("host")
			cfg.Logger = log.Logger()
			contest(l, contested)
			s := l.Stack(l.AddHost(), cfg)
			offer(l.T, s, "Lab", 631)
			simtest.Pass(59 * time.Second)
			before := log.Count("ERROR")
			simtest.Pass(2 * time.Second)
			if before != 0 || log.Count("ERROR", "no free name after a minute", map[string]string{"host": "host", "service": "Lab"}[what]) != 1 {
				l.T.Errorf("%s: the log is\n%s", what, &log)
			}
			l.Listen()
			simtest.Pass(10 * time.Minute)
			if sent := len(l.Sent()); sent < 100 || sent > 120 {
				l.T.Errorf("%s: %d packets in ten minutes, where one attempt every five seconds makes 120", what, sent)
			}
		})
	}
}

func TestReverseClashNeverRenamesTheHost(t *testing.T) { // field fault 3
	simtest.Run(t, func(l *simtest.Link) {
		var log simtest.Log
		cfg := named("host")
		cfg.Logger = log.Logger()
		contest(l, wire.MustParseName(reverseOfFirstHost).Equal)
		s := l.Stack(l.AddHost(), cfg)
		l.Listen()
		simtest.Pass(time.Minute)
		wantAnswers(l, reverseOfFirstHost, wire.TypePTR)
		if hostnameOf(s) != "host.local." || log.Count("WARN", reverseOfFirstHost, "198.18.0.1") != 1 {
			l.T.Errorf("it is %s, and the log is\n%s", hostnameOf(s), &log)
		}
	})
}

func TestAddressChurnWhileProbingKeepsTheName(t *testing.T) { // field fault 1
	simtest.Run(t, func(l *simtest.Link) {
		// A reflector returns all that we send, late enough for it to be out of date.
		l.Tap(func(d link.Datagram) {
			if d.Source.Addr() != netip.MustParseAddr("198.18.0.1") {
				time.AfterFunc(600*time.Millisecond, func() { l.SendRaw(d.Data) })
			}
		})
		host := l.AddHost()
		s := l.Stack(host, named("host"))
		name := offer(l.T, s, "Lab", 631)
		for _, address := range []string{"198.18.0.250/15", "198.18.0.3/15", "198.18.0.240/15", "198.18.0.2/15"} {
			simtest.Pass(450 * time.Millisecond)
			host.Port().SetAddresses(address, "fe80::2/64")
		}
		simtest.Pass(time.Minute)
		l.Listen()
		simtest.Pass(time.Minute)
		if sent := l.Sent(); hostnameOf(s) != "host.local." || name() != "Lab" || len(sent) > 0 {
			l.T.Errorf("it is %s with %q, and still sends %v", hostnameOf(s), name(), sent)
		}
	})
}

func TestWiredAndWirelessOnOneLink(t *testing.T) { // RFC 6762 §14; field fault 2
	simtest.Run(t, func(l *simtest.Link) {
		host := l.AddHost()
		s := l.Stack(host, named("host"))
		name := offer(l.T, s, "Lab", 631)
		simtest.Pass(time.Minute)
		host.Plug(l.Network, "wlan0")
		simtest.Pass(time.Minute)
		l.Listen()
		wantAnswers(l, "host.local", wire.TypeA, "host.local. 120 IN A 198.18.0.2", "host.local. 120 IN A 198.18.0.3")
		simtest.Pass(time.Minute)
		if sent := l.Sent(); hostnameOf(s) != "host.local." || name() != "Lab" || len(sent) > 0 {
			l.T.Errorf("it is %s with %q, and still sends %v", hostnameOf(s), name(), sent)
		}
	})
}

func TestGuestsNeverDisturbTheirHost(t *testing.T) { // RFC 6762 §15; field fault 4
	for _, hostFirst := range []bool{true, false} {
		simtest.Run(t, func(l *simtest.Link) {
			machine := l.AddHost()
			var own *discovery.Stack
			if hostFirst {
				own = l.Stack(machine, discovery.Config{})
			}
			guest, other := l.Stack(machine, discovery.Config{Guest: true}), l.Stack(machine, discovery.Config{Guest: true})
			offer(l.T, guest, "Guest", 1)
			offer(l.T, other, "Other", 2)
			simtest.Pass(1100 * time.Millisecond)
			if !hostFirst {
				own = l.Stack(machine, discovery.Config{})
			}
			ownName, guestName := hostnameOf(own), hostnameOf(guest)
			simtest.Pass(time.Minute)
			l.Listen()
			wantAnswers(l, reverseOfFirstHost, wire.TypePTR, reverseOfFirstHost+". 120 IN PTR "+ownName)

			other.Close()
			simtest.Pass(time.Minute)
			for _, goodbye := range simtest.Answers(l.Sent()) {
				if strings.HasPrefix(goodbye, ownName) || strings.HasPrefix(goodbye, guestName) {
					l.T.Errorf("a guest's exit disturbed %s", goodbye)
				}
			}
			if hostnameOf(own) != ownName || hostnameOf(guest) != guestName {
				l.T.Errorf("they became %s and %s", hostnameOf(own), hostnameOf(guest))
			}
			own.Close()
			simtest.Pass(time.Minute)
			wantAnswers(l, guestName, wire.TypeA, guestName+" 120 IN A 198.18.0.2")
		})
	}
}

func TestTwoStacksWithOneNameAgree(t *testing.T) { // RFC 6762 §6.6; field fault 4
	simtest.Run(t, func(l *simtest.Link) {
		machine := l.AddHost()
		first := l.Stack(machine, named("host"))
		simtest.Pass(time.Minute)
		second := l.Stack(machine, named("host"))
		simtest.Pass(time.Minute)
		first.Loop().Do(func() {
			if !first.Interfaces()[0].PortShared {
				l.T.Error("the first has not noticed the second")
			}
		})
		l.Listen()
		first.Close()
		simtest.Pass(time.Second)
		if got := simtest.Answers(l.Sent()); hostnameOf(second) != "host.local." || !slices.Contains(got, "host.local. 120 IN A 198.18.0.2") {
			l.T.Errorf("the second should keep the name and rescue its address, but is %s and sent %q", hostnameOf(second), got)
		}
	})
}

func TestAliases(t *testing.T) { // field fault 5
	simtest.Run(t, func(l *simtest.Link) {
		host := l.AddHost()
		l.Named("taken")
		simtest.Pass(time.Minute)
		l.Stack(host, named("host", "media", "taken", "HOST"))
		simtest.Pass(time.Minute)
		l.Listen()
		wantAnswers(l, "media.local", wire.TypeA, "media.local. 120 IN A 198.18.0.2")
		wantAnswers(l, "taken-2.local", wire.TypeA, "taken-2.local. 120 IN A 198.18.0.2")
		wantAnswers(l, reverseOfFirstHost, wire.TypePTR, reverseOfFirstHost+". 120 IN PTR host.local.")

		host.Port().SetAddresses("198.18.0.99/15")
		simtest.Pass(time.Minute)
		wantAnswers(l, "media.local", wire.TypeANY, "media.local. 120 IN A 198.18.0.99")
		wantAnswers(l, reverseOfFirstHost, wire.TypePTR)
	})
}

func TestAddressesAreFilteredByPrefix(t *testing.T) { // RFC 6762 §6.2; field faults 12 and 16
	simtest.Run(t, func(l *simtest.Link) {
		var log simtest.Log
		host, cfg := l.AddHost(), named("host")
		cfg.Filter.ExcludeNetworks, cfg.Logger = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, log.Logger()
		l.Stack(host, cfg)
		host.Plug(simlink.NewNetwork(2), "docker0").SetAddresses("172.17.0.1/16")
		addresses := []string{"198.18.0.2/15", "10.1.1.1/8", "2001:db8::2/64", "fe80::2/64"}
		host.Port().SetAddresses(addresses...)
		simtest.Pass(time.Minute)
		l.Listen()
		wantAnswers(l, "host.local", wire.TypeANY,
			"host.local. 120 IN A 198.18.0.2", "host.local. 120 IN AAAA 2001:db8::2", "host.local. 120 IN AAAA fe80::2")

		logged := log.String()
		host.Port().SetAddresses(addresses...)
		if simtest.Pass(time.Minute); len(l.Sent()) > 0 || log.String() != logged {
			l.T.Errorf("a notice of nothing caused packets, or the log %s", &log)
		}
	})
}

func TestServicesWithoutANameAreRenamedTogether(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		s, other := l.Named("nas"), l.Named("other")
		offer(l.T, other, "nas", 1)
		ssh, name := discovery.Service{Port: 22}, ""
		if err := ssh.Parse("ssh", nil, "", nil); err != nil {
			l.T.Fatal(err)
		}
		s.Loop().Do(func() { _, _ = s.Register(ssh, func(status discovery.Status) { name = status.Instance }) })
		simtest.Pass(time.Minute)
		ipp := offer(l.T, s, "", 631)
		simtest.Pass(time.Minute)
		if ipp() != "nas (2)" || name != "nas (2)" || hostnameOf(s) != "nas.local." {
			l.T.Errorf("the services are %q and %q on %s", ipp(), name, hostnameOf(s))
		}
	})
}

func TestMalformedPacketsCannotFloodTheLog(t *testing.T) { // field fault 18
	simtest.Run(t, func(l *simtest.Link) {
		var log simtest.Log
		l.Stack(l.AddHost(), discovery.Config{Guest: true, Logger: log.Logger()})
		for range 900 {
			l.SendRaw([]byte("this is not DNS at all"))
			simtest.Pass(time.Second)
		}
		if log.Count("malformed", "198.18.0.1") != 2 || log.Count("total=601") != 1 {
			l.T.Errorf("the log is\n%s", &log)
		}
	})
}

func TestNameIsWonWhenTheLastInterfaceGoesWhileProbing(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		var log simtest.Log
		host, cfg := l.AddHost(), named("host")
		cfg.Logger = log.Logger()
		l.Stack(host, cfg)
		simtest.Pass(600 * time.Millisecond)
		wireless := host.Plug(simlink.NewNetwork(2), "wlan0")
		simtest.Pass(600 * time.Millisecond)
		wireless.SetUp(false)
		simtest.Pass(time.Minute)
		if log.Count("host name established") != 1 {
			l.T.Errorf("the log is\n%s", &log)
		}
		l.Listen()
		wantAnswers(l, reverseOfFirstHost, wire.TypePTR, reverseOfFirstHost+". 120 IN PTR host.local.")
	})
}
