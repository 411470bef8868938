package serve

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/zonefile"
)

// settings is the configuration file. docs/serve.md describes each key.
type settings struct {
	Listen           []dnsserver.Address `toml:"listen"`
	StateDir         string              `toml:"state_dir"`
	MinimalResponses bool                `toml:"minimal_responses"`

	UDP struct {
		MaxSize int `toml:"max_size"`
	} `toml:"udp"`
	TCP struct {
		IdleTimeout      tomlfile.Duration `toml:"idle_timeout"`
		IOTimeout        tomlfile.Duration `toml:"io_timeout"`
		Keepalive        bool              `toml:"keepalive"`
		KeepaliveTimeout tomlfile.Duration `toml:"keepalive_timeout"`
	} `toml:"tcp"`
	TLS struct {
		Listen      []dnsserver.Address `toml:"listen"`
		Certificate string              `toml:"certificate"`
		Key         string              `toml:"key"`
	} `toml:"tls"`
	Push struct {
		Enabled           bool              `toml:"enabled"`
		InactivityTimeout tomlfile.Duration `toml:"inactivity_timeout"`
		KeepaliveInterval tomlfile.Duration `toml:"keepalive_interval"`
	} `toml:"push"`
	Cookies struct {
		Enabled bool                     `toml:"enabled"`
		Secrets []dnsserver.CookieSecret `toml:"secrets"`
		Require networks                 `toml:"require"`
	} `toml:"cookies"`
	RateLimit struct {
		PerSecond int      `toml:"per_second"`
		Slip      int      `toml:"slip"`
		Exempt    networks `toml:"exempt"`
	} `toml:"rate_limit"`
	Leases struct {
		Min    tomlfile.Duration `toml:"min"`
		Max    tomlfile.Duration `toml:"max"`
		MaxKey tomlfile.Duration `toml:"max_key"`
	} `toml:"leases"`
	Limits struct {
		Connections           int   `toml:"connections"`
		ConnectionsPerAddress int   `toml:"connections_per_address"`
		Pending               int   `toml:"pending"`
		Transfers             int   `toml:"transfers"`
		ZoneRecords           int   `toml:"zone_records"`
		ZoneBytes             int64 `toml:"zone_bytes"`
		IncludeDepth          int   `toml:"include_depth"`

		Subscriptions              int `toml:"subscriptions"`
		SubscriptionsPerConnection int `toml:"subscriptions_per_connection"`
		PushBytes                  int `toml:"push_bytes"`
		PushBytesPerConnection     int `toml:"push_bytes_per_connection"`
	} `toml:"limits"`

	Keys  []keySettings  `toml:"key"`
	Zones []zoneSettings `toml:"zone"`
}

type keySettings struct {
	Name       *name     `toml:"name"`
	Algorithm  algorithm `toml:"algorithm"`
	Secret     secret    `toml:"secret"`
	SecretFile string    `toml:"secret_file"`
}

// algorithm is a struct so that the decoder does not take it for a plain string.
type algorithm struct{ tsig.Algorithm }

type zoneSettings struct {
	Name          *name          `toml:"name"`
	File          string         `toml:"file"`
	Primaries     []peerSettings `toml:"primaries"`
	Notify        []peerSettings `toml:"notify"`
	AllowTransfer []ruleSettings `toml:"allow_transfer"`
	AllowUpdate   []ruleSettings `toml:"allow_update"`
}

type peerSettings struct {
	Address endpoint   `toml:"address"`
	Source  netip.Addr `toml:"source"`
	Key     *name      `toml:"key"`
}

type ruleSettings struct {
	From  tomlfile.Network `toml:"from"`
	Key   *name            `toml:"key"`
	Under *name            `toml:"under"`
}

func defaultSettings() *settings {
	server, zones, s := dnsserver.DefaultConfig(), authority.DefaultConfig(), new(settings)
	s.UDP.MaxSize = server.MaxUDPSize
	s.TCP.IdleTimeout.Duration, s.TCP.IOTimeout.Duration = server.IdleTimeout, server.IOTimeout
	s.TCP.Keepalive, s.TCP.KeepaliveTimeout.Duration = server.Keepalive, server.KeepaliveTimeout
	s.Cookies.Enabled, s.RateLimit.Slip = server.Cookies, server.RateLimit.Slip
	s.Leases.Min.Duration, s.Leases.Max.Duration, s.Leases.MaxKey.Duration = zones.Leases.Min, zones.Leases.Max, zones.Leases.MaxKey
	s.Limits.Connections, s.Limits.ConnectionsPerAddress = server.MaxConnections, server.MaxConnectionsPerAddress
	s.Limits.Pending, s.Limits.Transfers = server.MaxPending, zones.MaxTransfers
	s.Limits.ZoneRecords, s.Limits.ZoneBytes, s.Limits.IncludeDepth = zones.Limits.Records, zones.Limits.Bytes, zones.Limits.IncludeDepth
	push := server.Push
	s.Push.Enabled = push.Enabled
	s.Push.InactivityTimeout.Duration, s.Push.KeepaliveInterval.Duration = push.Timeouts.Inactivity, push.Timeouts.Keepalive
	s.Limits.Subscriptions, s.Limits.SubscriptionsPerConnection = push.MaxSubscriptions, push.MaxSubscriptionsPerSession
	s.Limits.PushBytes, s.Limits.PushBytesPerConnection = push.MaxQueues, push.MaxQueue
	return s
}

