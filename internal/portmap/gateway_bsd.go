//go:build darwin || dragonfly || freebsd || netbsd || openbsd

package portmap

import (
	"net/netip"
	"syscall"

	"golang.org/x/net/route"
)

func defaultGateway() (netip.Addr, error) {
	table, err := route.FetchRIB(syscall.AF_INET, route.RIBTypeRoute, 0)
	if err != nil {
		return netip.Addr{}, err
	}
	messages, err := route.ParseRIB(route.RIBTypeRoute, table)
	if err != nil {
		return netip.Addr{}, err
	}
	for _, message := range messages {
		entry, ok := message.(*route.RouteMessage)
		if !ok || entry.Flags&syscall.RTF_GATEWAY == 0 || len(entry.Addrs) <= syscall.RTAX_NETMASK {
			continue
		}
		gateway, ok := entry.Addrs[syscall.RTAX_GATEWAY].(*route.Inet4Addr)
		if ok && isZero(entry.Addrs[syscall.RTAX_DST]) && isZero(entry.Addrs[syscall.RTAX_NETMASK]) {
			return netip.AddrFrom4(gateway.IP), nil
		}
	}
	return netip.Addr{}, errNoRoute
}

// isZero is also true of an address that the kernel has shortened to nothing.
func isZero(addr route.Addr) bool {
	inet, ok := addr.(*route.Inet4Addr)
	return !ok || inet.IP == [4]byte{}
}
