package discovery

import (
	"errors"
	"slices"
	"strings"

	stub "github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/update"
	"github.com/hail/hail/internal/wire"
)

// UnicastSettings are for the names beyond the link. They must not change once
// given. Without any, no file is read and no server is asked.
type UnicastSettings struct {
	Resolver stub.Config
	// MulticastFallback asks the link about any name while no server answers. RFC 6762 §3.
	MulticastFallback bool
	Domains           []Domain
}

// SystemUnicast follows this machine's own resolver settings.
func SystemUnicast() *UnicastSettings { return &UnicastSettings{Resolver: stub.System()} }

// Domain is a unicast domain that the configuration names.
type Domain struct {
	update.Domain
	// Whether a request that names no domain covers this one too.
	BrowseByDefault, RegisterByDefault bool
}

// Updatable reports whether records may be registered in d.
func (d Domain) Updatable() bool { return d.Key != nil || d.Server.Addr.IsValid() }

// AddDomain also makes the domain unicast, if it lies under local.
func (s *UnicastSettings) AddDomain(d Domain) error {
	switch {
	case slices.ContainsFunc(s.Domains, func(other Domain) bool { return other.Name.Equal(d.Name) }):
		return Invalidf("%v is listed twice", d.Name)
	case d.RegisterByDefault && !d.Updatable():
		return Invalidf("%v needs a key or a server before anything can be registered there", d.Name)
	}
	s.Domains, s.Resolver.UnicastSuffixes = append(s.Domains, d), append(s.Resolver.UnicastSuffixes, d.Name)
	return nil
}

// ParseDomain reads the name of a unicast domain.
func ParseDomain(text string) (wire.Name, error) {
	name, err := wire.ParseName(strings.TrimSpace(text))
	if err == nil && LocalDomain.Within(name) {
		err = errors.New("it would take in all of local")
	}
	if err != nil {
		return name, Invalidf("%q is not a unicast domain: %w; valid ones are example.org and corp.local", text, err)
	}
	return name, nil
}