// anchor makes the paths in a file relative to its directory.
func (s *settings) anchor(dir string) {
	paths := []*string{&s.StateDir, &s.TLS.Certificate, &s.TLS.Key}
	for i := range s.Keys {
		paths = append(paths, &s.Keys[i].SecretFile)
	}
	for i := range s.Zones {
		paths = append(paths, &s.Zones[i].File)
	}
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
}

func within[T int | int64 | time.Duration](key string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %v, and must be from %v to %v", key, value, least, most)
	}
	return nil
}

func (s *settings) checkRanges() error {
	const (
		many         = math.MaxInt32
		longestLease = math.MaxInt32 * time.Second
	)
	var needsCookies error
	if len(s.Cookies.Require) > 0 && !s.Cookies.Enabled {
		needsCookies = errors.New("cookies.require needs cookies.enabled")
	}
	return errors.Join(
		needsCookies,
		within("udp.max_size", s.UDP.MaxSize, 512, dnsserver.MaxDatagram),
		within("tcp.idle_timeout", s.TCP.IdleTimeout.Duration, dnsserver.KeepaliveUnit, 24*time.Hour),
		within("tcp.io_timeout", s.TCP.IOTimeout.Duration, dnsserver.KeepaliveUnit, time.Hour),
		within("tcp.keepalive_timeout", s.TCP.KeepaliveTimeout.Duration, 0, dnsserver.MaxKeepalive),
		within("push.inactivity_timeout", s.Push.InactivityTimeout.Duration, 0, 24*time.Hour),
		within("push.keepalive_interval", s.Push.KeepaliveInterval.Duration, dso.MinKeepaliveInterval, 24*time.Hour),
		within("rate_limit.per_second", s.RateLimit.PerSecond, 0, 1_000_000),
		within("rate_limit.slip", s.RateLimit.Slip, 0, 100),
		within("leases.min", s.Leases.Min.Duration, time.Second, longestLease),
		within("leases.max", s.Leases.Max.Duration, s.Leases.Min.Duration, longestLease),
		within("leases.max_key", s.Leases.MaxKey.Duration, s.Leases.Min.Duration, longestLease),
		within("limits.connections", s.Limits.Connections, 1, many),
		within("limits.connections_per_address", s.Limits.ConnectionsPerAddress, 1, many),
		within("limits.pending", s.Limits.Pending, 1, many),
		within("limits.transfers", s.Limits.Transfers, 1, many),
		within("limits.subscriptions", s.Limits.Subscriptions, 1, many),
		within("limits.subscriptions_per_connection", s.Limits.SubscriptionsPerConnection, 1, math.MaxUint16),
		within("limits.push_bytes", s.Limits.PushBytes, dso.MaxPush, many),
		within("limits.push_bytes_per_connection", s.Limits.PushBytesPerConnection, dso.MaxPush, many),
		within("limits.zone_records", s.Limits.ZoneRecords, 1, many),
		within("limits.zone_bytes", s.Limits.ZoneBytes, 1, math.MaxInt/2),
		within("limits.include_depth", s.Limits.IncludeDepth, 0, 100),
	)
}

func (s *settings) serverConfig(keys tsig.Keyring) dnsserver.Config {
	return dnsserver.Config{
		MaxUDPSize:  s.UDP.MaxSize,
		IdleTimeout: s.TCP.IdleTimeout.Duration, IOTimeout: s.TCP.IOTimeout.Duration,
		Keepalive: s.TCP.Keepalive, KeepaliveTimeout: s.TCP.KeepaliveTimeout.Duration,
		MaxConnections: s.Limits.Connections, MaxConnectionsPerAddress: s.Limits.ConnectionsPerAddress, MaxPending: s.Limits.Pending,
		Cookies: s.Cookies.Enabled, CookieSecrets: s.Cookies.Secrets, RequireCookie: s.Cookies.Require.contain(),
		RateLimit: dnsserver.RateLimit{PerSecond: s.RateLimit.PerSecond, Slip: s.RateLimit.Slip, Exempt: s.RateLimit.Exempt.contain()},
		Keys:      keys,
		Push: dnsserver.PushConfig{
			Enabled:          s.Push.Enabled,
			Timeouts:         dso.Timeouts{Inactivity: s.Push.InactivityTimeout.Duration, Keepalive: s.Push.KeepaliveInterval.Duration},
			MaxSubscriptions: s.Limits.Subscriptions, MaxSubscriptionsPerSession: s.Limits.SubscriptionsPerConnection,
			MaxQueues: s.Limits.PushBytes, MaxQueue: s.Limits.PushBytesPerConnection,
		},
	}
}

func (s *settings) authorityConfig(zones []authority.ZoneConfig) authority.Config {
	return authority.Config{
		Zones: zones, MinimalResponses: s.MinimalResponses, MaxTransfers: s.Limits.Transfers,
		Leases: authority.LeaseLimits{Min: s.Leases.Min.Duration, Max: s.Leases.Max.Duration, MaxKey: s.Leases.MaxKey.Duration},
		Limits: zonefile.Limits{Records: s.Limits.ZoneRecords, Bytes: s.Limits.ZoneBytes, IncludeDepth: s.Limits.IncludeDepth},
	}
}
