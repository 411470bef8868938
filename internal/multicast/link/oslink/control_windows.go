package oslink

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/hail/hail/internal/multicast/link"
)

// On Windows x/net has no control messages, and names an IPv4 interface by an
// address, which it may have lost by the time that we leave its group.

// controlMessage is a WSACMSGHDR and its data. Go pads it as WSA_CMSG_SPACE does.
type controlMessage[Info any] struct {
	length      uintptr
	level, kind int32
	info        Info
}

func (m *controlMessage[Info]) bytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(m)), unsafe.Sizeof(*m))
}

func encodeControl[Info any](level, kind int32, info Info) []byte {
	m := &controlMessage[Info]{level: level, kind: kind, info: info}
	m.length = unsafe.Offsetof(m.info) + unsafe.Sizeof(info)
	return m.bytes()
}

// decodeControl reads only the first message, since the socket has asked for no other.
func decodeControl[Info any](control []byte, level, kind int32) (Info, bool) {
	var m controlMessage[Info]
	size := uintptr(copy(m.bytes(), control))
	return m.info, size >= unsafe.Offsetof(m.info)+unsafe.Sizeof(m.info) && m.level == level && m.kind == kind
}

// reportPaths asks for each packet's interface and destination.
func (s *socket) reportPaths() error {
	if s.family == link.IPv4 {
		return setOption(s, windows.IPPROTO_IP, windows.IP_PKTINFO, uint32(1))
	}
	return setOption(s, windows.IPPROTO_IPV6, windows.IPV6_PKTINFO, uint32(1))
}

func (s *socket) readPath(control []byte) (iface int, to netip.Addr) {
	if info, ok := decodeControl[windows.IN_PKTINFO](control, windows.IPPROTO_IP, windows.IP_PKTINFO); ok {
		return int(info.Ifindex), netip.AddrFrom4(info.Addr)
	}
	if info, ok := decodeControl[windows.IN6_PKTINFO](control, windows.IPPROTO_IPV6, windows.IPV6_PKTINFO); ok {
		return int(info.Ifindex), netip.AddrFrom16(info.Addr)
	}
	return 0, to
}

// writePath returns the control message for a packet. from may be zero.
func (s *socket) writePath(iface int, from netip.Addr) []byte {
	v4, v6 := windows.IN_PKTINFO{Ifindex: uint32(iface)}, windows.IN6_PKTINFO{Ifindex: uint32(iface)}
	if s.family == link.IPv4 {
		copy(v4.Addr[:], from.AsSlice())
		return encodeControl(windows.IPPROTO_IP, windows.IP_PKTINFO, v4)
	}
	copy(v6.Addr[:], from.AsSlice())
	return encodeControl(windows.IPPROTO_IPV6, windows.IPV6_PKTINFO, v6)
}

func (s *socket) setMembership(iface int, member bool) error {
	option4, option6 := int32(windows.IP_DROP_MEMBERSHIP), int32(windows.IPV6_LEAVE_GROUP)
	if member {
		option4, option6 = windows.IP_ADD_MEMBERSHIP, windows.IPV6_JOIN_GROUP
	}
	group := s.family.Group().Addr()
	if s.family == link.IPv4 {
		return setOption(s, windows.IPPROTO_IP, option4, windows.IPMreq{Multiaddr: group.As4(), Interface: indexAsAddress(iface)})
	}
	return setOption(s, windows.IPPROTO_IPV6, option6, windows.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(iface)})
}

func (s *socket) selectInterface(iface int) error {
	if s.family == link.IPv4 {
		return setOption(s, windows.IPPROTO_IP, windows.IP_MULTICAST_IF, indexAsAddress(iface))
	}
	return setOption(s, windows.IPPROTO_IPV6, windows.IPV6_MULTICAST_IF, uint32(iface))
}

// indexAsAddress relies on Winsock's taking an address in 0.0.0.0/8 for an interface's index.
func indexAsAddress(iface int) (address [4]byte) {
	binary.BigEndian.PutUint32(address[:], uint32(iface))
	return address
}

func setOption[Value any](s *socket, level, name int32, value Value) error {
	raw, err := s.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) {
		err = windows.Setsockopt(windows.Handle(fd), level, name, (*byte)(unsafe.Pointer(&value)), int32(unsafe.Sizeof(value)))
	})
	return errors.Join(closed, err)
}
