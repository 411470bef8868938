package ipc

import (
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"strings"
)

// PathVariable names the environment variable that moves the daemon's socket.
const PathVariable = "DNSSD_UDS_PATH"

// Address is where a daemon listens.
type Address struct {
	// Network is "unix" or "tcp".
	Network  string
	Endpoint string
}

// ParseAddress reads the path of a Unix socket, or tcp://127.0.0.1:PORT.
func ParseAddress(text string) (Address, error) {
	endpoint, isTCP := strings.CutPrefix(text, "tcp://")
	if !isTCP && text != "" && !strings.Contains(text, "://") {
		return Address{"unix", text}, nil
	}
	// The protocol has no login, so it must never be offered to the network.
	if addr, err := netip.ParseAddrPort(endpoint); err != nil || !addr.Addr().IsLoopback() || addr.Port() == 0 {
		return Address{}, fmt.Errorf("%q is not a socket: give a path, or a loopback port such as tcp://127.0.0.1:5354", text)
	}
	return Address{"tcp", endpoint}, nil
}

func (a Address) String() string {
	if a.Network == "tcp" {
		return "tcp://" + a.Endpoint
	}
	return a.Endpoint
}

// StandardAddresses are where Apple's library looks: the first on macOS and by
// default, the second when it was built by Apple's makefile for POSIX.
func StandardAddresses() []Address {
	if runtime.GOOS == "windows" {
		return []Address{{"tcp", "127.0.0.1:5354"}}
	}
	return []Address{{"unix", "/var/run/mDNSResponder"}, {"unix", "/var/run/mdnsd"}}
}

// EnvironmentAddress returns the address in [PathVariable], or none if that is not set.
func EnvironmentAddress() ([]Address, error) {
	text := os.Getenv(PathVariable)
	if text == "" {
		return nil, nil
	}
	address, err := ParseAddress(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", PathVariable, err)
	}
	return []Address{address}, nil
}
