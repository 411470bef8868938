package discovery

import (
	"cmp"

	"github.com/hail/hail/internal/wire"
)

// HostStatus is where this host's own name stands.
type HostStatus struct {
	Name        wire.Name
	Established bool
	// Contested is set while Name is being tried because another was lost.
	Contested bool
}

// naming lets doors change this host's name, and follow it.
type naming struct {
	configured, chosen string
	status             HostStatus
	observers          []func(HostStatus)
}

// choose returns the label to claim. One from SetHostname lasts until the configured one changes.
func (n *naming) choose(configured string) string {
	if configured != n.configured {
		n.configured, n.chosen = configured, ""
	}
	return cmp.Or(n.chosen, configured)
}

// SetHostname claims a checked label in place of the configured one, or the configured one again if it is "".
func (s *Stack) SetHostname(label string) {
	before, next := s.settings.Hostname, s.settings
	s.naming.chosen, next.Hostname = label, s.naming.configured
	if s.Configure(next); s.settings.Hostname == before {
		s.Reclaim()
	}
	s.reportHost()
}

// FollowHost returns the status of this host's name, and reports each change for as long as the stack runs.
func (s *Stack) FollowHost(observer func(HostStatus)) HostStatus {
	if len(s.naming.observers) == 0 {
		s.naming.status = HostStatus{} // it dates from before the interfaces were known
	}
	s.reportHost()
	s.naming.observers = append(s.naming.observers, observer)
	return s.naming.status
}

// reportHost counts a name as established even while it is probed again on a new interface.
func (s *Stack) reportHost() {
	last := s.naming.status
	if s.host == nil || last.Established && last.Name == s.host.claim.name {
		return
	}
	now := HostStatus{Name: s.host.claim.name, Established: len(s.host.claim.probing) == 0, Contested: s.host.attempts > 0}
	if now != last {
		s.naming.status = now
		for _, observer := range s.naming.observers {
			observer(now)
		}
	}
}

// NextName returns label with the next number after separator, cut to fit a label.
func NextName(label, separator string) string { return numbering{before: separator}.next(label, 1) }
