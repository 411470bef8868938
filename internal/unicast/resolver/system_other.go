//go:build !windows

package resolver

import (
	"net"

	"github.com/hail/hail/internal/unicast/dnssec"
)

// System returns the configuration that follows this machine's own settings.
func System() Config {
	return Config{ResolvConf: "/etc/resolv.conf", Hosts: "/etc/hosts", Addresses: net.InterfaceAddrs, Anchors: dnssec.RootAnchors()}
}
