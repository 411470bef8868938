package capture

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/hail/hail/internal/multicast/link"
)

// The protocol numbers of IP.
const (
	protocolHopByHop    = 0
	protocolUDP         = 17
	protocolRouting     = 43
	protocolFragment    = 44
	protocolDestination = 60
)

const ipv4Header, ipv6Header, udpHeader = 20, 40, 8

var be = binary.BigEndian

// datagram is an IP packet that carries UDP, or a fragment of one.
type datagram struct {
	flow
	hopLimit uint8
	offset   int
	more     bool
	payload  []byte
	missing  int // from the end of the payload
}

// flow is what the fragments of one datagram share.
type flow struct {
	iface               string
	source, destination netip.Addr
	id                  uint32
}

// decoder finds Multicast DNS in IP packets. The zero decoder is ready.
type decoder struct{ fragments reassembly }

// decode reports false for any other traffic. The packet may refer to ip.
func (d *decoder) decode(at time.Time, iface string, ip []byte) (Packet, bool) {
	var g datagram
	ok := len(ip) >= ipv4Header && ip[0]>>4 == 4 && g.readIPv4(ip) || len(ip) >= ipv6Header && ip[0]>>4 == 6 && g.readIPv6(ip)
	// A first fragment that the capture has cut short is all that there will ever be to read.
	if g.iface = iface; ok && (g.offset > 0 || g.more && g.missing == 0) {
		g.payload, ok = d.fragments.add(at, g)
	}
	if !ok || len(g.payload) < udpHeader {
		return Packet{}, false
	}
	from, to, length := be.Uint16(g.payload), be.Uint16(g.payload[2:]), int(be.Uint16(g.payload[4:]))
	if from != link.Port && to != link.Port || length < udpHeader {
		return Packet{}, false
	}
	p := Packet{
		Time: at, Interface: iface, HopLimit: g.hopLimit, Data: g.payload[udpHeader:min(length, len(g.payload))],
		Source: netip.AddrPortFrom(g.source, from), Destination: netip.AddrPortFrom(g.destination, to),
	}
	if g.missing > 0 {
		p.Missing = length - udpHeader - len(p.Data)
	}
	return p, true
}

// readIPv4 follows RFC 791 §3.1.
func (g *datagram) readIPv4(ip []byte) bool {
	header, length, fragment := int(ip[0]&0xf)*4, int(be.Uint16(ip[2:])), be.Uint16(ip[6:])
	if ip[9] != protocolUDP || header < ipv4Header || header > min(length, len(ip)) {
		return false
	}
	g.source, g.destination = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
	g.id, g.hopLimit, g.offset, g.more = uint32(be.Uint16(ip[4:])), ip[8], int(fragment&0x1fff)*8, fragment&0x2000 != 0
	g.payload, g.missing = ip[header:min(length, len(ip))], max(0, length-len(ip))
	return true
}

// readIPv6 follows RFC 8200 §3, §4.
func (g *datagram) readIPv6(ip []byte) bool {
	length := ipv6Header + int(be.Uint16(ip[4:]))
	g.source, g.destination, g.hopLimit = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:])), ip[7]
	g.payload, g.missing = ip[ipv6Header:min(length, len(ip))], max(0, length-len(ip))
	for next := ip[6]; next != protocolUDP; {
		size := 8
		switch {
		case len(g.payload) < size:
			return false
		case next == protocolFragment && g.payload[0] == protocolUDP:
			g.id, g.offset, g.more = be.Uint32(g.payload[4:]), int(be.Uint16(g.payload[2:])&^7), g.payload[3]&1 != 0
		case next == protocolHopByHop || next == protocolRouting || next == protocolDestination:
			size = min(8+8*int(g.payload[1]), len(g.payload))
		default:
			return false
		}
		next, g.payload = g.payload[0], g.payload[size:]
	}
	return true
}

// appendIP appends p as one IP packet, with headers made up from what is known.
func appendIP(b []byte, p Packet) []byte {
	addresses := append(p.Source.Addr().AsSlice(), p.Destination.Addr().AsSlice()...)
	length, start := udpHeader+len(p.Data)+p.Missing, len(b)
	if p.Source.Addr().Is4() {
		b = be.AppendUint16(append(b, 0x45, 0), uint16(min(ipv4Header+length, 0xffff)))
		b = append(append(b, 0, 0, 0, 0, p.HopLimit, protocolUDP, 0, 0), addresses...)
		be.PutUint16(b[start+10:], checksum(0, b[start:]))
	} else {
		b = be.AppendUint16(append(b, 0x60, 0, 0, 0), uint16(length))
		b = append(append(b, protocolUDP, p.HopLimit), addresses...)
	}
	udp := len(b)
	b = be.AppendUint16(be.AppendUint16(be.AppendUint16(b, p.Source.Port()), p.Destination.Port()), uint16(length))
	b = append(append(b, 0, 0), p.Data...)
	sum := checksum(uint32(protocolUDP+length)+uint32(^checksum(0, addresses)), b[udp:])
	if sum == 0 { // which would mean that there is none. RFC 768.
		sum = 0xffff
	}
	be.PutUint16(b[udp+6:], sum)
	return b
}

// checksum follows RFC 1071.
func checksum(sum uint32, data []byte) uint16 {
	for i, c := range data {
		sum += uint32(c) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
