package gateway

import (
	"crypto/tls"
	"net/netip"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/wire"
)

const (
	defaultQueryRate = 20 // packets a second (§9.3)
	// proxyWait is time for three queries on the link (§5.6).
	proxyWait = 6 * time.Second
	// localWait is time for two, and ends before a stock resolver gives up on us.
	localWait = 2 * time.Second
)

// Config is a gateway's settings. Its zero values are the defaults.
type Config struct {
	Listen, ListenTLS []dnsserver.Address
	Certificate       *tls.Certificate

	// Allow may ask anything, besides the loopback and, unless NoAttached is set, the private networks of this host's interfaces.
	Allow      []netip.Prefix
	NoAttached bool

	// Resolver is asked about all other names, unless NoForwarding is set. Its Addresses also tell which networks are attached.
	Resolver     resolver.Config
	NoForwarding bool

	// KeepUnusable gives out link-local addresses, and the services that have no other (§5.5.2).
	KeepUnusable bool
	// QueryRate is the packets a second on each interface that has no rate of its own (§9.3).
	QueryRate int
	// Wait is how long a silent link is asked.
	Wait time.Duration

	// Name is this host's in the site's DNS, and Contact its keeper's mailbox (§6.1). Links need both.
	Name, Contact wire.Name
	Links         []Link
}

// Link is one that the gateway is the Discovery Proxy of.
type Link struct {
	Interface string
	// Domain is for services, and for hosts too if HostDomain is the root (§5.1, §5.3).
	Domain, HostDomain wire.Name
	// Reverse holds zones under in-addr.arpa and ip6.arpa (§5.4).
	Reverse []wire.Name
	// OtherProxies are the link's other name servers (§6.2).
	OtherProxies []wire.Name

	// Allow may ask about this link's zones, and nothing else.
	Allow []netip.Prefix
	// Realm, if it is given, holds the clients who can reach the link's private addresses (§5.5.2).
	Realm     []netip.Prefix
	QueryRate int

	// BrowseDomains are recommended to the link's hosts, the first as their default,
	// and AutomaticDomains for browsing without being asked (§5.2).
	BrowseDomains, AutomaticDomains []wire.Name
}

// Zones returns the apex of each zone that is delegated for the link.
func (l *Link) Zones() []wire.Name {
	zones := append([]wire.Name{l.Domain}, l.Reverse...)
	if !l.HostDomain.IsRoot() && !l.HostDomain.Equal(l.Domain) {
		zones = append(zones, l.HostDomain)
	}
	return zones
}
