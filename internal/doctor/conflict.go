package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/wire"
)

// ownName is a name that this host wants, and the one that it has instead.
type ownName struct {
	wanted, current wire.Name
	// conflicts are those that the daemon remembers.
	conflicts []status.Conflict
}

func (e *examination) ownNames() []ownName {
	if e.daemon == nil {
		name, _ := discovery.LocalDomain.Prepend(discovery.SystemHostname()) // it is a checked label
		return []ownName{{wanted: name, current: name}}
	}
	var names []ownName
	for _, host := range append([]status.Host{e.daemon.Host}, e.daemon.Aliases...) {
		wanted, _ := wire.ParseName(host.Wanted) // the daemon wrote them
		current, _ := wire.ParseName(host.Name)
		names = append(names, ownName{wanted, current, host.Conflicts})
	}
	return names
}

// contestedNames are those whose holders a trial is to look for.
func (e *examination) contestedNames() []wire.Name {
	var names []wire.Name
	for _, own := range e.ownNames() {
		names = append(names, own.wanted)
	}
	return append(names, e.Subject.uniqueNames()...)
}

// checkConflicts takes a nil trial if no link could be asked.
func (e *examination) checkConflicts(t *trial) {
	var findings []Finding
	for _, own := range e.ownNames() {
		findings = append(findings, own.judge(t)...)
	}
	if e.daemon != nil {
		findings = append(findings, serviceConflicts(e.daemon)...)
	}
	if t != nil {
		for _, name := range e.Subject.uniqueNames() {
			findings = append(findings, t.twins(name)...)
		}
	}
	for _, f := range findings {
		e.report(f)
	}
}

// rival finds another host that gives a name none of our addresses. A sleep proxy or a reflector gives ours.
func (t *trial) rival(name wire.Name) *claim {
	givesOurs := func(from netip.Addr) bool {
		return slices.ContainsFunc(t.claims, func(c claim) bool {
			addr, _ := c.Addr()
			return c.from == from && c.Name.Equal(name) && t.own[addr]
		})
	}
	var found *claim
	for i, c := range t.claims {
		if c.Name.Equal(name) && c.Type.IsAddress() && !givesOurs(c.from) && (found == nil || c.from.Less(found.from)) {
			found = &t.claims[i]
		}
	}
	return found
}

func (own ownName) judge(t *trial) []Finding {
	const choose = "Give one of the two another name. This host's is the system's, unless 'hostname' in hail.toml or --hostname sets it."
	wanted, renamed := plain(own.wanted.String()), !own.current.Equal(own.wanted)
	f := Finding{Level: OK, Check: CheckConflict, Name: own.wanted.String()}
	var rival *claim
	if t != nil {
		rival = t.rival(own.wanted)
	}
	switch {
	case rival != nil:
		f.Level, f.Interface, f.Remedy = Fault, rival.iface, choose
		f.Observed = fmt.Sprintf("Another host, %v on %s, answers to this host's name %s.", rival.from, rival.iface, wanted)
		if renamed {
			f.Observed += fmt.Sprintf(" So the daemon goes by %s.", plain(own.current.String()))
			f.Remedy += " Then send the daemon SIGHUP."
		}
	case renamed:
		f.Level = Warning
		f.Observed = fmt.Sprintf("The daemon goes by %s, having lost %s%s. No other host was heard to answer to that now.", plain(own.current.String()), wanted, toWhom(own.conflicts))
		f.Remedy = "Send the daemon SIGHUP, and it tries for the name again. If it loses again to an address of this host, another stack here has the name."
	case t == nil:
		return nil
	default:
		f.Observed = fmt.Sprintf("No other host answers to %s.", wanted)
	}
	return []Finding{f}
}

func toWhom(conflicts []status.Conflict) string {
	if len(conflicts) == 0 {
		return " before it last started"
	}
	first := conflicts[0]
	holder := "another program on this host"
	if first.From.IsValid() {
		holder = first.From.String()
	}
	return fmt.Sprintf(" to %s at %s", holder, first.Time.Local().Format(time.DateTime))
}

// serviceConflicts lists the daemon's services that are not published under the names that they asked for.
func serviceConflicts(daemon *status.Report) []Finding {
	var renamed, lost []string
	for _, client := range daemon.Clients {
		for _, p := range client.Publications {
			if p.Wanted != "" {
				renamed = append(renamed, fmt.Sprintf("%q (%s) as %q", p.Wanted, p.Type, p.Instance))
			}
		}
	}
	for _, c := range daemon.Conflicts {
		// Two stacks on one host always differ over the name of its addresses, and nothing goes unfound for that.
		if name, _ := wire.ParseName(c.Name); c.RenamedTo == "" && !name.IsReverse() {
			lost = append(lost, plain(c.Name)+toWhom([]status.Conflict{c}))
		}
	}
	var findings []Finding
	if len(renamed) > 0 {
		findings = append(findings, Finding{
			Level: Warning, Check: CheckConflict, Observed: fmt.Sprintf("After a name conflict, the daemon publishes %s.", list(renamed)),
			Remedy: "Look for such a service under its new name, or give it one that is unique on the link. 'hail status' says who had the name.",
		})
	}
	if len(lost) > 0 {
		findings = append(findings, Finding{
			Level: Warning, Check: CheckConflict, Observed: fmt.Sprintf("In a name conflict, the daemon gave up %s.", list(lost)),
			Remedy: "Publish it again under a name that is unique on the link, or let it be renamed.",
		})
	}
	return findings
}

// twins finds two hosts on one link whose answers for a name have nothing in common.
func (t *trial) twins(name wire.Name) []Finding {
	answers := func(a claim) []claim {
		return slices.DeleteFunc(slices.Clone(t.claims), func(c claim) bool { return c.from != a.from || c.iface != a.iface || !c.SameSet(a.Record) })
	}
	for i, a := range t.claims {
		for _, b := range t.claims[:i] {
			if !a.Name.Equal(name) || !a.SameSet(b.Record) || a.iface != b.iface || a.from == b.from || a.from.Is4() != b.from.Is4() {
				continue
			}
			others := answers(b)
			if slices.ContainsFunc(answers(a), func(c claim) bool {
				return slices.ContainsFunc(others, func(other claim) bool { return other.Same(c.Record) })
			}) {
				continue
			}
			f := Finding{
				Level: Fault, Check: CheckConflict, Interface: a.iface, Name: name.String(), Remedy: "Rename one of the two devices, or restart one so that it renames itself.",
				Observed: fmt.Sprintf("Two senders on %s answer differently for %s: %v says %q, and %v says %q.", a.iface, plain(name.String()), b.from, b.DataText(), a.from, a.DataText()),
			}
			if a.Type.IsAddress() { // §14
				f.Level, f.Remedy = Warning, "That is in order for one device with two connections to this link, such as a cable and Wi-Fi. Otherwise, rename one of the two."
			}
			return []Finding{f}
		}
	}
	return nil
}
