package link_test

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
)

func TestEveryPacketHasIPTTL255(t *testing.T) { // RFC 6762 §11; field fault 21
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "nft")
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		other.Output("nft", "-f", l.File("rules", `table inet t { chain in { type filter hook input priority 0
			udp sport 5353 ip ttl != 255 counter drop
			udp sport 5353 ip6 hoplimit != 255 counter drop
		}; }`))
		first, _ := startPublisher(us, "First", "ipp", "1")
		startPublisher(us, "Second", "ipp", "2") // which shares the port, and so has other sockets
		for _, instance := range []string{"First", "Second"} {
			other.Output("hail", "resolve", instance, "ipp")
		}
		wantText(t, "dig", dig(t, other, us.IPv4.String(), "_ipp._tcp.local", "PTR"), "First")
		first.Stop()
		for _, address := range addresses(us) {
			wantText(t, "dig", dig(t, other, address, "_ipp._tcp.local", "PTR"), "Second")
		}
		if rules := other.Output("nft", "list", "ruleset"); strings.Count(rules, "packets 0 ") != 2 {
			t.Errorf("some packets had another TTL:\n%s", rules)
		}
	})
}

func TestInterfacesAndAddressesAreFollowed(t *testing.T) { // field faults 9, 12, 13 and 16
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		us.IP("link del eth0")
		startPublisher(other, "Theirs", "ipp", "2")
		publisher, _ := startPublisher(us, "Ours", "ipp", "1", "--exclude-interface", "docker*", "--exclude-network", "10.0.0.0/8")
		publisher.Stderr.Await("nobody can see the service yet")
		ours, theirs := us.Start("hail", "browse", "--json"), other.Start("hail", "browse", "--json").Stdout
		ours.Stderr.Await("no usable network interface")

		for round, address := range []string{"198.51.100.11", "198.51.100.12"} {
			l.IP(fmt.Sprintf("link add p1 type veth peer name eth0 index %d netns %d", 70000+round, us.PID), "link set p1 master br0 up")
			us.IP("addr add "+address+"/24 dev eth0", "addr add 10.0.0.1/8 dev eth0", "link set eth0 up")
			theirs.Expect(event(present, "Ours", `"addresses":["`+address+`","fe80::`, `%eth0"]`))
			ours.Stdout.Expect(event(present, "Theirs", other.IPv4.String()))
			if round == 0 {
				us.IP("link del eth0")
				ours.Stdout.Expect(event("removed", "Theirs"))
			}
		}

		l.IP(fmt.Sprintf("link add d1 type veth peer name docker0 netns %d", us.PID), "link set d1 master br0 up")
		us.IP("addr add 172.17.0.1/16 dev docker0", "link set docker0 up")
		us.Shell("cd /proc/sys/net/ipv6/conf/eth0; echo 1 >accept_dad; echo 1000 >dad_transmits")
		us.IP("addr add 2001:db8::dad/64 dev eth0", "addr add 2001:db8::77/64 dev eth0 nodad")
		theirs.Expect(event("updated", "Ours", "2001:db8::77"))
		us.IP("addr del 2001:db8::77/64 dev eth0")
		theirs.Expect(event("updated", "Ours", `"198.51.100.12","fe80::`))

		l.IP("link set p1 down")
		ours.Stdout.Expect(event("updated", "Theirs", `"interfaces":["docker0"]`))
		l.IP("link set p1 up")
		ours.Stdout.Expect(event("updated", "Theirs", `"interfaces":["docker0","eth0"]`))
		wantNone(t, "the other host's browse", theirs.String(), "10.0.0.1", "172.17.0.1", "::dad", "127.0.0.1", "Ours (2)")
	})
}

func TestFiftyInterfaces(t *testing.T) { // field fault 15
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		var ours, theirs []string
		for i := range 50 {
			ours = append(ours, fmt.Sprintf("link add v%d type veth peer name v%d netns %d\naddr add 203.0.113.%d/30 dev v%d\nlink set v%d up", i, i, other.PID, 4*i+1, i, i))
			theirs = append(theirs, fmt.Sprintf("addr add 203.0.113.%d/30 dev v%d\nlink set v%d up", 4*i+2, i, i))
		}
		for _, h := range []*lab.Host{us, other} {
			h.Shell("echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
		}
		us.IP(ours...)
		other.IP(theirs...)
		wantText(t, "the kernel's limit", us.Shell("cat /proc/sys/net/ipv4/igmp_max_memberships"), "20")
		publisher, _ := startPublisher(us, "Everywhere", "ipp", "1")
		other.Start("hail", "browse", "--json").Stdout.Await(`"interfaces":\["eth0"(,"v\d+"){50}\]`)
		wantText(t, "on the last link alone", other.Output("hail", "resolve", "-i", "v49", "--json", "Everywhere", "ipp"), `"addresses":["203.0.113.197"]`)
		if warnings := publisher.Stop().Stderr; warnings != "" {
			t.Error(warnings)
		}
	})
}

