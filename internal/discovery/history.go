package discovery

import (
	"maps"
	"slices"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// keptLosses bounds each list of lost names.
const keptLosses = 16

// Loss is a name that somebody else turned out to have.
type Loss struct {
	mdns.Conflict
	At schedule.Instant
	// Next is the label that was tried instead, or "" if the name was given up.
	Next string
}

// LimitHits says how often a limit was reached, and when last.
type LimitHits struct {
	Count uint64
	Last  schedule.Instant
}

// history is the trouble that a stack has had, for whoever asks what is wrong.
type history struct {
	losses []Loss
	limits map[string]LimitHits
}

// HostName is one of the names of this host's addresses.
type HostName struct {
	Name, Wanted wire.Name
	Established  bool
	Losses       []Loss
}

// HostNames returns this host's own name, unless it is a guest that has needed none, and then its aliases.
func (s *Stack) HostNames() []HostName {
	var names []HostName
	for _, h := range s.hosts() {
		names = append(names, HostName{h.claim.name, h.wanted, h.claim.won && len(h.claim.publications) > 0, slices.Clone(h.losses)})
	}
	return names
}

// Losses returns the latest names that services and records lost, the newest last.
func (s *Stack) Losses() []Loss { return slices.Clone(s.history.losses) }

// noteLoss keeps the first loss for good, since it is the one that started a run of renames.
func (s *Stack) noteLoss(losses *[]Loss, c *mdns.Conflict, next string) {
	if len(*losses) == keptLosses {
		*losses = slices.Delete(*losses, 1, 2)
	}
	*losses = append(*losses, Loss{*c, s.loop.Now(), next})
}

// NoteLimit counts something that was refused or dropped at a limit. The name must be a constant.
func (s *Stack) NoteLimit(name string) {
	if s.history.limits == nil {
		s.history.limits = map[string]LimitHits{}
	}
	s.history.limits[name] = LimitHits{s.history.limits[name].Count + 1, s.loop.Now()}
}

// LimitsHit returns the limits that were reached, by name. The engine does not note when it reached its own.
func (s *Stack) LimitsHit() map[string]LimitHits {
	hits, stats := map[string]LimitHits{}, s.engine.Stats()
	maps.Copy(hits, s.history.limits)
	for name, count := range map[string]uint64{
		"cache": stats.CacheOverflows, "unasked_cache": stats.CacheEvictions, "waiting_queries": stats.WaitOverflows,
	} {
		if count > 0 {
			hits[name] = LimitHits{count, schedule.LongAgo}
		}
	}
	return hits
}

// Settings returns those in force.
func (s *Stack) Settings() Settings { return s.settings }
