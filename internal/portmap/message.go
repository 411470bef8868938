package portmap

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"
)

// version is a packet's first byte.
type version uint8

const (
	natPMP version = 0
	pcp    version = 2
)

const (
	responseBit = 0x80

	opAnnounce = 0 // in NAT-PMP, also the request for the external address
	opMap      = 1

	pcpHeaderSize = 24
	pcpMapSize    = 60
	pcpMaxSize    = 1100 // RFC 6887 §7
)

var order = binary.BigEndian

type nonce [12]byte

// result is a response code. The first three mean the same in both protocols.
type result uint16

const (
	success            result = 0
	unsupportedVersion result = 1
	notAuthorized      result = 2
)

var resultNames = map[version][]string{
	natPMP: {1: "unsupported version", "not authorized", "network failure", "out of resources", "unsupported opcode"}, // RFC 6886 §3.5
	pcp: { // RFC 6887 §7.4
		1: "UNSUPP_VERSION", "NOT_AUTHORIZED", "MALFORMED_REQUEST", "UNSUPP_OPCODE", "UNSUPP_OPTION", "MALFORMED_OPTION",
		"NETWORK_FAILURE", "NO_RESOURCES", "UNSUPP_PROTOCOL", "USER_EX_QUOTA", "CANNOT_PROVIDE_EXTERNAL",
		"ADDRESS_MISMATCH", "EXCESSIVE_REMOTE_PEERS",
	},
}

// mapRequest is the content of a request in either protocol. A lifetime of zero deletes the mapping.
type mapRequest struct {
	port
	nonce     nonce
	suggested netip.AddrPort
	lifetime  time.Duration
}

func (r mapRequest) seconds() uint32 { return uint32((r.lifetime + time.Second - 1) / time.Second) }

// pcp encodes a MAP request. RFC 6887 §7.1, §11.1.
func (r mapRequest) pcp(client netip.Addr) []byte {
	suggested := r.suggested.Addr()
	if !suggested.IsValid() {
		suggested = netip.IPv4Unspecified()
	}
	from, wanted := client.As16(), suggested.As16()
	b := order.AppendUint32([]byte{byte(pcp), opMap, 0, 0}, r.seconds())
	b = append(append(append(b, from[:]...), r.nonce[:]...), byte(r.protocol), 0, 0, 0)
	return append(order.AppendUint16(order.AppendUint16(b, r.number), r.suggested.Port()), wanted[:]...)
}

// natPMPProtocols gives the protocol that each opcode maps. RFC 6886 §3.3.
var natPMPProtocols = map[byte]Protocol{1: UDP, 2: TCP}

func (r mapRequest) natPMP() []byte {
	opcode := byte(1)
	if r.protocol == TCP {
		opcode = 2
	}
	b := order.AppendUint16([]byte{byte(natPMP), opcode, 0, 0}, r.number)
	return order.AppendUint32(order.AppendUint16(b, r.suggested.Port()), r.seconds())
}

var addressRequest = []byte{byte(natPMP), opAnnounce} // RFC 6886 §3.2

// response is a packet from a router, with the fields that its kind has.
type response struct {
	version  version
	result   result
	epoch    uint32
	announce bool // its opcode is 0
	// bare says that it is an error which stops before naming a mapping.
	bare bool

	port
	nonce    nonce
	external netip.AddrPort
	lifetime time.Duration
}

func parseResponse(b []byte) (r response, ok bool) {
	if len(b) < 4 {
		return r, false
	}
	r.version, r.announce = version(b[0]), b[1] == responseBit|opAnnounce
	// Each protocol turns the other away in a header that both can read. RFC 6887 §9, RFC 6886 §3.5.
	if result(b[3]) == unsupportedVersion && b[2] == 0 {
		return response{version: r.version, result: unsupportedVersion, bare: true}, true
	}
	switch r.version {
	case natPMP:
		ok = r.readNATPMP(b)
	case pcp:
		ok = r.readPCP(b)
	}
	return r, ok && b[1]&responseBit != 0
}

func (r *response) readNATPMP(b []byte) bool {
	r.result = result(order.Uint16(b[2:]))
	switch protocol := natPMPProtocols[b[1]&^responseBit]; {
	case r.announce && len(b) >= 12:
		r.epoch, r.external = order.Uint32(b[4:]), netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[8:])), 0)
	case protocol != AddressOnly && len(b) >= 16:
		r.epoch, r.port = order.Uint32(b[4:]), port{protocol, order.Uint16(b[8:])}
		r.external = netip.AddrPortFrom(netip.Addr{}, order.Uint16(b[10:]))
		r.lifetime = time.Duration(order.Uint32(b[12:])) * time.Second
	default:
		r.bare = true
	}
	return !r.bare || r.result != success
}

// readPCP drops what RFC 6887 §8.3 says to.
func (r *response) readPCP(b []byte) bool {
	if len(b) < pcpHeaderSize || len(b) > pcpMaxSize || len(b)%4 != 0 {
		return false
	}
	r.result, r.lifetime, r.epoch = result(b[3]), time.Duration(order.Uint32(b[4:]))*time.Second, order.Uint32(b[8:])
	if b[1]&^responseBit != opMap || len(b) < pcpMapSize {
		r.bare = !r.announce
		return r.announce || r.result != success
	}
	r.nonce, r.port = nonce(b[24:]), port{Protocol(b[36]), order.Uint16(b[40:])}
	r.external = netip.AddrPortFrom(netip.AddrFrom16([16]byte(b[44:])).Unmap(), order.Uint16(b[42:]))
	return true
}

// answers reports whether r is about a request's mapping. RFC 6887 §11.4.
func (r response) answers(request mapRequest) bool {
	return r.bare || r.port == request.port && (r.version == natPMP || r.nonce == request.nonce)
}

func (r response) err() error {
	kind, cause := ErrFailed, fmt.Sprint("result ", r.result)
	if names := resultNames[r.version]; int(r.result) < len(names) {
		cause = names[r.result]
	}
	switch r.result {
	case success:
		return nil
	case notAuthorized:
		kind = ErrRefused
	}
	return fmt.Errorf("%w: %s", kind, cause)
}
