package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"slices"
	"syscall"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/status"
)

const allowInbound = "Let UDP port 5353 in, for 224.0.0.251 and ff02::fb: 'ufw allow 5353/udp', 'firewall-cmd --add-service=mdns' " +
	"(and again with --permanent), or 'udp dport 5353 accept' in nftables' input chain."

func isDenied(err error) bool { return errors.Is(err, fs.ErrPermission) }

// diagnosis is what is wrong with a path. Paths of one interface that have the same are reported together.
type diagnosis struct {
	level Level
	check Check
	// observed follows the words "On eth0 over IPv4,".
	observed, remedy string
}

// judge turns what a trial showed into findings.
func judge(paths []*path, daemon *status.Report) []Finding {
	var findings []Finding
	anyoneHeard := slices.ContainsFunc(paths, func(p *path) bool { return len(p.peers) > 0 })
	for len(paths) > 0 {
		end := 1
		for end < len(paths) && paths[end].Index == paths[0].Index {
			end++
		}
		findings = append(findings, judgeInterface(paths[:end], daemon, anyoneHeard)...)
		paths = paths[end:]
	}
	return findings
}

func judgeInterface(paths []*path, daemon *status.Report, anyoneHeard bool) (findings []Finding) {
	name := paths[0].Name
	var order []diagnosis
	families := map[diagnosis][]link.Family{}
	var heard []string
	for _, p := range paths {
		d := p.diagnose(daemonsView(daemon, name))
		if families[d] == nil {
			order = append(order, d)
		}
		if families[d] = append(families[d], p.family); len(p.peers) > 0 {
			heard = append(heard, fmt.Sprintf("%d over %v", len(p.peers), p.family))
		}
	}
	for _, d := range order {
		findings = append(findings, Finding{
			Level: d.level, Check: d.check, Interface: name, Remedy: d.remedy,
			Observed: fmt.Sprintf("On %s over %s, %s.", name, list(families[d]), d.observed),
		})
	}

	peers := Finding{Level: OK, Check: CheckPeers, Interface: name, Observed: fmt.Sprintf("Other hosts were heard on %s: %s.", name, list(heard))}
	switch {
	case len(heard) > 0:
	case slices.ContainsFunc(order, func(d diagnosis) bool { return d.level == Fault }):
		return findings // which explain the silence
	default:
		if peers.Level = Fault; anyoneHeard {
			peers.Level = Warning // such as a bridge for containers
		}
		peers.Observed = fmt.Sprintf("Nobody else was heard on %s in %v of asking.%s", name, trialTime, lastHeard(daemon, name))
		peers.Remedy = "If there should be devices, check that they are awake and on this network: Multicast DNS does not cross routers, VLANs, " +
			"VPNs or a container's bridge. On Wi-Fi, leave the guest network and turn off client isolation. On a switch, give IGMP snooping a querier or turn it off."
		if paths[0].wire == nil {
			peers.Remedy += " A firewall here that drops only other hosts' packets looks the same; as root on Linux, this command can tell."
		}
	}
	return append(findings, peers)
}

func (p *path) diagnose(daemons status.Interface) diagnosis {
	const reload = " Then send the daemon SIGHUP, if there is one, and it joins again."
	joinRemedy := "On Linux, raise net.ipv4.igmp_max_memberships and net.core.optmem_max with sysctl, and check that 'ip link' shows MULTICAST for the interface."
	switch unheard := p.unheard(); {
	case errors.Is(p.portErr, syscall.EADDRINUSE):
		return diagnosis{Fault, CheckPort, "UDP port 5353 cannot be opened, because another program has it and will not share it",
			"Find it with 'ss -ulpn sport = 5353', and stop it or make it share. For Avahi, set disallow-other-stacks=no."}
	case p.portErr != nil:
		return diagnosis{Fault, CheckPort, fmt.Sprintf("UDP port 5353 cannot be opened: %v", p.portErr),
			"Check that a sandbox or a security policy lets this program open UDP sockets and bind that port."}
	case p.joinErr != nil:
		return diagnosis{Fault, CheckJoin, fmt.Sprintf("joining the Multicast DNS group failed: %v", p.joinErr), joinRemedy + reload}
	case joinFault(daemons, p.family) != nil:
		return diagnosis{Fault, CheckJoin, fmt.Sprintf("the daemon failed to join the Multicast DNS group (%s), though this command could", joinFault(daemons, p.family).Error),
			"Send the daemon SIGHUP, and it tries again. If that fails too, check its limit on open files."}
	case isDenied(p.sendErr):
		return diagnosis{Fault, CheckFirewall, fmt.Sprintf("the system refused to send a query (%v), as it does when a firewall here drops it", p.sendErr),
			"Let UDP port 5353 out, to 224.0.0.251 and ff02::fb: 'ufw allow out 5353/udp', or 'udp dport 5353 accept' in nftables' output chain."}
	case p.sendErr != nil:
		return diagnosis{Fault, CheckSend, fmt.Sprintf("sending a query failed: %v", p.sendErr),
			"Check the interface's addresses and routes. A tunnel may not carry multicast at all, and then needs discovery through ordinary DNS."}
	case !p.echoed && len(p.peers) == 0:
		return diagnosis{Fault, CheckFirewall, "nothing arrived, not even the copies of this host's own queries. The system loops those back without " +
			"using the network, so something on this host drops them", allowInbound}
	case !p.echoed:
		return diagnosis{Warning, CheckFirewall, "other hosts are heard but this host's own queries are not looped back, so its programs cannot find each other's services",
			"Let in UDP port 5353 from this host's own addresses too."}
	case len(unheard) > 0:
		return diagnosis{Fault, CheckFirewall, fmt.Sprintf("packets from %s reached the interface, but were dropped before any program got them", list(unheard)),
			allowInbound + " If the sender is on another subnet, the reverse-path filter (rp_filter) drops them too."}
	case p.wire != nil && !p.wire.left && !p.answered:
		return diagnosis{Fault, CheckFirewall, "the system accepted this host's queries, but none left the interface",
			"Look for a filter on the way out: a chain with the egress hook in 'nft list ruleset', or 'tc filter show'."}
	}
	return diagnosis{OK, CheckFirewall, "the group is joined, and this host's queries are sent and come back through its firewall", ""}
}

// unheard lists the hosts that were seen on the wire and never by the sockets.
func (p *path) unheard() []netip.Addr {
	if p.wire == nil || len(p.peers) == maxPeers {
		return nil
	}
	return slices.DeleteFunc(slices.SortedFunc(maps.Keys(p.wire.senders), netip.Addr.Compare), func(addr netip.Addr) bool { return p.peers[addr] })
}
