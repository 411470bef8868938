package resolver_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/wire"
)

func TestTheSearchListAndNDots(t *testing.T) {
	server := serving("db.b.test. A 198.51.100.1", "x.y. A 198.51.100.2", "x.y.a.test. A 198.51.100.3",
		"six.a.test. AAAA 2001:db8::1", "six.b.test. A 203.0.113.66", "mail.a.test. MX 1 a.", "mail.b.test. A 198.51.100.4")
	broken := func(q *memnet.Query) bool { return q.Questions[0].Name.String() == "broken.a.test." }
	bubble(t, resolver.Config{CacheBytes: -1}, []memnet.Server{split(broken, replying(wire.RCodeServFail, asIs), server)}, func(r *rig) {
		r.write(r.config.ResolvConf, "nameserver 192.0.2.1\ndomain old.test\nsearch a.test b.test")
		r.want("db", "198.51.100.1", 0)
		r.want("db.", "NXDOMAIN", 0)
		r.want("x.y", "198.51.100.2", 0)
		r.wantHeard("1:db.a.test. 1:db.b.test. 1:db. 1:x.y.")
		r.want("none", "NXDOMAIN", 0)
		r.want("broken", "SERVFAIL", 0)
		r.wantHeard("1:none.a.test. 1:none.b.test. 1:none. 1:broken.a.test.")
		r.want("six", "NODATA", 0) // its A and AAAA must be one host's
		r.want("mail", "198.51.100.4", 0)

		r.write(r.config.ResolvConf, "nameserver 192.0.2.1\nsearch a.test\noptions ndots:2")
		r.want("x.y", "198.51.100.3", 0)
	})
}

func TestASearchGoesPastWhatTheServerRefuses(t *testing.T) {
	inZone := func(q *memnet.Query) bool { return q.Questions[0].Name.Within(wire.MustParseName("test")) }
	server := split(inZone, serving("db.lab.test. A 198.51.100.1"), replying(wire.RCodeRefused, asIs))
	bubble(t, resolver.Config{}, []memnet.Server{server}, func(r *rig) {
		r.write(r.config.ResolvConf, "nameserver 192.0.2.1\nsearch other test")
		r.want("db.lab", "198.51.100.1", 0)
		r.want("none", "NXDOMAIN", 0)
		r.write(r.config.ResolvConf, "nameserver 192.0.2.1\nsearch other")
		r.want("db", "REFUSED", 0)
	})
}

func TestAliasesAreFollowed(t *testing.T) {
	server := serving("a.test. CNAME b.test.", "b.test. CNAME c.test.", "c.test. A 198.51.100.1", "gone.test. CNAME no.test.", "loop.test. CNAME loop.test.")
	bubble(t, resolver.Config{}, []memnet.Server{server}, func(r *rig) {
		r.want("a.test.", "b.test. c.test. 198.51.100.1", 0)
		r.want("a.test. CNAME", "b.test.", 0)
		r.want("gone.test.", "no.test. NXDOMAIN", 0)
		r.want("loop.test.", "loop, or number more than 16", 0)
	})
}

func TestLinkLocalNamesReachNoServer(t *testing.T) {
	alias := replying(0, func(m *wire.Message) {
		m.Answers = records("www.test. CNAME printer.local.", "printer.local. A 203.0.113.66")
	})
	isWWW := func(q *memnet.Query) bool { return q.Questions[0].Name.String() == "www.test." }
	config := resolver.Config{UnicastSuffixes: []wire.Name{wire.MustParseName("corp.local")}}
	bubble(t, config, []memnet.Server{split(isWWW, alias, serving())}, func(r *rig) {
		r.write(r.config.ResolvConf, "nameserver 192.0.2.1\nsearch local cluster.local arpa")
		for _, name := range []string{"local.", "printer.LOCAL.", "printer.local", "xcorp.local.", "1.0.254.169.in-addr.arpa.", "0.b.e.f.ip6.arpa."} {
			r.want(name, resolver.ErrMulticastName.Error(), 0)
		}
		r.wantHeard("")
		r.want("www.test.", "printer.local. multicast", 0)
		for _, name := range []string{"dc.corp.local.", "svc.cluster.local.", "1.0.253.169.in-addr.arpa.", "c.e.f.ip6.arpa.", "db"} {
			r.want(name, "NXDOMAIN", 0)
		}
		r.wantHeard("1:www.test. 1:dc.corp.local. 1:svc.cluster.local. 1:1.0.253.169.in-addr.arpa. 1:c.e.f.ip6.arpa. 1:db.cluster.local. 1:db.arpa. 1:db.")
	})
}

