package oslink

import (
	"cmp"
	"net/netip"

	"golang.org/x/sys/windows"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/winnet"
)

// noMulticast is IP_ADAPTER_NO_MULTICAST.
const noMulticast = 0x10

// systemInterfaces lists only the adapters that are up. Package net would give
// addresses that are tentative or another host's too.
func systemInterfaces() ([]systemInterface, error) {
	adapters, err := winnet.Adapters()
	var all []systemInterface
	for _, a := range adapters {
		ifc := systemInterface{
			Interface: link.Interface{
				Index: int(cmp.Or(a.IfIndex, a.Ipv6IfIndex)), Name: windows.UTF16PtrToString(a.FriendlyName),
				MTU: int(min(a.Mtu, link.MaxPacket)), // the loopback's is all ones
			},
			up:       true,
			loopback: a.IfType == windows.IF_TYPE_SOFTWARE_LOOPBACK,
			tunnel:   a.IfType != windows.IF_TYPE_ETHERNET_CSMACD && a.IfType != windows.IF_TYPE_IEEE80211 || a.Flags&noMulticast != 0,
		}
		for u := a.FirstUnicastAddress; u != nil; u = u.Next {
			addr, ok := netip.AddrFromSlice(u.Address.IP())
			if ok && (u.DadState == windows.IpDadStatePreferred || u.DadState == windows.IpDadStateDeprecated) {
				ifc.Addresses = append(ifc.Addresses, netip.PrefixFrom(addr.Unmap(), int(u.OnLinkPrefixLength)))
			}
		}
		all = append(all, ifc)
	}
	return all, err
}
