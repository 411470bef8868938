package ipcserver_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func TestBrowse(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		d.Announce(`_ipp._tcp 4500 PTR Rm\.\ 2._ipp._tcp`, "_ipp._tcp 4500 PTR B._ipp._tcp", "_ipp._tcp 4500 PTR junk",
			`_ipp._tcp 4500 PTR nul\000._ipp._tcp`, "_red._sub._ipp._tcp 4500 PTR B._ipp._tcp", "_services._dns-sd._udp 4500 PTR _ipp._tcp")
		simtest.Pass(time.Second)
		s := d.start(browse(1, "_ipp._tcp."))
		s.want("cached results follow the status, as one batch", 0, "66 #1 3 if2 Rm. 2 _ipp._tcp. local.", "66 #1 2 if2 B _ipp._tcp. local.") // field fault 33
		s.wantStatus(browse(2, "_ipp._tcp,_red"), ipc.OK)
		s.want("a subtype gives the plain type", 0, "66 #2 2 if2 B _ipp._tcp. local.")
		s.wantStatus(browse(3, "_services._dns-sd._udp"), ipc.OK)
		s.want("types are split oddly", 0, "66 #3 2 if2 _ipp _tcp.local. .")

		d.Announce("_ipp._tcp 0 PTR B._ipp._tcp", "_red._sub._ipp._tcp 0 PTR B._ipp._tcp")
		s.want("MoreComing spans contexts", 2*time.Second, "66 #1 1 if2 B _ipp._tcp. local.", "66 #2 0 if2 B _ipp._tcp. local.")
		s.wantStatus(request(ipc.OpCancel, 1), ipc.OK)
		d.Announce("_ipp._tcp 4500 PTR C._ipp._tcp")
		s.want("even the first operation can be cancelled", time.Second)
	})
}

func TestThresholds(t *testing.T) {
	for flag, enough := range map[ipc.Flags]int{ipc.FlagThresholdOne: 1, ipc.FlagThresholdFinder: 20} {
		withDaemon(t, func(d *testDaemon) {
			s := d.start(flagged(browse(0, "_x._tcp"), flag))
			for i := 1; i <= enough; i++ {
				d.Announce(fmt.Sprintf("_x._tcp 4500 PTR N%d._x._tcp", i))
				s.want("found", time.Second, fmt.Sprintf("66 #0 %x if2 N%d _x._tcp. local.", uint32(ipc.FlagAdd|ipc.FlagThresholdReached.If(i == enough)), i))
			}
			d.Sent()
			if simtest.Pass(30 * time.Minute); len(d.Sent()) > 0 {
				t.Errorf("still asking with %d results", enough)
			}
			d.Announce("_x._tcp 0 PTR N1._x._tcp")
			if s.want("lost", 2*time.Second, "66 #0 0 if2 N1 _x._tcp. local."); len(d.Sent()) == 0 {
				t.Errorf("not asking with %d results", enough-1)
			}
		})
	}
}

func TestResolve(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		const name = `Rm\.\0322._ipp._tcp`
		s := d.start(resolve("Rm. 2", "_ipp._tcp"))
		d.Announce("!" + name + " 120 SRV 0 0 631 printer")
		s.want("TXT is not known yet", settled)
		d.Announce("!" + name + ` 4500 TXT "a"`)
		s.want("escaped, and with no Add", settled, "67 #0 0 if2 "+name+`.local. printer.local. :631 "\x01a"`)
		d.Announce("!"+name+" 120 SRV 0 0 632 printer", "!"+name+` 4500 TXT "b"`)
		s.want("one reply for both changes", settled, "67 #0 0 if2 "+name+`.local. printer.local. :632 "\x01b"`)
		s.want("departures are not reported", time.Hour)

		negative := d.start(flagged(resolve("No", "_ipp._tcp"), ipc.FlagReturnIntermediates))
		d.Announce("!No._ipp._tcp 120 NSEC No._ipp._tcp TXT")
		negative.want("denied", time.Second, "67 #0 0 if2 NoSuchRecord No._ipp._tcp.local. 0")
	})
}