func TestTheHostsFileComesFirstAndIsReadAgain(t *testing.T) {
	bubble(t, resolver.Config{}, []memnet.Server{honest}, func(r *rig) {
		r.write(r.config.Hosts, "192.0.2.7 www.test web # old.test\n192.0.2.8 WWW.test\n192.0.2.7 www.test other\n")
		r.want("www.test.", "192.0.2.7 192.0.2.8", 0)
		r.want("web", "192.0.2.7", 0)
		r.want("www.test. AAAA", "NODATA", 0)
		r.want("7.2.0.192.in-addr.arpa. PTR", "www.test.", 0)
		r.want("a.localhost. AAAA", "::1", 0)
		r.want("localhost. MX", "NODATA", 0)
		r.wantHeard("")
		r.want("old.test.", "NXDOMAIN", 0)
		if err := os.Remove(r.config.Hosts); err != nil {
			t.Fatal(err)
		}
		r.want("www.test.", "198.51.100.1", 0)
	})
}

func TestFilesReadTheSameHoweverTheyAreSaved(t *testing.T) {
	inUTF16 := func(text string) string {
		encoded := []byte{0xff, 0xfe}
		for _, unit := range utf16.Encode([]rune(text)) {
			encoded = append(encoded, byte(unit), byte(unit>>8))
		}
		return string(encoded)
	}
	for name, save := range map[string]func(string) string{
		"clean":    func(s string) string { return s },
		"capitals": strings.ToUpper,
		"UTF-16":   inUTF16,
		"Windows":  func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
		"Latin-1":  func(s string) string { return "# caf\xe9\n" + s },
		"spaced":   strings.NewReplacer(" ", "\t\u00a0", "\n", " \n\n  ").Replace,
	} {
		bubble(t, resolver.Config{}, nil, func(r *rig) {
			r.write(r.config.ResolvConf, save("nameserver 192.0.2.1 ; a\nnameserver 2001:db8::1\nsearch a.test b.test.\noptions ndots:99 timeout:1 attempts:4 rotate edns0"))
			r.write(r.config.Hosts, save("2001:db8::7 web\n"))
			const want = "{[192.0.2.1:53 [2001:db8::1]:53] [a.test. b.test.] 15 1s 4 true}"
			if got := strings.ToLower(fmt.Sprint(r.Settings())); got != want {
				t.Errorf("%s: %s", name, got)
			}
			r.want("web AAAA", "2001:db8::7", 0)
		})
	}
}

func TestBadLinesAreSkippedAndNamed(t *testing.T) {
	var log bytes.Buffer
	bubble(t, resolver.Config{Log: slog.New(slog.NewTextHandler(&log, nil))}, []memnet.Server{honest}, func(r *rig) {
		r.write(r.config.ResolvConf, "nameserver dns.test\nnamserver 192.0.2.9\noptions ndots:x\nnameserver 192.0.2.1")
		r.write(r.config.Hosts, "www.test 192.0.2.7\n192.0.2.7 caf\xe9")
		r.want("www.test.", "198.51.100.1", 0)
		r.want("www.test.", "198.51.100.1", 0)
	})
	for _, want := range []string{"conf:1: nameserver", "conf:2: unknown keyword", "conf:3: option", "hosts:1: want an IP address", "not UTF-8"} {
		if strings.Count(log.String(), want) != 1 {
			t.Errorf("want %q once in\n%s", want, &log)
		}
	}
}
