package hail

import (
	"context"
	"crypto/tls"
	"crypto/x509"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
)

// DNSConfig is how an embedded engine reaches names outside .local. A daemon
// has its own settings. The zero DNSConfig follows resolv.conf and the hosts file.
type DNSConfig struct {
	// Servers replace those of resolv.conf. They are written as "192.0.2.1",
	// "tcp://[2001:db8::1]:5300" or "tls://192.0.2.1#dns.example.org".
	Servers []string
	// TrustAnchors are DS or DNSKEY records in zone-file form. The root's are built in.
	TrustAnchors []string
	// RootCAs, if set, replace the system's for DNS over TLS and for DNS Push.
	RootCAs *x509.CertPool
	// Domains are where services may be published, besides .local. One that lies
	// under .local, such as "corp.local", is looked up in DNS rather than on the link.
	Domains []Domain
}

// Domain is a unicast domain that takes DNS updates.
type Domain struct {
	Name string
	// Server is written as in [DNSConfig.Servers]. If it is empty, it is found through DNS.
	Server string
	// Key is a TSIG key, written as "hmac-sha256:NAME:BASE64". With neither a
	// key nor a server, nothing is published in the domain.
	Key string
}

func (c DNSConfig) settings() (*discovery.UnicastSettings, error) {
	settings := discovery.SystemUnicast()
	if len(c.Servers) > 0 {
		settings.Resolver.Servers = make([]transport.Server, len(c.Servers))
	}
	for i, text := range c.Servers {
		if err := settings.Resolver.Servers[i].UnmarshalText([]byte(text)); err != nil {
			return nil, discovery.Invalidf("%w", err)
		}
	}
	if c.RootCAs != nil {
		settings.Resolver.TLS = &tls.Config{RootCAs: c.RootCAs}
	}
	for _, text := range c.TrustAnchors {
		anchors, err := dnssec.ParseAnchors(text)
		if err != nil {
			return nil, discovery.Invalidf("%w", err)
		}
		settings.Resolver.Anchors = append(settings.Resolver.Anchors, anchors...)
	}
	for _, d := range c.Domains {
		if err := d.addTo(settings); err != nil {
			return nil, discovery.Invalidf("domain %q: %w", d.Name, err)
		}
	}
	return settings, nil
}

func (d Domain) addTo(settings *discovery.UnicastSettings) (err error) {
	var domain discovery.Domain
	if domain.Name, err = discovery.ParseDomain(d.Name); err == nil && d.Server != "" {
		domain.Server, err = transport.ParseServer(d.Server)
	}
	if err == nil && d.Key != "" {
		domain.Key, err = tsig.ParseKey(d.Key)
	}
	if err != nil {
		return err
	}
	return settings.AddDomain(domain)
}

// Verdict is how far DNSSEC vouches for an answer. RFC 4035 §4.3.
type Verdict uint8

const (
	// Secure answers are signed, with an unbroken chain from a trust anchor.
	Secure = Verdict(dnssec.Secure)
	// Insecure answers are proven to come from a zone that is not signed.
	Insecure = Verdict(dnssec.Insecure)
	// Indeterminate answers could not be checked, or come from the link or the hosts file.
	Indeterminate = Verdict(dnssec.Indeterminate)
	// Bogus answers should have been secure, and are not.
	Bogus = Verdict(dnssec.Bogus)
)

// String returns the verdict in lower case, such as "secure".
func (v Verdict) String() string { return dnssec.Verdict(v).String() }

// Validate asks once for the records of one name and type, and checks them with
// DNSSEC. It follows CNAME records, and times out as [Node.Resolve] does.
//
// A [Bogus] answer's records are withheld. With any other verdict, having no
// records means that there are none, and the verdict is about that.
func (n *Node) Validate(ctx context.Context, name string, t RecordType) ([]Record, Verdict, error) {
	asked, err := Record{Name: name, Type: t}.parse()
	if err != nil {
		return nil, 0, err
	}
	answer, err := n.node.Validate(ctx, asked.Name, asked.Type)
	var records []Record
	for _, r := range answer.Records {
		records = append(records, newRecord(r))
	}
	return records, Verdict(answer.Verdict), err
}
