package portmap

import (
	"cmp"
	"net/netip"
	"slices"

	"golang.org/x/sys/windows"

	"github.com/hail/hail/internal/winnet"
)

func defaultGateway() (netip.Addr, error) {
	adapters, err := winnet.Adapters()
	slices.SortStableFunc(adapters, func(a, b *windows.IpAdapterAddresses) int { return cmp.Compare(a.Ipv4Metric, b.Ipv4Metric) })
	for _, adapter := range adapters {
		for entry := adapter.FirstGatewayAddress; entry != nil; entry = entry.Next {
			if addr, ok := netip.AddrFromSlice(entry.Address.IP().To4()); ok && !addr.IsUnspecified() {
				return addr, nil
			}
		}
	}
	return netip.Addr{}, cmp.Or(err, errNoRoute)
}
