package discovery

import (
	"cmp"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// Configure applies settings, and disturbs nothing that they leave as it was.
func (s *Stack) Configure(next Settings) {
	next.Hostname = s.naming.choose(next.Hostname)
	renamed := next.Hostname != s.settings.Hostname || s.computer == nil
	s.settings = next
	s.engine.SetLimits(next.Limits)
	s.configureUnicast(next.Unicast)

	if renamed {
		s.renameComputer()
		if s.host != nil || !s.guest {
			s.claimHost()
		}
	}
	s.aliases = slices.DeleteFunc(s.aliases, func(alias *host) bool {
		dropped := !slices.ContainsFunc(next.Aliases, alias.wants)
		if dropped {
			alias.stop()
		}
		return dropped
	})
	for _, label := range next.Aliases {
		if !slices.ContainsFunc(s.hosts(), func(h *host) bool { return h.wants(label) }) {
			s.aliases = append(s.aliases, s.newHost(label))
		}
	}
	s.syncAddresses()
}

// leaveExcluded says goodbye on each interface that is going because of the filter, and so can still carry it.
func (s *Stack) leaveExcluded(remaining []link.Interface) {
	for _, ifc := range s.interfaces {
		stays := slices.ContainsFunc(remaining, func(other link.Interface) bool { return other.Index == ifc.Index })
		if filter := s.settings.Filter; !stays && (!filter.AllowsInterface(ifc.Name) || !filter.AllowsAny(ifc.Addresses)) {
			s.engine.Leave(ifc.Index)
		}
	}
}

// Reclaim tries again for each configured name that was lost to another host.
// The name in use is given up only once the configured one is won.
func (s *Stack) Reclaim() {
	for _, h := range s.hosts() {
		h.reclaim()
	}
	for key, r := range s.reverse {
		if r.lost {
			delete(s.reverse, key)
		}
	}
	s.syncReverse()
}

// Hostname is the name that this host has or is probing for. It is the root if a guest has needed none.
func (s *Stack) Hostname() wire.Name {
	if s.host == nil {
		return wire.Name{}
	}
	return s.host.claim.name
}

func (s *Stack) hosts() []*host {
	if s.host == nil {
		return s.aliases
	}
	return append([]*host{s.host}, s.aliases...)
}

func (s *Stack) claimHost() {
	label := cmp.Or(s.settings.Hostname, SystemHostname())
	if s.guest && s.settings.Hostname == "" {
		label = guestHostname(label, s.rng)
	}
	if s.host != nil {
		s.host.stop()
	}
	s.host = s.newHost(label)
	s.syncAddresses()
	s.followHost()
}

func (s *Stack) renameComputer() {
	if s.computer != nil {
		s.computer.end()
	}
	name, _ := wire.NewName(cmp.Or(s.settings.Hostname, SystemHostname())) // both are checked labels
	s.computer = s.newSearch(name, instanceNumbering, true)
	s.followComputer()
}

func (s *Stack) syncAddresses() {
	for _, h := range s.hosts() {
		h.sync()
	}
	s.syncReverse()
}
