package link

import (
	"fmt"
	"net/netip"
	"path"
	"slices"
)

// Filter chooses interfaces and addresses. The zero Filter takes every
// ordinary interface and all its addresses. Excluding wins over including.
type Filter struct {
	// Interfaces are names or shell patterns such as "eth*". If there are any,
	// only those that match are used, and they may be tunnels or the loopback.
	Interfaces, ExcludeInterfaces []string
	// Networks limits the addresses that are published. An interface that is
	// left with none is not used.
	Networks, ExcludeNetworks []netip.Prefix
	// ExcludeFamilies turns off an IP version: it is not spoken, and its addresses are not published.
	ExcludeFamilies [len(Families)]bool
}

// Check reports a malformed pattern.
func (f Filter) Check() error {
	for _, pattern := range slices.Concat(f.Interfaces, f.ExcludeInterfaces) {
		if _, err := path.Match(pattern, ""); err != nil || pattern == "" {
			return fmt.Errorf("%q is not an interface name or pattern, such as eth0 or \"en*\"", pattern)
		}
	}
	return nil
}

// Names reports whether the interface was asked for by name.
func (f Filter) Names(name string) bool { return matches(f.Interfaces, name) }

// AllowsInterface reports whether the interface's name passes.
func (f Filter) AllowsInterface(name string) bool {
	return (len(f.Interfaces) == 0 || f.Names(name)) && !matches(f.ExcludeInterfaces, name)
}

// AllowsAddress reports whether the address may be published.
func (f Filter) AllowsAddress(addr netip.Addr) bool {
	if f.ExcludeFamilies[FamilyOf(addr)] {
		return false
	}
	contains := func(network netip.Prefix) bool { return network.Contains(addr) }
	return (len(f.Networks) == 0 || slices.ContainsFunc(f.Networks, contains)) && !slices.ContainsFunc(f.ExcludeNetworks, contains)
}

// AllowsAny reports whether an interface with these addresses has one to publish.
func (f Filter) AllowsAny(addresses []netip.Prefix) bool {
	return slices.ContainsFunc(addresses, func(p netip.Prefix) bool { return f.AllowsAddress(p.Addr()) })
}

// IsZero reports whether f leaves everything to the defaults.
func (f Filter) IsZero() bool {
	return len(f.Interfaces)+len(f.ExcludeInterfaces)+len(f.Networks)+len(f.ExcludeNetworks) == 0 &&
		!slices.Contains(f.ExcludeFamilies[:], true)
}

func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matched, _ := path.Match(pattern, name) // Check reports a bad pattern
		return matched || pattern == name
	})
}
