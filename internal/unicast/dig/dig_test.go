package dig_test

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/unicast/dig"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

var records = rrtext.MustParse

func answering(lines ...string) memnet.Server {
	return func(q *memnet.Query) {
		reply := q.Response(wire.RCodeNoError)
		reply.Answers = records(lines...)
		q.Reply(reply)
	}
}

// link has two printers, of which one speaks twice, and a stray packet.
type link struct{ received chan dig.Datagram }

func (l link) Received() <-chan dig.Datagram { return l.received }
func (link) Close()                          {}

func (l link) Send(packet []byte, group netip.Addr) error {
	m, _ := wire.Parse(packet, wire.Multicast)
	if m.Flags = wire.FlagQR | wire.FlagAA; group.Is6() || m.Questions[0].Type != wire.TypePTR {
		return nil
	}
	for _, from := range []string{"198.51.100.1:5353", "198.51.100.2:5353", "198.51.100.2:5353", "198.51.100.3:53"} {
		m.Answers = records("_ipp._tcp.local. 10 PTR P" + from[11:12] + "._ipp._tcp.local.")
		reply, _ := m.Append(nil, wire.Multicast)
		l.received <- dig.Datagram{Packet: reply, From: netip.MustParseAddrPort(from)}
	}
	return nil
}

var varying = regexp.MustCompile(`(id": ?|id: |"id":)\d+|(WHEN: ).*`)

// run returns all that is printed, then the error, then the time taken if there was any.
func run(t *testing.T, line string, server memnet.Server) (printed string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		start, system := time.Now(), netip.MustParseAddrPort("192.0.2.1:53")
		options, err := dig.Parse(strings.Fields(line))
		if err == nil {
			err = dig.Run(t.Context(), options, dig.World{
				Stdout: &out, Stderr: &out, Link: func([]string) (dig.Link, error) { return link{make(chan dig.Datagram, 9)}, nil },
				Resolver: resolver.Config{
					Servers: []transport.Server{{Addr: system}}, Search: []wire.Name{wire.MustParseName("test")}, Anchors: dnssec.RootAnchors(),
					Dial: memnet.Network{system: server, netip.MustParseAddrPort("192.0.2.2:5300"): server}.Dial,
				},
			})
		}
		if err != nil {
			fmt.Fprint(&out, "error: ", err)
		}
		if took := time.Since(start); took > 0 {
			fmt.Fprint(&out, " after ", took)
		}
		printed = varying.ReplaceAllString(out.String(), "$1$2…")
	})
	return printed
}

