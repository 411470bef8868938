package wire

import (
	"net/netip"
	"slices"
	"strconv"
)

// The zones that map addresses to names. RFC 1035 §3.5, RFC 3596 §2.5.
var (
	ReverseZone4 = MustParseName("in-addr.arpa")
	ReverseZone6 = MustParseName("ip6.arpa")
)

// ReverseName returns the name under which addr's PTR record lives.
func ReverseName(addr netip.Addr) Name {
	addr = addr.Unmap()
	var labels []byte
	if addr.Is4() {
		for _, octet := range slices.Backward(addr.AsSlice()) {
			digits := strconv.Itoa(int(octet))
			labels = append(append(labels, byte(len(digits))), digits...)
		}
		return Name{string(labels) + ReverseZone4.labels}
	}
	const hex = "0123456789abcdef"
	for _, octet := range slices.Backward(addr.AsSlice()) {
		labels = append(labels, 1, hex[octet&0xf], 1, hex[octet>>4])
	}
	return Name{string(labels) + ReverseZone6.labels}
}

// IsReverse reports whether n lies in one of the reverse zones.
func (n Name) IsReverse() bool { return n.Within(ReverseZone4) || n.Within(ReverseZone6) }
