package cli

import (
	"fmt"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/wire"
)

// advise suggests why nothing answered about a name, whichever way it was asked.
func (f *clientFlags) advise(name wire.Name) string {
	if discovery.IsLinkLocal(name) {
		return adviseOnSilence(f.config.Filter)
	}
	return fmt.Sprintf("%v is asked of DNS servers, and 'hail dig' shows what they say.", name)
}

// adviseOnSilence suggests why nothing on the link answered.
func adviseOnSilence(filter link.Filter) string {
	findings, _ := oslink.Survey(filter) // opening the node has reported any fault
	if used := usedInterfaces(findings); len(used) > 0 {
		return "Asked on " + strings.Join(used, ", ") + ". If a device should have answered:\n" +
			"  - it may be asleep, or on another network;\n" +
			"  - Multicast DNS does not cross routers, VPNs or a container's bridge;\n" +
			"  - a firewall here may drop UDP port 5353;\n" +
			"  - the Wi-Fi may keep its clients apart, or filter multicast.\n" +
			"'hail doctor' checks these."
	}
	return adviseOnInterfaces(findings)
}

func usedInterfaces(findings []oslink.Finding) []string {
	var used []string
	for _, f := range findings {
		if f.Verdict == oslink.Usable {
			used = append(used, f.Name)
		}
	}
	return used
}

func adviseOnInterfaces(findings []oslink.Finding) string {
	var advice strings.Builder
	advice.WriteString("There is no usable network interface:")
	for _, f := range findings {
		fmt.Fprintf(&advice, "\n  - %s %v", f.Name, f.Verdict)
	}
	return advice.String()
}
