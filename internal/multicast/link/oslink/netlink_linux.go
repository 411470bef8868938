//go:build !portable

package oslink

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Messages are decoded here, and only as far as we need them. Package rtnetlink
// fails a whole listing for one link with a short hardware address, one address
// that is not IP, or a kernel whose statistics have grown.

const running = unix.IFF_UP | unix.IFF_RUNNING

// dump lists the kernel's objects of one kind, in every family.
func dump(conn *netlink.Conn, kind netlink.HeaderType, headerSize int) ([]netlink.Message, error) {
	return conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Dump}, Data: make([]byte, headerSize)})
}

// attributes yields the types and values, as far as they are sound.
func attributes(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		decoder, err := netlink.NewAttributeDecoder(data)
		for err == nil && decoder.Next() && yield(decoder.Type(), decoder.Bytes()) { //nolint:revive // yield does the work
		}
	}
}

func word(value []byte) uint32 {
	if len(value) != 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value)
}

// cutHeader reads the fixed part of a message, and returns its attributes.
func cutHeader[Header any](data []byte) (header Header, rest iter.Seq2[uint16, []byte], ok bool) {
	size, err := binary.Decode(data, binary.NativeEndian, &header)
	return header, attributes(data[size:]), err == nil
}

// decodeLink passes over the notices that a bridge sends about its ports, under a family of its own.
func decodeLink(data []byte) (systemInterface, bool) {
	header, rest, ok := cutHeader[unix.IfInfomsg](data)
	ifc := systemInterface{
		up: header.Flags&running == running, loopback: header.Flags&unix.IFF_LOOPBACK != 0,
		tunnel: header.Flags&unix.IFF_POINTOPOINT != 0 || header.Flags&unix.IFF_MULTICAST == 0,
	}
	ifc.Index = int(header.Index)
	for kind, value := range rest {
		switch kind {
		case unix.IFLA_IFNAME:
			ifc.Name = unix.ByteSliceToString(value)
		case unix.IFLA_MTU:
			ifc.MTU = int(word(value))
		case unix.IFLA_CARRIER_CHANGES:
			ifc.Connection = word(value)
		case unix.IFLA_LINKINFO:
			ifc.bridgePort = isBridgePort(value)
		}
	}
	return ifc, ok && header.Family == unix.AF_UNSPEC
}

func isBridgePort(linkInfo []byte) bool {
	for kind, value := range attributes(linkInfo) {
		if kind == unix.IFLA_INFO_SLAVE_KIND {
			master := unix.ByteSliceToString(value)
			return master == "bridge" || master == "bond"
		}
	}
	return false
}

func isIP(family uint8) bool { return family == unix.AF_INET || family == unix.AF_INET6 }

// decodeAddress keeps deprecated addresses: they still work, and routers deprecate and renew them constantly.
func decodeAddress(data []byte) (iface int, prefix netip.Prefix, usable bool) {
	header, rest, ok := cutHeader[unix.IfAddrmsg](data)
	var addr netip.Addr
	for kind, value := range rest {
		// Where there is a local address, the other is the far end's.
		if kind == unix.IFA_LOCAL || kind == unix.IFA_ADDRESS && !addr.IsValid() {
			addr, _ = netip.AddrFromSlice(value)
		}
	}
	prefix = netip.PrefixFrom(addr, int(header.Prefixlen))
	settled := header.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0
	return int(header.Index), prefix, ok && settled && isIP(header.Family) && prefix.IsValid() && !addr.Is4In6()
}

func decodeFailedNeighbour(data []byte) (iface int, addr netip.Addr, failed bool) {
	header, rest, ok := cutHeader[unix.NdMsg](data)
	if ok && isIP(header.Family) && header.State&unix.NUD_FAILED != 0 {
		for kind, value := range rest {
			if kind == unix.NDA_DST {
				addr, failed = netip.AddrFromSlice(value)
			}
		}
	}
	return int(header.Ifindex), addr, failed
}
