package seam

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/netstack"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

func needTAP(t *testing.T) {
	t.Helper()
	device, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		lab.Unavailable(t, err.Error())
	}
	device.Close()
}

func addTAP(l *lab.Lab, name string) {
	l.IP("tuntap add "+name+" mode tap", "link set "+name+" master br0 up")
}

func openTAP(t *testing.T, l *lab.Lab, name, address string) *netstack.TAP {
	addTAP(l, name)
	tap, err := netstack.OpenTAP(name, netip.MustParsePrefix(address))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { tap.Close() })
	lab.Eventually(t, "the bridge forwards", func() bool {
		state, _ := exec.Command("ip", "-details", "link", "show", name).Output() // a failure prints nothing
		return strings.Contains(string(state), "state forwarding")
	})
	return tap
}

// systemRig gives the test's own process a port on the bridge.
func systemRig(t *testing.T, l *lab.Lab) rig {
	l.IP("link add own type veth peer name eth0", "link set own master br0 up", "addr add 198.51.100.1/24 dev eth0")
	for _, setting := range []string{"accept_dad", "disable_ipv6"} {
		if err := os.WriteFile("/proc/sys/net/ipv6/conf/eth0/"+setting, []byte("0"), 0); err != nil {
			t.Fatal(err)
		}
	}
	l.IP("link set eth0 up")
	lab.Eventually(t, "eth0 is up", func() bool {
		ifi, err := net.InterfaceByName("eth0")
		return err == nil && ifi.Flags&net.FlagRunning != 0
	})
	return rig{
		transport:  func() hail.Transport { return exposed{oslink.New(link.Filter{}, slog.New(slog.DiscardHandler))} },
		addAddress: func(prefix netip.Prefix) { l.IP("addr add " + prefix.String() + " dev eth0") },
		setUp:      func(up bool) { l.IP("link set eth0 " + map[bool]string{true: "up", false: "down"}[up]) },
		spare:      netip.MustParsePrefix("198.51.100.99/24"),
	}
}

// dropLowTTL makes the bridge lose any mDNS packet whose TTL is not 255, so that every story checks it (RFC 6762 §11).
func dropLowTTL(t *testing.T) {
	const rules = `add table bridge ttl; add chain bridge ttl in { type filter hook prerouting priority 0; };
		add rule bridge ttl in udp sport 5353 ip ttl != 255 drop; add rule bridge ttl in udp sport 5353 ip6 hoplimit != 255 drop`
	if out, err := exec.Command("nft", rules).CombinedOutput(); err != nil {
		lab.Unavailable(t, "the kernel cannot filter on a bridge: "+string(out))
	}
}

// The system's sockets and a TAP device are each other's peer, so each is checked by an IP stack that shares no code with it.

func TestSystemSockets(t *testing.T) {
	needTAP(t)
	lab.Need(t, "nft")
	lab.Run(t, func(l *lab.Lab) {
		dropLowTTL(t)
		r, peer := systemRig(t, l), openTAP(t, l, "tap0", "198.51.100.2/24")
		r.peerTransport = func() hail.Transport { return netstack.NewTransport(peer.Stack()) }
		conform(t, r)
	})
}

func TestTAP(t *testing.T) {
	needTAP(t)
	lab.Run(t, func(l *lab.Lab) {
		conform(t, stackRig(t, openTAP(t, l, "tap0", "198.51.100.2/24").Stack(), systemRig(t, l).transport, "198.51.100.99/24"))
	})
}

func TestNodeOnATransportKeepsOffTheSystemsNetwork(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		if err := syscall.Mount(l.File("resolv.conf", "nameserver 127.0.0.1\n"), "/etc/resolv.conf", "", syscall.MS_BIND, ""); err != nil {
			lab.Unavailable(t, "cannot replace /etc/resolv.conf: "+err.Error())
		}
		server, err := net.ListenPacket("udp", "127.0.0.1:53")
		if err != nil {
			t.Fatal(err)
		}
		defer server.Close()
		node, err := hail.Open(t.Context(), hail.Config{Transport: exposed{simlink.NewNetwork(1).AddHost().Transport()}})
		if err != nil {
			t.Fatal(err)
		}
		defer node.Close()
		if found, err := node.LookupNetIP(t.Context(), "ip", "www.example.org"); err == nil {
			t.Errorf("found %v", found)
		}

		// Any query would have come before this packet.
		packet := make([]byte, 512)
		if _, err := server.WriteTo([]byte("last"), server.LocalAddr()); err != nil {
			t.Fatal(err)
		}
		if size, _, err := server.ReadFrom(packet); err != nil || string(packet[:size]) != "last" {
			t.Errorf("the system's name server got %q, %v", packet[:size], err)
		}
	})
}

