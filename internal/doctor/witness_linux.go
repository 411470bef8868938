package doctor

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
)

// headerRoom holds the longest IPv4 header and UDP's ports.
const headerRoom = 64

// witness watches the interfaces from outside the firewall. A nil witness sees nothing.
type witness struct{ fd int }

// openWitness needs CAP_NET_RAW. The packets wait in the kernel until they are wanted.
func openWitness() *witness {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	if attachFilter(fd) != nil || unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL)}) != nil {
		unix.Close(fd)
		return nil
	}
	return &witness{fd}
}

func networkOrder(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}

// attachFilter keeps what may be addressed to one of the groups. A frame with a VLAN's tag belongs to another interface.
func attachFilter(fd int) error {
	const destination4, destination6End = 16, 36
	group4, group6 := link.IPv4.Group().Addr().As4(), link.IPv6.Group().Addr().As16()
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0, SkipTrue: 5},
		bpf.LoadAbsolute{Off: destination4, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(group4[:]), SkipTrue: 2},
		bpf.LoadAbsolute{Off: destination6End, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: binary.BigEndian.Uint32(group6[12:]), SkipTrue: 1},
		bpf.RetConstant{Val: headerRoom},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return err
	}
	var filter []unix.SockFilter
	for _, in := range program {
		filter = append(filter, unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K})
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// testify tells the trial's paths what has passed them, and ends the watch.
func (w *witness) testify(t *trial) {
	if w == nil {
		return
	}
	defer unix.Close(w.fd)
	for _, p := range t.paths {
		p.wire = &wireView{}
	}
	const mostPackets = 10_000
	packet := make([]byte, headerRoom)
	for range mostPackets {
		size, from, err := unix.Recvfrom(w.fd, packet, 0)
		frame, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			return
		}
		source, ok := multicastDNSSource(packet[:size])
		switch p := t.path(frame.Ifindex, link.FamilyOf(source)); {
		case !ok || p == nil:
		case frame.Pkttype == unix.PACKET_OUTGOING:
			p.wire.left = p.wire.left || t.own[source]
		case frame.Pkttype == unix.PACKET_MULTICAST && !t.own[source]:
			p.wire.senders = withPeer(p.wire.senders, source)
		}
	}
}

// multicastDNSSource reads the start of an IP packet. It leaves out fragments, whose siblings may have been lost.
func multicastDNSSource(packet []byte) (source netip.Addr, ok bool) {
	const header4, header6, fragmentBits = 20, 40, 0x3fff
	var to netip.Addr
	var udp []byte
	switch {
	case len(packet) >= header4 && packet[0]>>4 == 4 && packet[9] == unix.IPPROTO_UDP && binary.BigEndian.Uint16(packet[6:])&fragmentBits == 0:
		source, to = netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
		udp = packet[min(len(packet), int(packet[0]&0xf)*4):]
	case len(packet) >= header6 && packet[0]>>4 == 6 && packet[6] == unix.IPPROTO_UDP:
		source, to, udp = netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:])), packet[header6:]
	}
	return source, len(udp) >= 4 && netip.AddrPortFrom(to, binary.BigEndian.Uint16(udp[2:])) == link.FamilyOf(source).Group()
}
