//go:build unix && !freebsd && (!linux || portable)

package oslink

import (
	"net/netip"

	"golang.org/x/net/ipv4"
)

func writePath4(iface int, from netip.Addr) []byte {
	if from.IsValid() {
		iface = 0 // macOS ignores the source if it is given both
	}
	return (&ipv4.ControlMessage{IfIndex: iface, Src: from.AsSlice()}).Marshal()
}
