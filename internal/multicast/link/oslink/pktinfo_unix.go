//go:build unix && !freebsd && (!linux || portable)

package oslink

import (
	"net/netip"

	"golang.org/x/net/ipv4"
)

func writePath4(iface int, from netip.Addr) []byte {
	return (&ipv4.ControlMessage{IfIndex: iface, Src: from.AsSlice()}).Marshal()
}
