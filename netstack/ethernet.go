package netstack

import (
	"crypto/rand"
	"fmt"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/network/arp"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/hail/hail"
)

// ethernetNIC is the one NIC of a stack that this package makes.
const ethernetNIC tcpip.NICID = 1

// TAP is a host of its own on the far side of a TAP device.
type TAP struct {
	stack       *stack.Stack
	device      stack.LinkEndpoint
	closeDevice func() error
}

// OpenTAP puts a new stack behind a TAP device that already exists. It has the
// given addresses, such as 192.0.2.7/24, a route to each of their subnets, a
// random Ethernet address, and an IPv6 link-local address.
//
// On systems other than Linux it fails with [errors.ErrUnsupported].
func OpenTAP(name string, addresses ...netip.Prefix) (*TAP, error) {
	device, closeDevice, err := openDevice(name, randomEthernetAddress())
	if err != nil {
		return nil, fmt.Errorf("TAP device %q: %w", name, err)
	}
	t := &TAP{newHostStack(udp.NewProtocol, tcp.NewProtocol, icmp.NewProtocol4, icmp.NewProtocol6), device, closeDevice}
	if err := addEthernet(t.stack, name, device, addresses); err != nil {
		t.Close()
		return nil, fmt.Errorf("TAP device %q: %w", name, err)
	}
	return t, nil
}

// Stack is for [NewTransport], and for the program's own sockets. The device is its NIC 1.
func (t *TAP) Stack() *stack.Stack { return t.stack }

// Close ends the stack and lets go of the device. Close the nodes first, so
// that they can say goodbye. It is safe to repeat.
func (t *TAP) Close() error {
	t.device.Attach(nil) // the stack would wait for the device's reader under a lock that the reader needs
	t.stack.RemoveNIC(ethernetNIC)
	t.stack.Destroy()
	return t.closeDevice()
}

func randomEthernetAddress() tcpip.LinkAddress {
	const group, locallyAdministered = 0x01, 0x02
	address := make([]byte, header.EthernetAddressSize)
	rand.Read(address)
	address[0] = address[0]&^group | locallyAdministered
	return tcpip.LinkAddress(address)
}

// newHostStack turns on what a host on a real link must do, and gVisor by default does not.
func newHostStack(transports ...stack.TransportProtocolFactory) *stack.Stack {
	return stack.New(stack.Options{
		NetworkProtocols: []stack.NetworkProtocolFactory{
			arp.NewProtocol,
			ipv4.NewProtocolWithOptions(ipv4.Options{IGMP: ipv4.IGMPOptions{Enabled: true}}),
			ipv6.NewProtocolWithOptions(ipv6.Options{
				MLD: ipv6.MLDOptions{Enabled: true}, AutoGenLinkLocal: true, DADConfigs: stack.DefaultDADConfigurations(),
			}),
		},
		TransportProtocols: transports,
		HandleLocal:        true,
	})
}

func addEthernet(s *stack.Stack, name string, device stack.LinkEndpoint, addresses []netip.Prefix) error {
	if err := s.CreateNICWithOptions(ethernetNIC, device, stack.NICOptions{Name: name}); err != nil {
		return fmt.Errorf("adding it to the stack: %s", err)
	}
	for _, prefix := range addresses {
		addr := prefix.Addr()
		if !prefix.IsValid() || addr.Is4In6() || !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
			return fmt.Errorf("%w: %v is not a host's address and prefix length, such as 192.0.2.7/24", hail.ErrInvalid, prefix)
		}
		own := tcpip.AddressWithPrefix{Address: toStack(addr), PrefixLen: prefix.Bits()}
		if err := s.AddProtocolAddress(ethernetNIC, tcpip.ProtocolAddress{Protocol: protocolOf(addr), AddressWithPrefix: own}, stack.AddressProperties{}); err != nil {
			return fmt.Errorf("%w: %v: %s", hail.ErrInvalid, prefix, err)
		}
		s.AddRoute(tcpip.Route{Destination: own.Subnet(), NIC: ethernetNIC})
	}
	return nil
}