func TestQueryAndAddressLookup(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		lookup := with(request(ipc.OpAddressLookup, 0), func(r *ipc.Request) { r.Name = "alias.local" })
		plain, verbose := d.start(lookup), d.start(flagged(query("alias.local", wire.TypeAAAA), ipc.FlagReturnIntermediates))
		d.Announce("!alias 100 CNAME box", "!box 60 A 192.0.2.7", "!box 60 NSEC box A")
		plain.want("the name at the end of the chain", time.Second, `72 #0 40000002 if2 box.local. A ttl60 "\xc0\x00\x02\a"`)
		verbose.want("the alias and the denial", 0,
			`68 #0 3 if2 alias.local. CNAME ttl100 "\x03box\x05local\x00"`, "68 #0 40000002 if2 NoSuchRecord box.local. AAAA ttl60")
		d.start(onInterface(query("BOX.local.", wire.TypeANY), 1<<30)).
			want("any type, and an absent interface means all", 0, `68 #0 40000002 if2 box.local. A ttl60 "\xc0\x00\x02\a"`)
		plain.want("it expires", time.Minute, `72 #0 0 if2 box.local. A ttl0 "\xc0\x00\x02\a"`)

		loop := d.start(query("a.local", wire.TypeA))
		d.Announce("!a 100 CNAME b", "!b 100 CNAME a")
		loop.want("a loop leads nowhere", time.Hour)
	})
}

func TestTimeout(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		s := d.start(with(request(ipc.OpAddressLookup, 0), func(r *ipc.Request) { r.Name, r.Flags = "box.local", ipc.FlagTimeout }))
		d.Announce("!box 60 A 192.0.2.7")
		s.want("an answer", 5*time.Second-time.Millisecond, `72 #0 2 if2 box.local. A ttl60 "\xc0\x00\x02\a"`)
		s.want("each type times out all the same", time.Millisecond, "72 #0 3 if0 Timeout box.local. A ttl0", "72 #0 2 if0 Timeout box.local. AAAA ttl0")
		s.want("and that is the last", time.Hour)
	})
}

func TestForceMulticastAndUnicastResponse(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		s := d.start(flagged(query("box.example.com", wire.TypeA), ipc.FlagForceMulticast|ipc.FlagUnicastResponse))
		simtest.Pass(500 * time.Millisecond)
		want := wire.Question{Name: wire.MustParseName("box.example.com"), Type: wire.TypeA, Class: wire.ClassIN, UnicastResponse: true}
		if sent := d.Sent(); len(sent) != 1 || !slices.Contains(sent[0].Questions, want) {
			t.Errorf("sent %v", sent)
		}
		d.Announce("!box.example.com. 60 A 192.0.2.7")
		s.want("answered", time.Second, `68 #0 2 if2 box.example.com. A ttl60 "\xc0\x00\x02\a"`)
	})
}

func TestReconfirm(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		s := d.start(query("box.local", wire.TypeA))
		d.Announce("!box 4500 A 192.0.2.7")
		s.want("cached", time.Second, `68 #0 2 if2 box.local. A ttl4500 "\xc0\x00\x02\a"`)
		d.start(with(addressRecord(0, 0, "box.local", 7), func(r *ipc.Request) { r.Op = ipc.OpReconfirm }))
		s.want("nobody answered", 10*time.Second, `68 #0 0 if2 box.local. A ttl0 "\xc0\x00\x02\a"`)
	})
}

func TestDomainsAndPortMappingWithNoRouter(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		for _, which := range []ipc.Flags{ipc.FlagBrowseDomains, ipc.FlagRegistrationDomains} {
			d.start(flagged(request(ipc.OpEnumerateDomains, 0), which)).want("at once", 0, "64 #0 2 if0 local.")
		}
		mapping := with(request(ipc.OpPortMapping, 0), func(r *ipc.Request) { r.Protocol, r.Port, r.ExternalPort = ipc.ProtocolTCP, 8080, 9090 })
		d.start(mapping).want("no error and no address", settled, "71 #0 0 if0 :8080")
	})
}
