package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/door/gateway"
	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/wire"
)

// gatewayConfig is the [gateway] table. docs/gateway.md describes each key.
type gatewayConfig struct {
	Listen           []dnsserver.Address `toml:"listen"`
	Allow            []trustedNetwork    `toml:"allow"`
	AllowAttached    *bool               `toml:"allow_attached"`
	Forward          *bool               `toml:"forward"`
	SuppressUnusable *bool               `toml:"suppress_unusable"`
	QueryRate        count               `toml:"query_rate"`
	Wait             linkWait            `toml:"wait"`
	Name             domainName          `toml:"name"`
	Contact          mailbox             `toml:"contact"`
	TLS              struct {
		Listen      []dnsserver.Address `toml:"listen"`
		Certificate string              `toml:"certificate"`
		Key         string              `toml:"key"`
	} `toml:"tls"`
	Links []proxyConfig `toml:"link"`
}

type proxyConfig struct {
	Interface        oneInterface    `toml:"interface"`
	Domain           domainName      `toml:"domain"`
	HostDomain       domainName      `toml:"host_domain"`
	Reverse          []reverseZones  `toml:"reverse"`
	OtherProxies     []domainName    `toml:"other_proxies"`
	Allow            []clientNetwork `toml:"allow"`
	Realm            []clientNetwork `toml:"realm"`
	QueryRate        count           `toml:"query_rate"`
	BrowseDomains    []domainName    `toml:"browse_domains"`
	AutomaticDomains []domainName    `toml:"automatic_domains"`
}

type (
	clientNetwork  struct{ value netip.Prefix }
	trustedNetwork struct{ value netip.Prefix }
	linkWait       struct{ value time.Duration }
	mailbox        struct{ value wire.Name }
	oneInterface   struct{ value string }
	reverseZones   struct{ value []wire.Name }
)

func (v *clientNetwork) UnmarshalText(text []byte) error {
	var network tomlfile.Network
	err := network.UnmarshalText(text)
	v.value = network.Prefix
	return err
}

// UnmarshalText refuses what is wider than any site.
func (v *trustedNetwork) UnmarshalText(text []byte) error {
	if err := (*clientNetwork)(v).UnmarshalText(text); err != nil {
		return err
	}
	addr, bits := v.value.Addr(), v.value.Bits()
	if addr.Is4() && bits < 8 || addr.Is6() && bits < 16 && !addr.IsPrivate() && !addr.IsLinkLocalUnicast() {
		return fmt.Errorf("%q would make the gateway an open resolver; list your own networks, or open only a link's zones with its own allow", text)
	}
	return nil
}

func (v *linkWait) UnmarshalText(text []byte) error {
	var wait tomlfile.Duration
	if err := wait.UnmarshalText(text); err != nil {
		return err
	}
	if v.value = wait.Duration; v.value < 500*time.Millisecond || v.value > 30*time.Second {
		return fmt.Errorf("%q is not from 500ms to 30s", text)
	}
	return nil
}

// UnmarshalText takes an address of mail, or the name that stands for one in an SOA record.
func (v *mailbox) UnmarshalText(text []byte) (err error) {
	trimmed := strings.TrimSpace(string(text))
	if user, domain, isAddress := strings.Cut(trimmed, "@"); !isAddress {
		v.value, err = wire.ParseName(trimmed)
	} else if v.value, err = wire.ParseName(domain); err == nil {
		v.value, err = v.value.Prepend(user)
	}
	if err != nil || v.value.LabelCount() < 2 {
		return fmt.Errorf("%q is not a mailbox, such as hostmaster@example.org", text)
	}
	return nil
}

func (v *oneInterface) UnmarshalText(text []byte) error {
	if v.value = strings.TrimSpace(string(text)); v.value == "" || strings.ContainsAny(v.value, "*?[") {
		return fmt.Errorf("%q is not the name of one interface, such as eth0.20", text)
	}
	return nil
}

// UnmarshalText takes a zone's name, or a network, which has several zones unless it ends between two labels.
func (v *reverseZones) UnmarshalText(text []byte) error {
	if name, err := wire.ParseName(strings.TrimSpace(string(text))); err == nil && name.Parent().IsReverse() {
		v.value = []wire.Name{name}
		return nil
	}
	var network tomlfile.Network
	if err := network.UnmarshalText(text); err != nil {
		return err
	}
	addr, labelBits := network.Addr(), 4
	if addr.Is4() {
		labelBits = 8
	}
	spare := -network.Bits() & (labelBits - 1)
	bits := network.Bits() + spare
	if bits == 0 || bits == addr.BitLen() {
		return fmt.Errorf("%q has no reverse zone of its own; give a network such as 192.0.2.0/24 or 2001:db8::/64", text)
	}
	for i := range 1 << spare {
		first := addr.AsSlice()
		first[(bits-1)/8] |= byte(i) << (-bits & 7)
		start, _ := netip.AddrFromSlice(first)
		zone := wire.ReverseName(start)
		for range (addr.BitLen() - bits) / labelBits {
			zone = zone.Parent()
		}
		v.value = append(v.value, zone)
	}
	return nil
}