func TestTheOutputIsDigs(t *testing.T) {
	got := run(t, "@192.0.2.1 www.test +dnssec +tcp", func(q *memnet.Query) {
		reply := q.Response(wire.RCodeNoError)
		reply.Answers = records("www.test. 300 A 198.51.100.1", `a-name-too-long-for-its-column.test. TXT "\027[2J"`)
		reply.Authority = records("test. DS 1 13 2 " + strings.Repeat("ab", 32))
		reply.SetEDNS(wire.EDNS{UDPSize: 1232, DO: true, Options: wire.Options("").With(wire.OptionKeepalive, "\x01\x2c").With(wire.OptionExtendedError, "\x00\x03\x1b")})
		q.Reply(reply)
	})
	const want = `
; <<>> hail dig <<>> @192.0.2.1 www.test +dnssec +tcp
; (1 server found)
;; global options: +cmd
;; Got answer:
;; ->>HEADER<<- opcode: QUERY, status: NOERROR, id: …
;; flags: qr rd ra; QUERY: 1, ANSWER: 2, AUTHORITY: 1, ADDITIONAL: 1

;; OPT PSEUDOSECTION:
; EDNS: version: 0, flags: do; udp: 1232
; TCP KEEPALIVE: 30.0 secs
; EDE: 3 (Stale Answer): (\027)
;; QUESTION SECTION:
;www.test.			IN	A

;; ANSWER SECTION:
www.test.		300	IN	A	198.51.100.1
a-name-too-long-for-its-column.test. 3600 IN TXT "\027[2J"

;; AUTHORITY SECTION:
test.			3600	IN	DS	1 13 2 ABABABABABABABABABABABABABABABABABABABABABABABABABABABAB ABABABAB

;; Query time: 0 msec
;; SERVER: 192.0.2.1#53(192.0.2.1) (TCP)
;; WHEN: …
;; MSG SIZE  rcvd: 162

`
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestOptionsShapeTheQuery(t *testing.T) {
	mirror := func(q *memnet.Query) {
		edns, hasEDNS := q.EDNS()
		text := fmt.Sprint(rrtext.Question(q.Questions[0]), q.Flags.Names(), map[bool]string{true: " tcp"}[q.Conn.Stream],
			map[bool]string{true: " do"}[edns.DO], map[bool]string{false: " plain"}[hasEDNS], fmt.Sprintf("%x", edns.Options))
		answering(`. TXT "` + text + `"`)(q)
	}
	for line, want := range map[string]string{
		"":                                   ". IN NS[RD AD]",
		"mx a.test":                          "a.test. IN MX[RD AD]",
		"a.test CH txt +norec +noad +cd":     "a.test. CH TXT[CD]",
		"-t TYPE99 -q ns @192.0.2.2 -p5300":  "ns. IN SPF[RD AD]",
		"-x 192.0.2.7 +noedns":               "7.2.0.192.in-addr.arpa. IN PTR[RD AD] plain",
		"www +search +dnssec":                "www.test. IN A[RD AD] do",
		"a.test +keepalive":                  "a.test. IN A[RD AD]",
		"a.test +keepalive +TCP":             "a.test. IN A[RD AD] tcp000b0000",
		"printer.local @192.0.2.1 +nocookie": "printer.local. IN A[RD AD]",
	} {
		if got := run(t, line+" +short", mirror); got != `"`+want+"\"\n" {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func TestOutcomes(t *testing.T) {
	const soa, a = "test. SOA a. b. 1 1 1 1 1", "www.test. A 198.51.100.1"
	www := answering(a)
	failing := func(rcode wire.RCode) memnet.Server { return func(q *memnet.Query) { q.Reply(q.Response(rcode)) } }
	truncating := func(q *memnet.Query) {
		if q.Conn.Stream {
			www(q)
		} else {
			q.Reply(memnet.Truncate(q.Response(0)))
		}
	}
	signing := func(q *memnet.Query) {
		key := &tsig.Key{Name: wire.MustParseName("k"), Algorithm: tsig.SHA256, Secret: []byte("secret")}
		session, err := tsig.NewKeyring(key).Accept(q.Packet, q.Message, time.Now())
		reply := q.Response(map[bool]wire.RCode{true: wire.RCodeNotAuth}[err != nil])
		reply.Answers = records(a)
		packet, _ := reply.Append(nil, wire.Unicast)
		q.Conn.Send(session.Sign(packet, 0, time.Now()))
	}
	for _, c := range []struct {
		line   string
		server memnet.Server
		want   string
	}{
		{"www.test +noall +answer", www, "www.test.\t\t3600\tIN\tA\t198.51.100.1\n"},
		{"www.test --json", www, `{"server":"192.0.2.1:53","protocol":"udp","id":…,"status":"NOERROR","flags":["qr","rd","ra"],` +
			`"question":[{"name":"www.test.","class":"IN","type":"A"}],"answer":[{"name":"www.test.","class":"IN","type":"A","ttl":3600,"data":"198.51.100.1"}],` +
			`"authority":[],"additional":[],"edns":{"version":0,"udp_size":1232,"do":false,"options":[]},"time_ms":0,"size":53}` + "\n"},
		{"www.test +short", truncating, "198.51.100.1\n"},
		{"www.test +short +ignore", truncating, ""},
		{"www.test +short", failing(wire.RCodeNXDomain), "error: the reply has an error code"},
		{"www.test +short +time=2 +tries=2", func(*memnet.Query) {},
			strings.Repeat(";; communications error to 192.0.2.1#53: timed out\n", 2) + "error: no servers could be reached after 4s"},
		{"www.test +short +validate", www, "error: DNSSEC: bogus (. should be signed, but has no DNSKEY records)"},
		{"www.test +short -y k:c2VjcmV0", signing, "198.51.100.1\n"},
		{"www.test +short -y hmac-sha256:k:AAAA", signing, "error: TSIG failed: NOTAUTH: the other side rejects our signature: BADSIG: the secrets differ"},
		{"www.test +noall +cmd -y k:c2VjcmV0", www,
			"\n; <<>> hail dig <<>> www.test +noall +cmd -y k.\n;; global options: +cmd\nerror: TSIG failed: NOERROR: the message is not signed"},
		{"test axfr +short", func(q *memnet.Query) { answering(soa, a)(q); answering(soa)(q) }, "a. b. 1 1 1 1 1\n198.51.100.1\na. b. 1 1 1 1 1\n"},
		{"test axfr +short", func(q *memnet.Query) { answering(soa)(q); q.Conn.Close() }, "a. b. 1 1 1 1 1\nerror: the transfer failed: the server closed the connection"},
		{"test axfr +short", failing(wire.RCodeRefused), "error: the transfer failed: the server answers REFUSED"},
		{"_ipp._tcp.local ptr +short", nil, "P1._ipp._tcp.local.\nP2._ipp._tcp.local.\n after 1s"},
		{"printer.local +short", nil, "error: nobody on the link answered for printer.local. after 3s"},
	} {
		if got := run(t, c.line, c.server); got != c.want {
			t.Errorf("%s\ngot  %q\nwant %q", c.line, got, c.want)
		}
	}
}

func TestEachResponderIsShownOnce(t *testing.T) {
	got := regexp.MustCompile(`SERVER: \S+`).FindAllString(run(t, "_ipp._tcp.local ptr", nil), -1)
	if diff := cmp.Diff([]string{"SERVER: 198.51.100.1#5353(198.51.100.1)", "SERVER: 198.51.100.2#5353(198.51.100.2)"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAWrongCallSaysWhatIsWrong(t *testing.T) {
	for line, want := range map[string]string{
		"+trace": "unknown option +trace", "+t": "could be +tcp or", "+time": "needs =NUMBER", "+short=1": "takes no value",
		"-p 0": "port from 1", "-p": "needs a value", "-z": "unknown flag", "-x host": "needs an IP address", "-t NOSUCH": "not a record type",
		"a.test b.test": "there is a name already", "a..b": "empty label", "test IXFR": "IXFR=SERIAL", "@a @b": "one @server",
		"-y k": "NAME:SECRET", "-y k:!": "not base64", "-y md5:k:AAAA": "unknown algorithm", "a.local +tcp": "name an @server",
	} {
		if got := run(t, line, nil); !strings.Contains(got, want) {
			t.Errorf("%s: %s", line, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("@::1 -p 53 -yk:AAAA a.test IXFR=1 +nosplit +time=1 --timeout=1s -x ::1")
	f.Fuzz(func(t *testing.T, line string) {
		if options, err := dig.Parse(strings.Split(line, " ")); (options == nil) == (err == nil) {
			t.Errorf("%v, %v", options, err)
		}
	})
}