func TestOneDeadPathStopsNoOther(t *testing.T) { // field faults 15 and 29
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "nft")
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		us.IP(fmt.Sprintf("link add tun0 type veth peer name tun0 netns %d", other.PID), "addr add 203.0.113.1/24 dev tun0", "link set tun0 multicast off up")
		other.IP("addr add 203.0.113.2/24 dev tun0", "link set tun0 multicast off up")
		us.Output("nft", "-f", l.File("rules", "table ip6 t { chain out { type filter hook output priority 0; udp dport 5353 drop; }; }"))
		blocked, _ := startPublisher(us, "Blocked", "ipp", "1")
		wantText(t, "resolve", other.Output("hail", "resolve", "Blocked", "ipp"), us.IPv4.String())
		if unnamed := other.Run("hail", "resolve", "-i", "tun0", "-t", "2", "Blocked", "ipp"); unnamed.Status != 1 {
			t.Errorf("the tunnel was used without being named: %+v", unnamed)
		}
		if warnings := blocked.Stop().Stderr; strings.Count(warnings, "\n") != 1 || !strings.Contains(warnings, "interface=eth0 family=IPv6") {
			t.Errorf("the fault should be reported once:\n%s", warnings)
		}

		startPublisher(us, "Tunnelled", "ipp", "1", "-i", "tun0")
		wantText(t, "resolve", other.Output("hail", "resolve", "-i", "tun0", "Tunnelled", "ipp"), "203.0.113.1")

		other.Shell("echo 0 >/proc/sys/net/ipv4/igmp_max_memberships")
		unjoined, _ := startPublisher(other, "Unjoined", "ipp", "1")
		wantText(t, "its warnings", unjoined.Stderr.String(), `cannot join the Multicast DNS group" interface=eth0 family=IPv4`)
		wantText(t, "resolve over IPv6", l.Host(lab.IPv6Only).Output("hail", "resolve", "Unjoined", "ipp"), other.IPv6.String())
	})
}

func TestFailedNeighbourDiscoveryDropsTheAddresses(t *testing.T) { // RFC 6762 §10.4
	eachFamily(t, func(_ *testing.T, l *lab.Lab, families lab.Families) {
		us, device := l.Host(families), l.Host(families)
		startPublisher(device, "Device", "ipp", "1")
		found := us.Start("hail", "browse", "--json").Stdout
		found.Expect(event(present, "Device", addresses(device)...))
		l.IP("link set " + device.Port + " down")
		us.InNetwork(func() error {
			conn, err := net.Dial("udp", net.JoinHostPort(addresses(device)[0], "9"))
			if err != nil {
				return err
			}
			defer conn.Close()
			_, err = conn.Write([]byte("anyone?"))
			return err
		})
		found.Expect(event("updated", "Device", `"addresses":[]`)) // long before their 120 s are up
	})
}

func TestHTTPClientReachesALocalName(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		us, printer := l.Host(lab.DualStack), l.Host(lab.DualStack)
		var listener net.Listener
		printer.InNetwork(func() (err error) {
			listener, err = net.Listen("tcp6", "[::]:80") // so the first address, which is IPv4, refuses
			return err
		})
		server := &http.Server{ReadTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "this is ", r.Host) })}
		defer server.Close()
		go func() { _ = server.Serve(listener) }()
		startPublisher(printer, "Printer", "http", "80", "--hostname", "printer")
		wantText(t, "the page", startAPI(t, us, "fetch", "http://printer.local/").Wait().Stdout, "this is printer.local")
	})
}

func TestEmptyLinkSaysSo(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		us := l.Host(lab.DualStack)
		for _, call := range [][]string{{"browse"}, {"resolve", "A", "ipp"}, {"lookup", "a"}, {"lookup", "198.51.100.9"}} {
			result := us.Run("hail", append(call, "--timeout", "1")...)
			if wantText(t, call[0], result.Stderr, "found", "Asked on eth0", "firewall"); result.Status != 1 || result.Stdout != "" {
				t.Errorf("%s: %+v", call[0], result)
			}
		}
	})
}
