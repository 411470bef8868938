package oslink

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// writePath4 sets only the source, as ip(4) describes. FreeBSD has no
// IP_PKTINFO, and without it x/net writes no control message at all.
func writePath4(_ int, from netip.Addr) []byte {
	if !from.IsValid() {
		return nil
	}
	source := from.As4()
	control := make([]byte, unix.CmsgSpace(len(source)))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	header.Level, header.Type = unix.IPPROTO_IP, unix.IP_SENDSRCADDR
	header.SetLen(unix.CmsgLen(len(source)))
	copy(control[unix.CmsgLen(0):], source[:])
	return control
}
