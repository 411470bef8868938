package daemon

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver"
)

func TestTheGatewayManualsExample(t *testing.T) {
	_, rest, _ := strings.Cut(read(t, "../../docs/gateway.md"), "## Settings\n\n```toml\n")
	example, _, _ := strings.Cut(rest, "```")
	example, tls, _ := strings.Cut(example, "[gateway.tls]")
	cfg, err := parse(t, example)
	if err != nil {
		t.Fatal(err)
	}
	g := cfg.gateway
	const want = `[{invalid IP 53}] [10.8.0.0/24] gw2.example.org. hostmaster.example.org. ` +
		`[Floor\0322.example.org. 2.0.10.in-addr.arpa. 0.0.0.0.2.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa. floor2.example.org.] [10.0.0.53/32]`
	if got := fmt.Sprint(g.Listen, g.Allow, g.Name, g.Contact, g.Links[0].Zones(), g.Links[0].Allow); got != want {
		t.Errorf("read as\n%s\nwant\n%s", got, want)
	}
	if _, err := parse(t, example+"[gateway.tls]"+tls); err == nil || !strings.Contains(err.Error(), "gw2.crt") {
		t.Errorf("without the certificate: %v", err)
	}
}

func TestTheGatewayIsOffAndClosedByDefault(t *testing.T) {
	cfg, _ := parse(t, "")
	if g := cfg.gateway; len(g.Listen)+len(g.ListenTLS)+len(g.Allow) > 0 || g.KeepUnusable || g.NoAttached || g.NoForwarding {
		t.Errorf("the defaults are %+v", g)
	}
	cfg, err := parse(t, "[gateway]\nallow_attached = false\nforward = false\nsuppress_unusable = false\nwait = '3s'\nquery_rate = 50\n"+
		"contact = 'it.desk@example.org'\nallow = ['10.0.0.0/8', 'fc00::/7', ' 192.0.2.1 ']")
	if err != nil {
		t.Fatal(err)
	}
	if g := cfg.gateway; !g.KeepUnusable || !g.NoAttached || !g.NoForwarding || g.Wait != 3*time.Second || g.QueryRate != 50 ||
		g.Contact.String() != `it\.desk.example.org.` || len(g.Allow) != 3 {
		t.Errorf("read as %+v", g)
	}
}

func TestReverseZonesOfANetwork(t *testing.T) {
	for text, want := range map[string]string{
		"10.2.0.0/16":          "[2.10.in-addr.arpa.]",
		"10.2.4.0/23":          "[4.2.10.in-addr.arpa. 5.2.10.in-addr.arpa.]",
		"2.0.192.IN-ADDR.ARPA": "[2.0.192.IN-ADDR.ARPA.]",
		"2001:db8::/32":        "[8.b.d.0.1.0.0.2.ip6.arpa.]",
		"2001:db8::/31":        "[8.b.d.0.1.0.0.2.ip6.arpa. 9.b.d.0.1.0.0.2.ip6.arpa.]",
		"2001:db8:2000::/35":   "[2.8.b.d.0.1.0.0.2.ip6.arpa. 3.8.b.d.0.1.0.0.2.ip6.arpa.]",
	} {
		var zones reverseZones
		if err := zones.UnmarshalText([]byte(text)); err != nil || fmt.Sprint(zones.value) != want {
			t.Errorf("%s gives %v, %v", text, zones.value, err)
		}
	}
}

func TestEachFaultOfTheGatewayIsNamed(t *testing.T) {
	const named, link = "name = 'gw.test'\n", "[[gateway.link]]\ninterface = 'eth0'\ndomain = 'a.test'\n"
	for text, want := range map[string]string{
		"listen = ['localhost']":                            `:2: "localhost" is not an address and port`,
		"listen = ':53'":                                    ":2: a list is needed here, in square brackets",
		"listen = ['224.0.0.251:53']":                       `:2: "224.0.0.251:53" is a multicast address`,
		"allow = ['0.0.0.0/0']":                             `:2: "0.0.0.0/0" would make the gateway an open resolver`,
		"allow = ['128.0.0.0/1']":                           `:2: "128.0.0.0/1" would make`,
		"allow = ['::/0']":                                  `:2: "::/0" would make`,
		"allow = ['2000::/3']":                              `:2: "2000::/3" would make`,
		"allow = ['10.0.0.1/8']":                            `:2: "10.0.0.1/8" is ambiguous`,
		"wait = '1h'":                                       `:2: "1h" is not from 500ms to 30s`,
		"query_rate = 0":                                    ":2: 0 is not a whole number",
		"contact = '@example.org'":                          `:2: "@example.org" is not a mailbox`,
		"tls.listen = [':853']":                             ": gateway.tls needs listen, certificate and key",
		link:                                                ": a [[gateway.link]] needs gateway.name",
		"name = 'gw.a.test'\n" + link:                       ": the name server gw.a.test. lies within a.test.",
		named + link + "other_proxies = ['A.test']":         ": the name server A.test. lies within",
		named + link + "reverse = ['192.0.2.0/25']":         `:6: "192.0.2.0/25" has no reverse zone of its own`,
		named + link + "reverse = ['in-addr.arpa']":         `:6: "in-addr.arpa" is not an address`,
		named + link + "host_domain = '1.in-addr.arpa'":     ":3: a reverse zone belongs in reverse",
		named + link + link:                                 ":6: eth0 has a domain already",
		named + link + strings.Replace(link, "0", "1", 1):   ":6: a.test. is eth0's zone already",
		named + strings.Replace(link, "0", "*", 1):          `:4: "eth*" is not the name of one interface`,
		named + strings.Replace(link, "a.test", "local", 1): `:5: "local" is not a unicast domain`,
		named + "[[gateway.link]]\ninterface = 'eth0'":      ":3: a link needs an interface and a domain",
	} {
		if _, err := parse(t, "[gateway]\n"+text); err == nil || !strings.Contains(err.Error(), "hail.toml"+want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestTheGatewayKeepsOffTheLinksPort(t *testing.T) {
	for text, refused := range map[string]bool{
		":5353": true, "0.0.0.0:5353": true, "[::]:5353": true, "192.0.2.1:5353": true,
		"127.0.0.1:5353": false, "[::1]:5353": false, ":5354": false,
	} {
		fromFile, err := parse(t, "[gateway]\nlisten = ['"+text+"']")
		if err != nil {
			t.Fatal(err)
		}
		fromFlag, _ := parse(t, "")
		for cfg, flag := range map[*config][]dnsserver.Address{fromFile: nil, fromFlag: fromFile.gateway.Listen} {
			d := daemon{options: Options{Gateway: flag}}
			if err := d.completeGateway(cfg); (err != nil) != refused || refused && !strings.Contains(err.Error(), "Multicast DNS") {
				t.Errorf("%s gives %v", text, err)
			}
		}
	}
}
