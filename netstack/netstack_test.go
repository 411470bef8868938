package netstack

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link"
)

// tapInMemory is the stack that OpenTAP makes, with its frames kept for the test.
// It has no TCP unless asked, since gVisor's waits in a way that stops synthetic time.
func tapInMemory(t *testing.T, more ...stack.TransportProtocolFactory) (*stack.Stack, *channel.Endpoint) {
	s := newHostStack(append(more, udp.NewProtocol)...)
	t.Cleanup(s.Destroy)
	return s, plugIn(t, s)
}

func plugIn(t *testing.T, s *stack.Stack) *channel.Endpoint {
	device := channel.New(1000, 1500, randomEthernetAddress())
	if err := addEthernet(s, "tap0", ethernet.New(device), []netip.Prefix{netip.MustParsePrefix("192.0.2.7/24")}); err != nil {
		t.Fatal(err)
	}
	return device
}

func openNode(t *testing.T, s *stack.Stack, cfg hail.Config) *hail.Node {
	cfg.Transport = NewTransport(s)
	node, err := hail.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { node.Close() })
	return node
}

func publish(t *testing.T, node *hail.Node) {
	if _, err := node.Publish(t.Context(), hail.Service{Name: "Web", Type: "_http._tcp", Port: 80}); err != nil {
		t.Fatal(err)
	}
}

// frames lets a while pass, and tells what was sent that bears on Multicast DNS.
func frames(device *channel.Endpoint) []string {
	time.Sleep(15 * time.Second)
	var kinds []string
	for packet := device.Read(); packet != nil; packet = device.Read() {
		if kind := describeFrame(packet.ToView().AsSlice()); kind != "" {
			kinds = append(kinds, kind)
		}
		packet.DecRef()
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

func describeFrame(frame []byte) string {
	eth, ip := header.Ethernet(frame), frame[header.EthernetMinimumSize:]
	family, protocol, ttl, reporter := link.IPv6, ip[6], ip[7], "MLD"
	if eth.Type() == header.IPv4ProtocolNumber {
		family, protocol, ttl, reporter = link.IPv4, ip[9], ip[8], "IGMP"
	}
	// In a report of either kind, a record's type comes four bytes before its group. RFC 3376 §4.2.4, RFC 3810 §5.2.
	switch at := bytes.LastIndex(ip, family.Group().Addr().AsSlice()); {
	case at < 0:
		return ""
	case protocol != uint8(header.UDPProtocolNumber):
		return reporter + map[byte]string{3: " leave", 4: " join"}[ip[at-4]]
	case ttl != 255:
		return "mDNS with a low TTL"
	}
	return "mDNS to " + eth.DestinationAddress().String()
}

func TestGroupsAreJoinedByTheFirstNodeAndLeftByTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, device := tapInMemory(t)
		want := func(reason string, kinds ...string) {
			t.Helper()
			if got := frames(device); !slices.Equal(got, kinds) {
				t.Errorf("%s: sent %q, want %q", reason, got, kinds)
			}
		}
		mDNS := []string{"mDNS to 01:00:5e:00:00:fb", "mDNS to 33:33:00:00:00:fb"} // RFC 1112 §6.4, RFC 2464 §7

		first, second := openNode(t, s, hail.Config{}), openNode(t, s, hail.Config{})
		want("the nodes start", "IGMP join", "MLD join")
		publish(t, first)
		want("one publishes", mDNS...)
		first.Close()
		want("it says goodbye, and the other still listens", mDNS...)
		second.Close()
		want("the last has gone", "IGMP leave", "MLD leave")
	})
}

func TestGroupsAreJoinedAgainOnAReplacedNIC(t *testing.T) {
	for _, gap := range []time.Duration{0, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			s, _ := tapInMemory(t)
			openNode(t, s, hail.Config{})
			time.Sleep(time.Minute)
			if err := s.RemoveNIC(ethernetNIC); err != nil {
				t.Fatal(err)
			}
			time.Sleep(gap)
			if sent := frames(plugIn(t, s)); !slices.Contains(sent, "IGMP join") || !slices.Contains(sent, "MLD join") {
				t.Errorf("after %v without a NIC, sent %q", gap, sent)
			}
		})
	}
}

func TestNodeDialsThroughItsStack(t *testing.T) {
	s, _ := tapInMemory(t, tcp.NewProtocol)
	publish(t, openNode(t, s, hail.Config{Hostname: "server", Networks: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}))
	client := openNode(t, s, hail.Config{})
	if _, err := client.DialContext(t.Context(), "tcp4", "server.local:81"); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("a closed port gives %v", err)
	}
	if _, err := client.DialContext(t.Context(), "tcp", "example.invalid:80"); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a name outside .local gives %v", err)
	}

	listener, err := gonet.ListenTCP(s, tcpip.FullAddress{Port: 80}, ipv4.ProtocolNumber)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.WriteString(conn, "hello") // the reader checks
			conn.Close()
		}
	}()
	conn, err := client.DialService(t.Context(), "Web", "http")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if got, err := io.ReadAll(conn); string(got) != "hello" {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestNodeKeepsToTheChosenInterfaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, device := tapInMemory(t)
		publish(t, openNode(t, s, hail.Config{ExcludeInterfaces: []string{"tap*"}}))
		if sent := frames(device); slices.ContainsFunc(sent, func(kind string) bool { return strings.HasPrefix(kind, "mDNS") }) {
			t.Errorf("sent %q", sent)
		}
	})
}

func TestUnfitStacksAreRefused(t *testing.T) {
	s, _ := tapInMemory(t)
	used := NewTransport(s)
	node, err := hail.Open(t.Context(), hail.Config{Transport: used})
	if err != nil {
		t.Fatal(err)
	}
	defer node.Close()
	for want, cfg := range map[string]hail.Config{
		"neither IPv4 nor IPv6": {Transport: NewTransport(stack.New(stack.Options{}))},
		"cannot open UDP port":  {Transport: NewTransport(stack.New(stack.Options{NetworkProtocols: []stack.NetworkProtocolFactory{ipv4.NewProtocol}}))},
		"no DNS settings":       {Transport: NewTransport(s), DNS: hail.DNSConfig{Servers: []string{"192.0.2.53"}}},
		"only one node":         {Transport: used},
		"a daemon's socket":     {Transport: NewTransport(s), Socket: "unused"},
	} {
		if _, err := hail.Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
