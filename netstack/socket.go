package netstack

import (
	"bytes"
	"context"
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link"
)

const (
	hopLimit = 255 // RFC 6762 §11
	// bufferSize rides out a burst of announcements.
	bufferSize = 4 << 20
)

// socket is port 5353 for one family, on every NIC.
type socket struct {
	tcpip.Endpoint
	stack   *stack.Stack
	family  link.Family
	waiters waiter.Queue
	joined  map[tcpip.NICID]bool
}

func listen(on *stack.Stack, family link.Family) (*socket, tcpip.Error) {
	s := &socket{stack: on, family: family, joined: map[tcpip.NICID]bool{}}
	var err tcpip.Error
	if s.Endpoint, err = on.NewEndpoint(header.UDPProtocolNumber, networkProtocols[family], &s.waiters); err != nil {
		return nil, err
	}
	options := s.SocketOptions()
	options.SetReuseAddress(true) // RFC 6762 §15
	options.SetReusePort(true)
	options.SetV6Only(true)
	options.SetReceiveOriginalDstAddress(true)
	options.SetReceiveBufferSize(bufferSize, false)
	if err := s.Bind(tcpip.FullAddress{Port: link.Port}); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// joinOn keeps the socket in its group on just those interfaces that have its
// family. The stack counts members, and speaks IGMP or MLD for the first and the last.
// A socket's own options would not do: once a NIC is removed, they can neither leave nor join there again.
func (s *socket) joinOn(interfaces []hail.Interface) {
	protocol, group, wanted := networkProtocols[s.family], toStack(s.family.Group().Addr()), map[tcpip.NICID]bool{}
	for _, ifc := range interfaces {
		if slices.ContainsFunc(ifc.Addresses, func(p netip.Prefix) bool { return link.FamilyOf(p.Addr()) == s.family }) {
			wanted[tcpip.NICID(ifc.Index)] = true
		}
	}
	for nic := range s.joined {
		if !wanted[nic] {
			_ = s.stack.LeaveGroup(protocol, nic, group) // it fails only if the NIC has gone
			delete(s.joined, nic)
		}
	}
	for nic := range wanted {
		if member, _ := s.stack.IsInGroup(nic, group); !member || !s.joined[nic] { // it may be a new NIC with an old number
			s.joined[nic] = s.stack.JoinGroup(protocol, nic, group) == nil
		}
	}
}

func (s *socket) receive(ctx context.Context, deliver func(hail.Packet)) {
	entry, readable := waiter.NewChannelEntry(waiter.ReadableEvents)
	s.waiters.EventRegister(&entry)
	defer s.waiters.EventUnregister(&entry)

	for data := new(bytes.Buffer); ctx.Err() == nil; data.Reset() {
		read, err := s.Read(data, tcpip.ReadOptions{NeedRemoteAddr: true})
		if err != nil { // there is nothing to read, or the stack has been closed
			select {
			case <-readable:
			case <-ctx.Done():
			}
			continue
		}
		from, to := read.RemoteAddr, read.ControlMessages.OriginalDstAddress
		deliver(hail.Packet{
			Interface: int(to.NIC), Data: data.Bytes(),
			Source: netip.AddrPortFrom(fromStack(from.Addr), from.Port), Destination: netip.AddrPortFrom(fromStack(to.Addr), to.Port),
		})
	}
}

// send writes to a route and not to a socket, which cannot choose the source of
// an IPv4 packet: a reply must come from the address that was asked (RFC 6762 §6.7).
// The route maps a group to its Ethernet address, fragments, and loops multicast back.
func send(on *stack.Stack, p hail.Packet) {
	const loopBack = true
	to := p.Destination.Addr()
	route, err := on.FindRoute(tcpip.NICID(p.Interface), toStack(p.Source.Addr()), toStack(to), protocolOf(to), loopBack)
	if err != nil {
		return
	}
	defer route.Release()
	packet := stack.NewPacketBuffer(stack.PacketBufferOptions{
		ReserveHeaderBytes: int(route.MaxHeaderLength()) + header.UDPMinimumSize, Payload: buffer.MakeWithData(p.Data),
	})
	defer packet.DecRef()

	udp := header.UDP(packet.TransportHeader().Push(header.UDPMinimumSize))
	udp.Encode(&header.UDPFields{SrcPort: link.Port, DstPort: p.Destination.Port(), Length: uint16(packet.Size())})
	sum := udp.CalculateChecksum(checksum.Checksum(p.Data, route.PseudoHeaderChecksum(header.UDPProtocolNumber, udp.Length())))
	if sum != 0xffff { // its complement would say that there is no checksum (RFC 768)
		sum = ^sum
	}
	udp.SetChecksum(sum)
	packet.TransportProtocolNumber = header.UDPProtocolNumber
	_ = route.WritePacket(stack.NetworkHeaderParams{Protocol: header.UDPProtocolNumber, TTL: hopLimit}, packet) // the stack counts failures
}
