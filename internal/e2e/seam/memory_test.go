package seam

import (
	"net/netip"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/link/veth"
	"gvisor.dev/gvisor/pkg/tcpip/network/arp"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/netstack"
)

func TestSimulator(t *testing.T) {
	t.Parallel()
	network := simlink.NewNetwork(1)
	host, peer := network.AddHost(), network.AddHost()
	conform(t, rig{
		transport:     func() hail.Transport { return exposed{host.Transport()} },
		peerTransport: func() hail.Transport { return exposed{peer.Transport()} },
		addAddress:    func(spare netip.Prefix) { host.Port().SetAddresses("198.18.0.1/15", "fe80::1/64", spare.String()) },
		setUp:         host.Port().SetUp,
		spare:         netip.MustParsePrefix("198.18.0.99/15"),
	})
}

func TestCallersOwnStack(t *testing.T) {
	t.Parallel()
	near, far := veth.NewPair(1500, veth.DefaultBacklogSize)
	host, peer := plainStack(t, near, "192.0.2.1/24"), plainStack(t, far, "192.0.2.2/24")
	conform(t, stackRig(t, host, func() hail.Transport { return netstack.NewTransport(peer) }, "192.0.2.99/24"))
}

func stackRig(t *testing.T, s *stack.Stack, peer func() hail.Transport, spare string) rig {
	return rig{
		transport:     func() hail.Transport { return netstack.NewTransport(s) },
		peerTransport: peer,
		addAddress:    func(prefix netip.Prefix) { addIPv4(t, s, prefix) },
		setUp: func(up bool) {
			change := s.DisableNIC
			if up {
				change = s.EnableNIC
			}
			if err := change(1); err != nil {
				t.Error(err)
			}
		},
		spare: netip.MustParsePrefix(spare),
	}
}

// plainStack has as little as the documentation asks for.
func plainStack(t *testing.T, device stack.LinkEndpoint, address string) *stack.Stack {
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{arp.NewProtocol, ipv4.NewProtocol, ipv6.NewProtocolWithOptions(ipv6.Options{AutoGenLinkLocal: true})},
		TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol},
	})
	t.Cleanup(s.Close)
	prefix := netip.MustParsePrefix(address)
	device.SetLinkAddress(tcpip.LinkAddress(append([]byte{2, 0}, prefix.Addr().AsSlice()...)))
	if err := s.CreateNIC(1, ethernet.New(device)); err != nil {
		t.Fatal(err)
	}
	addIPv4(t, s, prefix)
	return s
}

func addIPv4(t *testing.T, s *stack.Stack, prefix netip.Prefix) {
	own := tcpip.AddressWithPrefix{Address: tcpip.AddrFrom4(prefix.Addr().As4()), PrefixLen: prefix.Bits()}
	if err := s.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: own}, stack.AddressProperties{}); err != nil {
		t.Error(err)
	}
	s.AddRoute(tcpip.Route{Destination: own.Subnet(), NIC: 1})
}
