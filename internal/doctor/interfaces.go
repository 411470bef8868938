package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/status"
)

// checkLinks returns nil if no link could be tried.
func (e *examination) checkLinks(ctx context.Context) (*trial, error) {
	system, err := oslink.Survey(e.Node.Filter)
	if err != nil {
		return nil, fmt.Errorf("listing the interfaces: %w", err)
	}
	var paths []*path
	if e.daemon != nil {
		paths = e.daemonsPaths(system)
	} else {
		paths = e.ownPaths(system)
	}
	if len(paths) == 0 {
		return nil, nil
	}
	t := newTrial(paths, system, e.contestedNames())
	if err := t.runOnSystem(ctx); err != nil {
		return nil, err
	}
	paths = slices.DeleteFunc(slices.Clone(paths), func(p *path) bool { return p.idle && p.portErr == nil })
	for _, f := range judge(paths, e.daemon) {
		e.report(f)
	}
	if !slices.ContainsFunc(paths, (*path).isOpen) {
		return nil, nil
	}
	return t, nil
}

func (e *examination) ownPaths(system []oslink.Finding) []*path {
	var paths []*path
	var used, unused []string
	for _, ifc := range system {
		switch ifc.Verdict {
		case oslink.Usable:
			used = append(used, describe(ifc.Name, ifc.Addresses))
			paths = append(paths, pathsOf(ifc.Interface, func(link.Family) bool { return true })...)
		case oslink.Loopback:
		default:
			unused = append(unused, fmt.Sprint(ifc.Name, " ", ifc.Verdict))
		}
	}
	e.reportInterfaces("Using", used, unused, "--interface")
	return paths
}

// daemonsPaths goes by the daemon's choice of interfaces, since that is what its clients get.
func (e *examination) daemonsPaths(system []oslink.Finding) []*path {
	var paths []*path
	var used, unused []string
	for _, ifc := range e.daemon.Interfaces {
		tried := func(family link.Family) bool {
			return slices.Contains(ifc.Families, family.String()) || joinFault(ifc, family) != nil
		}
		i := slices.IndexFunc(system, func(f oslink.Finding) bool {
			return f.Index == ifc.Index && f.Name == ifc.Name && slices.ContainsFunc(f.Addresses, func(p netip.Prefix) bool { return slices.Contains(ifc.Addresses, p) })
		})
		switch {
		case ifc.Reason == status.Loopback || !e.Node.Filter.AllowsInterface(ifc.Name):
		case !slices.ContainsFunc(link.Families[:], tried):
			unused = append(unused, ifc.Name+" "+ifc.Explanation)
		case i < 0:
			used = append(used, describe(ifc.Name, ifc.Addresses))
			e.report(Finding{
				Level: Warning, Check: CheckInterfaces, Interface: ifc.Name,
				Observed: fmt.Sprintf("The daemon's %s is not an interface that this command can see, so it was not tried.%s", ifc.Name, lastHeard(e.daemon, ifc.Name)),
				Remedy:   "If this is a container, run 'hail doctor' on the daemon's host too.",
			})
		default:
			used = append(used, describe(ifc.Name, ifc.Addresses))
			paths = append(paths, pathsOf(system[i].Interface, tried)...)
		}
	}
	e.reportInterfaces("The daemon uses", used, unused, "interfaces.include of the daemon's configuration")
	return paths
}

func (e *examination) reportInterfaces(verb string, used, unused []string, setting string) {
	const mostUnused = 8
	if len(unused) > mostUnused {
		unused = append(unused[:mostUnused], fmt.Sprintf("%d more are not used", len(unused)-mostUnused))
	}
	reasons := strings.Join(unused, "; ")
	if len(used) == 0 {
		e.report(Finding{
			Level: Fault, Check: CheckInterfaces,
			Observed: fmt.Sprintf("There is no usable network interface: %s.", cmp.Or(reasons, "there is none to choose from but the loopback")),
			Remedy: "Connect to a network, and check with 'ip address' that its interface is up and has an address. " +
				"To use one that is left out, name it in " + setting + ". A container needs the host's network, or its daemon's socket.",
		})
		return
	}
	observed := fmt.Sprintf("%s %s.", verb, list(used))
	if reasons != "" {
		observed += " Not used: " + reasons + "."
	}
	e.report(Finding{Level: OK, Check: CheckInterfaces, Observed: observed})
}

// describe names an interface with its best address.
func describe(name string, addresses []netip.Prefix) string {
	if len(addresses) == 0 {
		return name
	}
	best := max(0, slices.IndexFunc(addresses, func(p netip.Prefix) bool { return p.Addr().IsGlobalUnicast() }))
	return fmt.Sprintf("%s (%v)", name, addresses[best])
}

func pathsOf(ifc link.Interface, spoken func(link.Family) bool) []*path {
	var paths []*path
	for _, family := range link.Families {
		if slices.ContainsFunc(ifc.Addresses, func(p netip.Prefix) bool { return link.FamilyOf(p.Addr()) == family }) {
			paths = append(paths, &path{Interface: ifc, family: family, idle: !spoken(family)})
		}
	}
	return paths
}

// daemonsView returns the zero Interface if there is no daemon.
func daemonsView(daemon *status.Report, name string) status.Interface {
	if daemon != nil {
		for _, ifc := range daemon.Interfaces {
			if ifc.Name == name {
				return ifc
			}
		}
	}
	return status.Interface{}
}

func joinFault(ifc status.Interface, family link.Family) *status.Fault {
	for _, fault := range ifc.Faults {
		if fault.Action == string(oslink.Joining) && fault.Family == family.String() {
			return &fault
		}
	}
	return nil
}

// lastHeard is a sentence to append, or nothing if there is no daemon.
func lastHeard(daemon *status.Report, name string) string {
	switch heard := daemonsView(daemon, name).LastHeard; {
	case daemon == nil:
		return ""
	case heard.IsZero():
		return " The daemon has heard nobody there."
	default:
		return fmt.Sprintf(" The daemon last heard somebody there %v ago.", daemon.Time.Sub(heard).Round(time.Second))
	}
}
