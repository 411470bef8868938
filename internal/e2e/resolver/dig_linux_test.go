package resolver_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/lab"
)

const assorted = apex + `www A 192.0.2.1
www AAAA 2001:db8::1
alias CNAME www
@ MX 10 www
@ CAA 0 issue "ca.test"
a-name-that-is-too-long-for-its-column TXT "a b" "\"\200\\"
_ipp._tcp PTR bob\039s\ \(lab\)\.2\195\169._ipp._tcp
_ipp._tcp SRV 0 0 631 www
www SSHFP 1 2 0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef
www TLSA 3 1 1 0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef
www NAPTR 1 2 "u" "sip" "!a!b!" .
www TYPE1000 \# 2 abcd
*.wild TXT wild
plain NS ns.plain
ns.plain A 198.51.100.1
`

func manyAddresses() string {
	var zone strings.Builder
	for i := range 200 {
		fmt.Fprintf(&zone, "big A 192.0.2.%d\n", i)
	}
	return zone.String()
}

func TestDigPrintsWhatBINDsDigPrints(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		server, client := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		startKnot(t, l, server, knotZone{"test", assorted + manyAddresses(), "nsec3"}, knotZone{"2.0.192.in-addr.arpa", apex + "1 PTR www.test.\n", ""})
		useServers(t, client, "nameserver 198.51.100.1\n")
		varying := regexp.MustCompile(`(?m)^(; <<>>|;; WHEN|;; Query time|k\.\t).*\n|id: \d+`)
		const key = " -y hmac-sha256:k:" + secret
		for _, line := range []string{
			"www.test", "@198.51.100.1 alias.test AAAA +dnssec", "-t mx test +norecurse +tcp", "no.test +dnssec", "x.plain.test",
			"-x 192.0.2.1", "+short alias.test +dnssec", "big.test +short", "other.example", "www.test" + key,
			"test AXFR +noall +answer" + key, "test DNSKEY +noall +answer +question", "_ipp._tcp.test PTR +noedns",
		} {
			theirs := client.Run("dig", append(strings.Fields(line), "+nocookie")...).Stdout
			ours := client.Run("hail", append([]string{"dig"}, strings.Fields(line)...)...).Stdout
			if diff := cmp.Diff(varying.ReplaceAllString(theirs, ""), varying.ReplaceAllString(ours, "")); diff != "" || ours == "" {
				t.Errorf("%s (-dig +hail):\n%s", line, diff)
			}
		}
		want(t, client, "hail dig test AXFR"+key, 0, ";; XFR size: ")
		want(t, client, "hail dig test AXFR", 1, "; Transfer failed.")
		want(t, client, "hail dig no.test", 1, "NXDOMAIN")
		want(t, client, "hail dig www.test -p 54 +tries=1", 1, "198.51.100.1#54: connection refused")
		want(t, client, "hail dig +nosuch", 2, "unknown option")
	})
}

func TestDigThroughUnbound(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		server, recursive, client := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		startKnot(t, l, server, knotZone{"test", assorted + manyAddresses() + "dns A 198.51.100.2\n", ""})
		certificate, key := makeCertificate(t)
		startUnbound(t, l, recursive, "edns-tcp-keepalive: yes\nedns-tcp-keepalive-timeout: 30000\n"+
			"interface: 198.51.100.2@853\ntls-service-pem: "+certificate+"\ntls-service-key: "+key)
		useServers(t, client, "nameserver 198.51.100.2\nsearch test\n")

		want(t, client, "hail dig alias +search +short", 0, "www.test.\n192.0.2.1\n")
		want(t, client, "hail dig big.test", 0, "Truncated, retrying in TCP mode")
		want(t, client, "hail dig www.test +tcp +keepalive", 0, "; TCP KEEPALIVE: 30.0 secs")
		want(t, client, "hail dig www.test +tls", 0, "198.51.100.2#853(198.51.100.2) (TLS)")
		want(t, client, "hail dig @dns.test www.test +short +tls-ca="+certificate, 0, "192.0.2.1")
		want(t, client, "hail dig www.test +tries=1 +tls-hostname=other.test +tls-ca="+certificate, 1, "not other.test")
	})
}

// signedZone starts Knot on a zone that it signs, and returns a file with the zone's key.
func signedZone(t *testing.T, l *lab.Lab, server *lab.Host, policy string) (anchor string) {
	t.Helper()
	startKnot(t, l, server, knotZone{"test", assorted, policy}, knotZone{"plain.test", apex + "www A 192.0.2.2\n", ""})
	return l.File("anchor", server.Output("dig", "@198.51.100.1", "+noall", "+answer", "test", "DNSKEY"))
}

// serveTampered copies the signed zone to a second Knot, with one address changed, one signature gone and one name gone.
func serveTampered(t *testing.T, l *lab.Lab, liar *lab.Host) {
	t.Helper()
	zone := liar.Output("dig", "@198.51.100.1", "+noall", "+answer", "-y", "hmac-sha256:k:"+secret, "test", "AXFR")
	zone = regexp.MustCompile(`(?m)^(k\.|alias\.test\.|test\..*RRSIG\sMX)\s.*\n`).ReplaceAllString(zone, "")
	startKnot(t, l, liar, knotZone{"test", strings.NewReplacer("192.0.2.1\n", "203.0.113.66\n", "'", `\039`).Replace(zone), ""})
}

func TestValidationOfAZoneThatKnotSigns(t *testing.T) {
	for _, policy := range []string{"nsec", "nsec3"} {
		t.Run(policy, func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) {
				server, recursive, liar, client := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
				dig := "hail dig +anchor=" + signedZone(t, l, server, policy)
				startUnbound(t, l, recursive, "")
				for _, question := range []string{"www.test", "alias.test AAAA", "www.test MX", "x.y.wild.test TXT", "x.wild.test", "_tcp.test", "plain.test DS"} {
					want(t, client, dig+" @198.51.100.2 "+question, 0, ";; DNSSEC: secure\n")
				}
				want(t, client, dig+" @198.51.100.2 no.test --json", 1, `"dnssec":"secure"`)
				want(t, client, dig+" @198.51.100.2 www.plain.test", 0, ";; DNSSEC: insecure (plain.test. is an unsigned zone)")
				want(t, client, "hail dig +validate @198.51.100.2 www.test", 1, ";; DNSSEC: indeterminate (cannot validate: . DNSKEY")

				serveTampered(t, l, liar)
				want(t, client, dig+" @198.51.100.3 www.test AAAA", 0, ";; DNSSEC: secure\n")
				want(t, client, dig+" @198.51.100.3 www.test", 1, "bogus (www.test. A: the signature by key")
				want(t, client, dig+" @198.51.100.3 test MX", 1, "bogus (test. MX has no signature")
				want(t, client, dig+" @198.51.100.3 alias.test", 1, "bogus (no proof that alias.test. ")
			})
		})
	}
}
