package oslink

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/hail/hail/internal/multicast/link"
)

func TestWhichInterfacesAreUsed(t *testing.T) { // field faults 12 and 29
	with := func(name string, edit func(*systemInterface), addresses ...string) systemInterface {
		ifc := systemInterface{Interface: link.Interface{Name: name}, up: true}
		for _, text := range addresses {
			ifc.Addresses = append(ifc.Addresses, netip.MustParsePrefix(text))
		}
		if edit != nil {
			edit(&ifc)
		}
		return ifc
	}
	eth := with("eth0", nil, "192.0.2.1/24", "127.0.0.2/8", "0.0.0.0/0")
	lo := with("lo", func(ifc *systemInterface) { ifc.loopback = true }, "127.0.0.1/8")
	wg := with("wg0", func(ifc *systemInterface) { ifc.tunnel = true }, "10.8.0.1/24")
	ten := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, tc := range []struct {
		ifc    systemInterface
		filter link.Filter
		want   Verdict
	}{
		{eth, link.Filter{}, Usable},
		{eth, link.Filter{Interfaces: []string{"e*"}}, Usable},
		{eth, link.Filter{Interfaces: []string{"eth1"}}, Excluded},
		{eth, link.Filter{Interfaces: []string{"eth0"}, ExcludeInterfaces: []string{"eth?"}}, Excluded},
		{eth, link.Filter{Networks: ten}, Excluded},
		{eth, link.Filter{ExcludeNetworks: ten}, Usable},
		{lo, link.Filter{}, Loopback},
		{lo, link.Filter{Interfaces: []string{"lo"}}, Usable},
		{wg, link.Filter{}, Tunnel},
		{wg, link.Filter{Interfaces: []string{"wg*"}}, Usable},
		{with("veth1", func(ifc *systemInterface) { ifc.bridgePort = true }, "fe80::1/64"), link.Filter{}, BridgePort},
		{with("eth1", func(ifc *systemInterface) { ifc.up = false }, "192.0.2.1/24"), link.Filter{}, Down},
		{with("eth2", nil, "127.0.0.2/8"), link.Filter{}, NoAddress},
	} {
		if got := judge(tc.ifc, tc.filter).Verdict; got != tc.want {
			t.Errorf("with %+v, %s %v; want that it %v", tc.filter, tc.ifc.Name, got, tc.want)
		}
	}
	if got := fmt.Sprint(judge(eth, link.Filter{}).Addresses); got != "[192.0.2.1/24]" {
		t.Errorf("a real link is given %s", got)
	}
}