func TestTAPFaultsAreNamed(t *testing.T) {
	needTAP(t)
	lab.Run(t, func(l *lab.Lab) {
		addTAP(l, "free")
		openTAP(t, l, "busy", "198.51.100.2/24")
		for _, c := range []struct{ device, address, want string }{
			{"typo", "192.0.2.1/24", "ip tuntap add"},
			{"br0", "192.0.2.1/24", "must be a TAP device"},
			{"busy", "192.0.2.1/24", "busy"},
			{"free", "224.0.0.1/24", "not a host's address"},
			{"free", "0.0.0.0/0", "not a host's address"}, // which also shows that the failure before it let go
		} {
			if _, err := netstack.OpenTAP(c.device, netip.MustParsePrefix(c.address)); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s with %s: got %v, want %q", c.device, c.address, err, c.want)
			}
		}
	})
}

func TestExampleAndAvahiFindEachOther(t *testing.T) {
	needTAP(t)
	lab.Run(t, func(l *lab.Lab) {
		example := filepath.Join(t.TempDir(), "tap")
		if out, err := lab.ReleaseBuild(example, "github.com/hail/hail/examples/tap").CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		peer, bare := l.Host(lab.DualStack), l.Host(lab.IPv4Only)
		bare.IP("addr flush dev eth0", "tuntap add tap0 mode tap", "link add br0 type bridge", "link set eth0 master br0",
			"link set tap0 master br0 up", "link set br0 up")
		if addresses := bare.Output("ip", "-o", "addr", "show", "scope", "global"); addresses != "" {
			t.Fatalf("the kernel has addresses: %s", addresses)
		}
		peer.StartAvahi("peer")
		peer.Start("avahi-publish", "-s", "By Avahi", "_http._tcp", "8080")
		seen := peer.Start("stdbuf", "-oL", "avahi-browse", "-rp", "_http._tcp").Stdout

		userland := bare.Start(example, "tap0", "198.51.100.77/24")
		userland.Stdout.Await(`^(added|updated) "By Avahi" at "peer.local." port 8080 \[198.51.100.1 `)
		seen.Await(`^=;eth0;IPv4;Userland;.*;userland.local;`)
		seen.Await(`^=;eth0;IPv6;Userland;.*;userland.local;`)
		if found := peer.Output("avahi-resolve", "-4", "-n", "userland.local"); !strings.Contains(found, "198.51.100.77") {
			t.Errorf("Avahi resolves %q", found)
		}
		// This bridge snoops, so its table shows that a kernel understood our MLD. It does not track groups in 224.0.0.0/24.
		groups := func() string { return bare.Output("bridge", "mdb", "show") }
		lab.Eventually(t, "the bridge knows of our group", func() bool { return strings.Contains(groups(), "port tap0 grp ff02::fb") })

		if page := fetchThroughTAP(t, l, "http://userland.local/"); !strings.HasPrefix(page, "Hello") {
			t.Errorf("the page is %q", page)
		}
		if result := userland.Stop(); result.Status != 0 {
			t.Errorf("the example ended with %+v", result)
		}
		seen.Await(`^-;eth0;IPv4;Userland;`)
	})
}

func fetchThroughTAP(t *testing.T, l *lab.Lab, url string) string {
	node, err := hail.Open(t.Context(), hail.Config{Transport: netstack.NewTransport(openTAP(t, l, "tap1", "198.51.100.78/24").Stack())})
	if err != nil {
		t.Fatal(err)
	}
	defer node.Close()
	client := http.Client{Transport: &http.Transport{DialContext: node.DialContext}, Timeout: lab.Patience}
	response, err := client.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}
