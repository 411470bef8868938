package resolver_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/lab"
)

// outside is only ever reported. miniupnpd refuses reserved ranges, and the lab has no route to this one.
const outside = "11.0.0.1"

const routerTables = `table inet filter {
	chain miniupnpd {}
	chain prerouting_miniupnpd {}
	chain postrouting_miniupnpd {}
}
flush table inet filter
`

// prepareRouter forgets all mappings, as a restart does, and returns the arguments for a router that maps only ports from 1024.
func prepareRouter(t *testing.T, l *lab.Lab, h *lab.Host) []string {
	t.Helper()
	lab.Need(t, "miniupnpd", "nft")
	h.Output("nft", "-f", l.File("tables", routerTables))
	return []string{"-P", "/run/miniupnpd.pid", "-f", l.File("miniupnpd.conf", `ext_ifname=wan
ext_ip=`+outside+`
listening_ip=eth0
enable_natpmp=yes
enable_upnp=no
ipv6_disable=yes
min_lifetime=4
upnp_table_name=filter
upnp_nat_table_name=filter
allow 1024-65535 198.51.100.0/24 1024-65535
deny 0-65535 0.0.0.0/0 0-65535
`)}
}

func startRouter(t *testing.T, l *lab.Lab, h *lab.Host) *lab.Process {
	t.Helper()
	miniupnpd := h.Start("miniupnpd", append(prepareRouter(t, l, h), "-d")...)
	miniupnpd.Stderr.Expect("Listening for NAT-PMP/PCP")
	return miniupnpd
}

func behindRouter(l *lab.Lab) (router, client *lab.Host) {
	router, client = l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
	router.IP("link add wan type veth peer name nowhere", "addr add 203.0.113.1/24 dev wan", "link set wan up", "link set nowhere up")
	client.IP("route add default via 198.51.100.1")
	return router, client
}

func forwards(router *lab.Host, port string) bool {
	return strings.Contains(router.Output("nft", "list", "ruleset"), "198.51.100.2:"+port)
}

func TestAMappingIsMadeRenewedAndReleasedOnMiniupnpd(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		router, client := behindRouter(l)
		want(t, client, "dns-sd -m -X tcp 8080", 0, "0.0.0.0              32              8080            0               0")
		miniupnpd := startRouter(t, l, router)
		want(t, client, "dns-sd -m -X", 0, outside)

		mapping := client.Start("dns-sd", "-X", "tcp", "8080", "9090", "8")
		mapping.Stdout.Expect(outside + ` +32 +8080 +9090 +8 `)
		time.Sleep(10 * time.Second)
		if requests := strings.Count(miniupnpd.Stderr.String(), "9090->198.51.100.2:8080"); !forwards(router, "8080") || requests < 3 {
			t.Errorf("not renewed, after %d requests", requests)
		}
		if mapping.Stop(); forwards(router, "8080") {
			t.Error("not released")
		}
	})
}

func TestAMappingComesBackWhenMiniupnpdRestarts(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		router, client := behindRouter(l)
		miniupnpd := startRouter(t, l, router)
		startDaemon(t, client, l.File("hail.toml", ""))
		n := open(t, hail.Config{Socket: client.Socket})
		for mapping, err := range n.MapPort(t.Context(), hail.PortRequest{Network: "udp", Port: 5000, ExternalPort: 6000}) {
			if check(t, errors.Join(err, mapping.Err)); mapping.External != netip.MustParseAddrPort(outside+":6000") || !forwards(router, "5000") {
				t.Errorf("got %v", mapping)
			}
			miniupnpd.Stop()
			startRouter(t, l, router)
			lab.Eventually(t, "the mapping is back, an hour before its renewal", func() bool { return forwards(router, "5000") })
			break
		}
		lab.Eventually(t, "the mapping is released", func() bool { return !forwards(router, "5000") })
	})
}

func TestMiniupnpdRefusesAPort(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		router, client := behindRouter(l)
		router.Output("miniupnpd", prepareRouter(t, l, router)...) // with -d it would log each of the 65,535 ports that it tries
		client.Start("dns-sd", "-X", "tcp", "80").Stdout.Expect("Error code -65565")
	})
}

func TestNATPMPOnMiniupnpdWhenPCPIsDropped(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		router, client := behindRouter(l)
		miniupnpd := startRouter(t, l, router)
		router.Output("nft", "add table ip old; add chain ip old in { type filter hook input priority 0; }; add rule ip old in udp dport 5351 @th,64,8 2 drop")
		mapping := client.Start("dns-sd", "-X", "udp", "5000", "6000", "2")
		mapping.Stdout.Expect(outside + ` +16 +5000 +6000 +2 `)
		for range 3 {
			miniupnpd.Stderr.Expect("NAT-PMP port mapping request : 6000->198.51.100.2:5000 udp lifetime=2s")
		}
		if !forwards(router, "5000") {
			t.Error("not renewed")
		}
		if mapping.Stop(); forwards(router, "5000") {
			t.Error("not released")
		}
	})
}
