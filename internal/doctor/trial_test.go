package doctor

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/wire"
)

// try runs a trial from 198.18.0.200 on a simulated link, and calls during in the middle of it.
func try(l *simtest.Link, during func(), names ...wire.Name) *trial {
	host := l.AddHost()
	host.Port().SetAddresses("198.18.0.200/15")
	ifc := link.Interface{Index: 2, Name: "eth0", Addresses: []netip.Prefix{netip.MustParsePrefix("198.18.0.200/15")}}
	t := newTrial(pathsOf(ifc, func(link.Family) bool { return true }), []oslink.Finding{{Interface: ifc}}, names)
	transport := host.Transport()
	if err := transport.Start(t); err != nil {
		l.T.Fatal(err)
	}
	t.run(l.T.Context(), transport, during)
	transport.Close()
	return t
}

func summary(findings []Finding) string {
	var parts []string
	for _, f := range findings {
		parts = append(parts, fmt.Sprint(f.Level, ":", f.Check))
	}
	return strings.Join(parts, " ")
}

func TestAHostWithNoServiceIsHeard(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		if got := summary(judge(try(l, func() {}).paths, nil)); got != "ok:firewall fault:peers" {
			t.Errorf("an empty link gives %s", got)
		}
		l.Named("quiet")
		simtest.Pass(time.Minute)
		if got := summary(judge(try(l, func() {}).paths, nil)); got != "ok:firewall ok:peers" {
			t.Errorf("a link with a host gives %s", got)
		}
	})
}

func TestWhatAPathShows(t *testing.T) {
	one := map[netip.Addr]bool{netip.MustParseAddr("192.0.2.1"): true}
	for want, p := range map[string]path{
		"fault:port will not share":                 {portErr: syscall.EADDRINUSE},
		"fault:port cannot be opened: ":             {portErr: syscall.EACCES},
		"fault:join group failed":                   {joinErr: syscall.ENOBUFS},
		"fault:firewall refused to send":            {sendErr: syscall.EPERM},
		"fault:send sending a query failed":         {sendErr: syscall.ENETUNREACH},
		"fault:firewall nothing arrived":            {},
		"warning:firewall not looped back":          {peers: one},
		"fault:firewall from 192.0.2.1 reached the": {echoed: true, wire: &wireView{left: true, senders: one}},
		"fault:firewall none left":                  {echoed: true, wire: &wireView{}},
		"ok:firewall come back":                     {echoed: true, peers: one, wire: &wireView{left: true, senders: one}},
	} {
		verdict, says, _ := strings.Cut(want, " ")
		if findings := judge([]*path{&p}, nil); summary(findings[:1]) != verdict || !strings.Contains(findings[0].Observed, says) || strings.Contains(summary(findings), "fault:peers") {
			t.Errorf("got %+v, want %s", findings, want)
		}
	}
}

func TestWhoHasAName(t *testing.T) {
	nas, instance := wire.MustParseName("nas.local"), wire.MustParseName("P._ipp._tcp.local")
	renamed := ownName{wanted: nas, current: wire.MustParseName("nas-2.local"), conflicts: []status.Conflict{{From: netip.MustParseAddr("192.0.2.9")}}}
	for _, c := range []struct{ first, second, own, renamed, twins string }{
		{"!other 120 A 192.0.2.1", "!nas 0 A 192.0.2.1", "ok:conflict", "warning:conflict", ""},
		{"!NAS 120 A 192.0.2.1", "!nas 120 A 192.0.2.1", "fault:conflict", "fault:conflict", ""},
		{"!nas 120 A 198.18.0.200", "!nas 120 A 198.18.0.200", "ok:conflict", "warning:conflict", ""}, // a sleep proxy
		{"!nas 120 A 192.0.2.1", "!nas 120 A 192.0.2.2", "fault:conflict", "fault:conflict", "warning:conflict"},
		{"!P._ipp._tcp 120 SRV 0 0 1 a", "!P._ipp._tcp 120 SRV 0 0 1 b", "ok:conflict", "warning:conflict", "fault:conflict"},
	} {
		simtest.Run(t, func(l *simtest.Link) {
			other := l.AddHost().Port()
			heard := try(l, func() {
				l.Announce(c.first)
				packet, _ := (&wire.Message{Flags: wire.FlagQR, Answers: []wire.Record{simtest.Record(t, c.second)}}).Append(nil, wire.Multicast)
				other.Inject(link.Datagram{Destination: link.IPv4.Group(), Data: packet})
			}, nas, instance)
			own, twins := ownName{wanted: nas, current: nas}.judge(heard), append(heard.twins(nas), heard.twins(instance)...)
			if summary(own) != c.own || summary(renamed.judge(heard)) != c.renamed || summary(twins) != c.twins {
				t.Errorf("%s and %s give %+v, %+v and %+v", c.first, c.second, own, renamed.judge(heard), twins)
			}
		})
	}
}

func TestANameThatWasGivenUp(t *testing.T) {
	findings := serviceConflicts(&status.Report{Conflicts: []status.Conflict{
		{Name: "1.2.0.192.in-addr.arpa."}, {Name: "Old._ipp._tcp.local.", RenamedTo: "Old (2)"}, {Name: "box.local.", From: netip.MustParseAddr("192.0.2.9")},
	}})
	if summary(findings) != "warning:conflict" || !strings.HasPrefix(findings[0].Observed, "In a name conflict, the daemon gave up box.local to 192.0.2.9 at ") {
		t.Errorf("got %+v", findings)
	}
}
