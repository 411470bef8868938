//go:build unix && (!linux || portable)

package oslink

import (
	"net"
	"net/netip"

	"github.com/hail/hail/internal/multicast/link"
)

func systemInterfaces() ([]systemInterface, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	const running = net.FlagUp | net.FlagRunning
	var all []systemInterface
	for _, ifi := range interfaces {
		ifc := systemInterface{
			Interface: link.Interface{Index: ifi.Index, Name: ifi.Name, MTU: ifi.MTU},
			up:        ifi.Flags&running == running,
			loopback:  ifi.Flags&net.FlagLoopback != 0,
			tunnel:    ifi.Flags&net.FlagPointToPoint != 0 || ifi.Flags&net.FlagMulticast == 0,
		}
		addresses, _ := ifi.Addrs() // an interface that has just gone has none
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil {
				ifc.Addresses = append(ifc.Addresses, prefix)
			}
		}
		all = append(all, ifc)
	}
	return all, nil
}
