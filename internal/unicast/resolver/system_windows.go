package resolver

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/windows"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/winnet"
	"github.com/hail/hail/internal/wire"
)

// System returns the configuration that follows this machine's own settings.
// Windows has no resolv.conf, so the servers are those that its adapters have now.
func System() Config {
	config := Config{Hosts: filepath.Join(os.Getenv("SystemRoot"), "System32", "drivers", "etc", "hosts"), Addresses: net.InterfaceAddrs, Anchors: dnssec.RootAnchors()}
	// Windows lists these site-local addresses on adapters that have no server.
	placeholders := netip.MustParsePrefix("fec0::/10")
	adapters, _ := winnet.Adapters() // look-ups will say that there is no server
	for _, adapter := range adapters {
		if suffix, err := wire.ParseName(windows.UTF16PtrToString(adapter.DnsSuffix)); err == nil {
			config.Search = append(config.Search, suffix)
		}
		for entry := adapter.FirstDnsServerAddress; entry != nil; entry = entry.Next {
			addr, ok := netip.AddrFromSlice(entry.Address.IP())
			if addr = addr.Unmap(); addr.IsLinkLocalUnicast() {
				addr = addr.WithZone(strconv.Itoa(int(adapter.Ipv6IfIndex)))
			}
			server := transport.Server{Addr: netip.AddrPortFrom(addr, transport.UDP.Port())}
			if ok && !placeholders.Contains(addr) && !slices.Contains(config.Servers, server) {
				config.Servers = append(config.Servers, server)
			}
		}
	}
	return config
}
