package daemon

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/update"
	"github.com/hail/hail/internal/wire"
)

// unicastConfig is the [resolver] table and the [[domain]] tables.
type unicastConfig struct {
	Resolver resolverConfig `toml:"resolver"`
	Domains  []domainConfig `toml:"domain"`
}

type resolverConfig struct {
	ResolvConf        string             `toml:"resolv_conf"`
	Hosts             string             `toml:"hosts"`
	Servers           []transport.Server `toml:"servers"`
	Search            *[]domainName      `toml:"search"`
	TLSCA             string             `toml:"tls_ca"`
	UnicastSuffixes   []domainName       `toml:"unicast_suffixes"`
	MulticastFallback bool               `toml:"multicast_fallback"`
	TrustAnchors      []trustAnchor      `toml:"trust_anchors"`
	TrustAnchorFiles  []string           `toml:"trust_anchor_files"`
	CacheBytes        size               `toml:"cache_bytes"`
	Push              *bool              `toml:"push"`
}

type domainConfig struct {
	Name              domainName        `toml:"name"`
	Server            transport.Server  `toml:"server"`
	Key               sharedKey         `toml:"key"`
	KeyFile           string            `toml:"key_file"`
	Lease             tomlfile.Duration `toml:"lease"`
	TTL               tomlfile.Duration `toml:"ttl"`
	BrowseByDefault   bool              `toml:"browse_by_default"`
	RegisterByDefault bool              `toml:"register_by_default"`
}

type (
	domainName  struct{ value wire.Name }
	trustAnchor struct{ value []wire.Record }
	sharedKey   struct{ value *tsig.Key }
)

func (v *domainName) UnmarshalText(text []byte) (err error) {
	v.value, err = discovery.ParseDomain(string(text))
	return err
}

func (v *trustAnchor) UnmarshalText(text []byte) (err error) {
	v.value, err = dnssec.ParseAnchors(string(text))
	return err
}

func (v *sharedKey) UnmarshalText(text []byte) (err error) {
	v.value, err = tsig.ParseKey(string(text))
	return err
}

func beside(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// settings reads the files that the tables name, which lie beside dir unless their path is absolute.
func (c *unicastConfig) settings(dir string) (*discovery.UnicastSettings, error) {
	locate := func(path string) string { return beside(dir, path) }
	settings := &discovery.UnicastSettings{MulticastFallback: c.Resolver.MulticastFallback}
	var err error
	if settings.Resolver, err = c.Resolver.config(locate); err != nil {
		return nil, err
	}
	for i, entry := range c.Domains {
		domain, err := entry.domain(locate)
		if err == nil {
			err = settings.AddDomain(domain)
		}
		if err != nil {
			return nil, fmt.Errorf("[[domain]] number %d: %w", i+1, err)
		}
	}
	return settings, nil
}

func (c *resolverConfig) config(locate func(string) string) (config resolver.Config, err error) {
	config = resolver.System()
	config.UnicastSuffixes, config.CacheBytes = values(c.UnicastSuffixes), c.CacheBytes.value
	config.NoPush = c.Push != nil && !*c.Push
	config.Anchors = slices.Concat(config.Anchors, slices.Concat(values(c.TrustAnchors)...))
	if c.ResolvConf != "" {
		config.ResolvConf = locate(c.ResolvConf)
	}
	if c.Hosts != "" {
		config.Hosts = locate(c.Hosts)
	}
	if len(c.Servers) > 0 {
		config.Servers = c.Servers
	}
	if c.Search != nil { // an empty list turns searching off
		config.Search = append([]wire.Name{}, values(*c.Search)...)
	}
	if c.TLSCA != "" {
		if config.TLS, err = transport.Trusting(locate(c.TLSCA)); err != nil {
			return config, fmt.Errorf("resolver.tls_ca: %w", err)
		}
	}
	for _, file := range c.TrustAnchorFiles {
		anchors, err := dnssec.ReadAnchors(locate(file))
		if err != nil {
			return config, fmt.Errorf("resolver.trust_anchor_files: %w", err)
		}
		config.Anchors = append(config.Anchors, anchors...)
	}
	return config, nil
}

func (c domainConfig) domain(locate func(string) string) (discovery.Domain, error) {
	d := discovery.Domain{
		Domain:          update.Domain{Name: c.Name.value, Server: c.Server, Key: c.Key.value, Lease: c.Lease.Duration, TTL: c.TTL.Duration},
		BrowseByDefault: c.BrowseByDefault, RegisterByDefault: c.RegisterByDefault,
	}
	const week = 7 * 24 * time.Hour
	switch {
	case d.Name.IsRoot():
		return d, errors.New("it has no name")
	case d.Lease != 0 && d.Lease < time.Second || d.TTL != 0 && d.TTL < time.Second || max(d.Lease, d.TTL) > week:
		return d, errors.New("lease and ttl must be from 1s to 168h")
	case c.KeyFile != "" && d.Key != nil:
		return d, errors.New("give key or key_file, not both")
	case c.KeyFile == "":
		return d, nil
	}
	text, err := textfile.Read(locate(c.KeyFile))
	if err != nil {
		return d, fmt.Errorf("key_file: %w", err)
	}
	if d.Key, err = tsig.ParseKey(text); err != nil {
		return d, fmt.Errorf("%s: %w", c.KeyFile, err)
	}
	return d, nil
}