func (c *config) readGateway(path, text string) error {
	var links []gateway.Link
	for i, entry := range c.Gateway.Links {
		link, err := entry.link(links)
		if err != nil {
			return &textfile.Error{File: path, Line: lineOfTable(text, `gateway\.link`, i), Err: err}
		}
		links = append(links, link)
	}
	var err error
	if c.gateway, err = c.Gateway.settings(filepath.Dir(path), links); err != nil {
		// Not wrapped: a missing certificate must not pass for a missing configuration.
		return &textfile.Error{File: path, Err: errors.New(err.Error())}
	}
	return nil
}

func (c *gatewayConfig) settings(dir string, links []gateway.Link) (gateway.Config, error) {
	isOff := func(key *bool) bool { return key != nil && !*key }
	config := gateway.Config{
		Listen: c.Listen, ListenTLS: c.TLS.Listen, Allow: values(c.Allow), NoAttached: isOff(c.AllowAttached),
		NoForwarding: isOff(c.Forward), KeepUnusable: isOff(c.SuppressUnusable), QueryRate: c.QueryRate.value, Wait: c.Wait.value,
		Name: c.Name.value, Links: links,
	}
	keeper, _ := c.Name.value.Parent().Prepend("hostmaster") // a name too long for that leaves the root, which is nobody
	config.Contact = cmp.Or(c.Contact.value, keeper)
	if err := checkNameServers(config); err != nil {
		return config, err
	}
	var err error
	switch usesTLS := len(c.TLS.Listen) > 0; {
	case usesTLS != (c.TLS.Certificate != "") || usesTLS != (c.TLS.Key != ""):
		err = errors.New("gateway.tls needs listen, certificate and key, all three")
	case usesTLS:
		config.Certificate, err = dnsserver.LoadCertificate(beside(dir, c.TLS.Certificate), beside(dir, c.TLS.Key))
	}
	return config, err
}

func (c proxyConfig) link(earlier []gateway.Link) (gateway.Link, error) {
	link := gateway.Link{
		Interface: c.Interface.value, Domain: c.Domain.value, HostDomain: c.HostDomain.value, Reverse: slices.Concat(values(c.Reverse)...),
		OtherProxies: values(c.OtherProxies), Allow: values(c.Allow), Realm: values(c.Realm), QueryRate: c.QueryRate.value,
		BrowseDomains: values(c.BrowseDomains), AutomaticDomains: values(c.AutomaticDomains),
	}
	switch {
	case link.Interface == "" || link.Domain.IsRoot():
		return link, errors.New(`a link needs an interface and a domain, such as interface = "eth0" and domain = "floor2.example.org"`)
	case link.Domain.IsReverse() || link.HostDomain.IsReverse():
		return link, errors.New("a reverse zone belongs in reverse")
	}
	for _, other := range earlier {
		if other.Interface == link.Interface {
			return link, fmt.Errorf("%s has a domain already", link.Interface)
		}
		for _, zone := range other.Zones() {
			if slices.ContainsFunc(link.Zones(), zone.Equal) {
				return link, fmt.Errorf("%v is %s's zone already", zone, other.Interface)
			}
		}
	}
	return link, nil
}

// checkNameServers applies RFC 8766 §6.2.
func checkNameServers(config gateway.Config) error {
	if len(config.Links) > 0 && config.Name.IsRoot() {
		return errors.New(`a [[gateway.link]] needs gateway.name, the name that the site's NS records give this host, such as "gw2.example.org"`)
	}
	servers, zones := []wire.Name{config.Name}, map[wire.Key]bool{}
	for _, link := range config.Links {
		servers = append(servers, link.OtherProxies...)
		for _, zone := range link.Zones() {
			zones[zone.Key()] = true
		}
	}
	for _, server := range servers {
		for zone := server; !zone.IsRoot(); zone = zone.Parent() {
			if zones[zone.Key()] {
				return fmt.Errorf("the name server %v lies within %v, whose names belong to the hosts on the link", server, zone)
			}
		}
	}
	return nil
}
