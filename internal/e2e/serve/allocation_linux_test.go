package serve

import (
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/zonefile"
)

func TestRealSocketsAreServedWithoutAllocation(t *testing.T) {
	lab.Run(t, func(*lab.Lab) {
		quiet, config := slog.New(slog.DiscardHandler), authority.DefaultConfig()
		config.Zones = []authority.ZoneConfig{{Source: zonefile.Source{Text: zoneHead}}}
		zones := authority.New(nil, quiet)
		server := dnsserver.New(zones, dnsserver.DefaultConfig(), quiet)
		defer server.Close()
		bound, err := server.Listen(dnsserver.Address{IP: netip.IPv4Unspecified()})
		if err != nil || zones.Configure(config) != nil {
			t.Fatal(err)
		}

		query := dnstest.Pack(t, dnstest.Query("NS.site.test.", dns.TypeA, &dns.EDNS0_LOCAL{Code: dns.EDNS0TCPKEEPALIVE}))
		packets, reply := map[string][]byte{"udp": query, "tcp": dnstest.Frame(query)}, make([]byte, 512)
		if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
			delete(packets, "tcp") // the race detector empties pools on purpose
		}
		for network, packet := range packets {
			conn, err := net.Dial(network, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), bound[0].Port()).String())
			if err != nil {
				t.Fatal(err)
			}
			allocations := testing.AllocsPerRun(200, func() {
				_, _ = conn.Write(packet) // Read fails too
				if size, err := conn.Read(reply); size <= len(packet) {
					t.Fatal("no answer: ", err)
				}
			})
			if conn.Close(); allocations > 0 {
				t.Errorf("%s: %v allocations for each query", network, allocations)
			}
		}
	})
}
