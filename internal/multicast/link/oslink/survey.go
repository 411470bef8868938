package oslink

import (
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
)

// Verdict says whether an interface is used, and why not.
type Verdict uint8

// The verdicts.
const (
	Usable Verdict = iota
	Excluded
	Down
	Loopback
	Tunnel
	BridgePort
	NoAddress
)

func (v Verdict) String() string {
	return [...]string{
		Usable:     "is in use",
		Excluded:   "is left out by the choice of interfaces and networks",
		Down:       "is down or has no carrier",
		Loopback:   "is the loopback, which is used only when named",
		Tunnel:     "is a tunnel or cannot multicast, so it is used only when named; it may need unicast discovery",
		BridgePort: "is a port of a bridge or bond, so it is used only when named",
		NoAddress:  "has no address yet",
	}[v]
}

// Finding is one of the system's interfaces.
type Finding struct {
	link.Interface
	Verdict Verdict
	// Faults come only from [Transport.Survey].
	Faults []Fault
}

// systemInterface is what the system says of an interface, whether we can use it or not.
type systemInterface struct {
	link.Interface
	up, loopback, tunnel, bridgePort bool
}

// Survey lists the system's interfaces, and which of them a transport would use.
func Survey(filter link.Filter) ([]Finding, error) {
	all, err := systemInterfaces()
	findings := make([]Finding, len(all))
	for i, ifc := range all {
		findings[i] = judge(ifc, filter)
	}
	return findings, err
}

func judge(ifc systemInterface, filter link.Filter) Finding {
	ifc.Addresses = slices.DeleteFunc(slices.Clone(ifc.Addresses), func(prefix netip.Prefix) bool {
		addr := prefix.Addr()
		return addr.IsUnspecified() || addr.IsMulticast() || addr.IsLoopback() && !ifc.loopback
	})
	slices.SortFunc(ifc.Addresses, netip.Prefix.Compare)

	finding := Finding{Interface: ifc.Interface}
	switch named := filter.Names(ifc.Name); {
	case !filter.AllowsInterface(ifc.Name):
		finding.Verdict = Excluded
	case ifc.loopback && !named:
		finding.Verdict = Loopback
	case !ifc.up:
		finding.Verdict = Down
	case ifc.tunnel && !named:
		finding.Verdict = Tunnel
	case ifc.bridgePort && !named:
		finding.Verdict = BridgePort
	case len(ifc.Addresses) == 0:
		finding.Verdict = NoAddress
	case !filter.AllowsAny(ifc.Addresses):
		finding.Verdict = Excluded
	}
	return finding
}
