package authority

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// Config says which zones to serve, and how. Start from [DefaultConfig].
type Config struct {
	Zones []ZoneConfig
	// MinimalResponses leaves out the addresses that would save a client a query. Glue stays.
	MinimalResponses bool
	Leases           LeaseLimits
	// Limits hold for each zone, whether it comes from a file, updates or a transfer.
	Limits zonefile.Limits
	// MaxTransfers bounds the outgoing transfers under way.
	MaxTransfers int
}

// LeaseLimits bound the leases that updates are granted.
type LeaseLimits struct{ Min, Max, MaxKey time.Duration }

// DefaultConfig returns settings that suit most servers, and no zones.
func DefaultConfig() Config {
	return Config{
		Leases:       LeaseLimits{Min: 30 * time.Second, Max: 24 * time.Hour, MaxKey: 7 * 24 * time.Hour}, // RFC 9664 §8
		Limits:       zonefile.DefaultLimits,
		MaxTransfers: 64,
	}
}

// ZoneConfig is one zone. It is a secondary if it has Primaries, and then
// needs Source.Origin and nothing else of its Source.
type ZoneConfig struct {
	Source    zonefile.Source
	Primaries []Peer
	// Notify are told of each new version. RFC 1996.
	Notify                     []Peer
	AllowTransfer, AllowUpdate Rules
}

func (c *ZoneConfig) isSecondary() bool { return len(c.Primaries) > 0 }

// Peer is another server.
type Peer struct {
	Address netip.AddrPort
	// Source, if it is valid, is the local address to speak from.
	Source netip.Addr
	// Key, unless it is nil, signs what is sent and must sign what comes back.
	Key *tsig.Key
}

// Rule admits the requests that meet all the conditions it sets.
type Rule struct {
	From netip.Prefix
	Key  *tsig.Key
	// Under confines updates to a name and those below it.
	Under wire.Name
}

// Rules admit what any one of them does.
type Rules []Rule

func (r Rule) admits(x *dnsserver.Exchange) bool {
	key, signed := x.SignedBy()
	return (!r.From.IsValid() || r.From.Contains(x.Client.Addr())) && (r.Key == nil || signed && key.Equal(r.Key.Name))
}

func (rules Rules) admit(x *dnsserver.Exchange) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.admits(x) })
}

func (rules Rules) admitChange(x *dnsserver.Exchange, name wire.Name) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.admits(x) && name.Within(r.Under) })
}
