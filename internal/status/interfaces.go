package status

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/safetext"
)

// Reason says why an interface is not used.
type Reason string

// The reasons.
const (
	Excluded   Reason = "excluded"
	Down       Reason = "down"
	Loopback   Reason = "loopback"
	Tunnel     Reason = "tunnel"
	BridgePort Reason = "bridge-port"
	NoAddress  Reason = "no-address"
	// NotJoined is a usable interface where no group is joined. Its faults say why, unless it has only just come up.
	NotJoined Reason = "not-joined"
)

var reasons = [...]Reason{
	oslink.Usable: NotJoined, oslink.Excluded: Excluded, oslink.Down: Down, oslink.Loopback: Loopback,
	oslink.Tunnel: Tunnel, oslink.BridgePort: BridgePort, oslink.NoAddress: NoAddress,
}

func newInterface(ifc link.Interface) Interface {
	described := Interface{
		Name: safetext.EscapeInvalid(ifc.Name), Index: ifc.Index, Addresses: append([]netip.Prefix{}, ifc.Addresses...),
		PortShared: ifc.PortShared, Families: []string{}, Faults: []Fault{},
	}
	for _, family := range link.Families {
		if ifc.Joined[family] {
			described.Used, described.Families = true, append(described.Families, family.String())
		}
	}
	return described
}

// AddSurvey adds the interfaces that are not in use, each with its reason, and the faults of all.
func (r *Report) AddSurvey(findings []oslink.Finding) {
	places := map[int]int{}
	for i, ifc := range r.Interfaces {
		places[ifc.Index] = i
	}
	for _, f := range findings {
		i, used := places[f.Index]
		if !used {
			unused := newInterface(f.Interface)
			if unused.Reason, unused.Explanation = reasons[f.Verdict], f.Verdict.String(); f.Verdict == oslink.Usable {
				unused.Explanation = "has not joined the Multicast DNS group"
			}
			i, r.Interfaces = len(r.Interfaces), append(r.Interfaces, unused)
		}
		for _, fault := range f.Faults {
			r.Interfaces[i].Faults = append(r.Interfaces[i].Faults, Fault{fault.Family.String(), string(fault.Action), fault.Err.Error(), fault.When})
		}
	}
	slices.SortFunc(r.Interfaces, func(a, b Interface) int { return cmp.Compare(a.Index, b.Index) })
}
