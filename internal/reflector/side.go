package reflector

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// side is the reflector's state on one interface.
type side struct {
	link.Interface
	tags               []tag
	incoming, outgoing []*route

	// As a source.
	services map[wire.Key]*service
	// offers counts for each host its services of each type.
	offers map[wire.Key]map[wire.Key]int
	survey survey
	asked  recent
	// listedIn is the stamp of the last search for sources that found it.
	listedIn uint64
	// bytes is what this link has made the reflector remember, on any side.
	bytes int

	// As a destination.
	replicas       map[wire.Identity]*replica
	names          map[wire.Key]*name
	claimed        recent
	listeningSince schedule.Instant
	truncated      map[netip.AddrPort]*query
	lookups        map[wire.Key][]*lookup
	lookupCount    int

	questions []question
	ready     []*replica
	pace      pace
}

func (r *Reflector) newSide() *side {
	s := &side{
		services: map[wire.Key]*service{}, offers: map[wire.Key]map[wire.Key]int{},
		replicas: map[wire.Identity]*replica{}, names: map[wire.Key]*name{},
		truncated: map[netip.AddrPort]*query{}, lookups: map[wire.Key][]*lookup{},
		asked: recent{window: repeatInterval}, claimed: recent{window: claimMemory},
	}
	s.survey.timer.Func = func() { r.continueSurvey(s) }
	s.pace.timer.Func = func() { r.flushSoon(s) }
	return s
}

func (s *side) describe(facts link.Interface) {
	facts.Addresses = slices.Clone(facts.Addresses)
	s.Interface, s.tags = facts, linkTags(facts.Addresses)
}

// closeSide forgets an interface that has gone. It is too late for goodbyes there.
func (r *Reflector) closeSide(s *side) {
	s.incoming, s.outgoing, s.Joined = nil, nil, [len(link.Families)]bool{}
	r.pruneServices(s)
	for _, c := range s.replicas {
		r.removeReplica(c)
	}
	for _, n := range s.names {
		r.removeName(n)
	}
}

// rejoin treats the interface as newly connected.
func (r *Reflector) rejoin(s *side) {
	r.doubtNames(s)
	r.startSurvey(s)
	for _, rt := range s.incoming {
		r.startSurvey(rt.from)
	}
}

func (s *side) matches(pattern string) bool {
	return link.Filter{Interfaces: []string{pattern}}.Names(s.Name)
}

func (s *side) hasAddress(addr netip.Addr) bool {
	return slices.ContainsFunc(s.Addresses, func(prefix netip.Prefix) bool { return prefix.Addr() == addr })
}

// onLink is the source address check of §11.
func (s *side) onLink(addr netip.Addr) bool {
	return addr.IsLinkLocalUnicast() || slices.ContainsFunc(s.Addresses, func(prefix netip.Prefix) bool { return subnet(prefix).Contains(addr) })
}

// charge is memory that counts against the link whose packets called for it.
type charge struct {
	payer *side
	bytes int
}

// reserve reports false if the link has used up its room.
func (r *Reflector) reserve(payer *side, size int) (charge, bool) {
	const overhead = 384
	if size += overhead; payer.bytes+size > r.settings.Bytes {
		r.overflow(payer, "reflector_bytes")
		return charge{}, false
	}
	payer.bytes += size
	return charge{payer, size}, true
}

func (c charge) refund() { c.payer.bytes -= c.bytes }

// lifetime bounds how long a stranger's TTL can make us remember anything.
func lifetime(ttl uint32) time.Duration { return min(time.Duration(ttl)*time.Second, 24*time.Hour) }
