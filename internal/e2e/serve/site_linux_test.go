package serve

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

const (
	secret  = "c2VjcmV0LXRoYXQtb25seS10ZXN0cy1ldmVyLXVzZSE="
	keyFlag = "hmac-sha256:key:" + secret
	keyTOML = "[[key]]\nname = 'key'\nsecret = '" + secret + "'\n"

	zoneHead = "$ORIGIN site.test.\n$TTL 300\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\nns A 198.51.100.1\n"
)

// site is a host for hail, at 198.51.100.1, and one for its clients and peers, at 198.51.100.2.
type site struct {
	t            *testing.T
	server, peer *lab.Host
	dir          string
}

func inSite(t *testing.T, peers []string, body func(*site)) {
	t.Helper()
	lab.Need(t, peers...)
	lab.Run(t, func(l *lab.Lab) { body(&site{t, l.Host(lab.DualStack), l.Host(lab.DualStack), t.TempDir()}) })
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, text string) string {
	s.t.Helper()
	if err := os.WriteFile(s.path(name), []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
	return s.path(name)
}

// serve starts hail on port 53 of every address.
func (s *site) serve(args ...string) *lab.Process {
	s.t.Helper()
	hail := s.server.Start("hail", append([]string{"serve", "--listen", ":53"}, args...)...)
	hail.Stderr.Expect(`listening address=\[::\]:53`)
	return hail
}

// knot starts Knot on the peer, with more of its configuration.
func (s *site) knot(config string) *lab.Process {
	s.t.Helper()
	knot := s.peer.Start("knotd", "-c", s.write("knot.conf", fmt.Sprintf(`
server:
  listen: 198.51.100.2@53
  rundir: %[1]s
  udp-workers: 1
  tcp-workers: 1
log:
  - target: stdout
    any: info
database:
  storage: %[1]s
key:
  - id: key
    algorithm: hmac-sha256
    secret: %[2]s
acl:
  - id: keyed
    key: key
    action: [transfer, notify, update]
remote:
  - id: hail
    address: 198.51.100.1
    key: key
template:
  - id: default
    storage: %[1]s
    zonefile-sync: -1
    acl: keyed
`, s.dir, secret)+config))
	knot.Stdout.Await("server started")
	return knot
}

// dial connects from the peer.
func (s *site) dial(network, address string) *dnstest.Client {
	s.t.Helper()
	var conn net.Conn
	s.peer.InNetwork(func() (err error) {
		conn, err = net.DialTimeout(network, address, lab.Patience)
		return err
	})
	return dnstest.NewClient(s.t, conn, network)
}

// dig asks from the peer, and returns what dig prints with its blanks tidied.
func (s *site) dig(args string) string {
	s.t.Helper()
	return strings.Join(strings.Fields(s.peer.Run("dig", strings.Fields("-r +tries=1 "+args)...).Stdout), " ")
}

func (s *site) await(args, want string) {
	s.t.Helper()
	lab.Eventually(s.t, fmt.Sprintf("dig %s gives %q", args, want), func() bool { return s.dig("+short "+args) == want })
}

func (s *site) wantIn(got string, wants ...string) {
	s.t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			s.t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func (s *site) nsupdate(server, commands string, flags ...string) lab.Result {
	s.t.Helper()
	script := s.write("nsupdate", "server "+server+"\nzone site.test\n"+commands+"\nsend\n")
	return s.peer.Run("nsupdate", append(flags, script)...)
}

// addition is a signed update that adds one record.
func addition(t *testing.T, record string) []byte {
	t.Helper()
	rr, err := dns.NewRR(record)
	if err != nil {
		t.Fatal(err)
	}
	m := new(dns.Msg).SetUpdate("site.test.")
	m.Insert([]dns.RR{rr})
	packet, _, err := dns.TsigGenerate(m.SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

// signings are Knot's policies, by the name that [site.signedByKnot] takes.
const signings = `
policy:
  - id: nsec
    algorithm: ecdsap256sha256
  - id: nsec3
    algorithm: ecdsap256sha256
    nsec3: on
    nsec3-iterations: 2
    nsec3-salt-length: 4
  - id: optout
    algorithm: ecdsap256sha256
    nsec3: on
    nsec3-opt-out: on
    nsec3-salt-length: 0
`

// signedByKnot has Knot serve each ORIGIN.zone, signed as the origin's second
// label says, and returns files of what it then gives by AXFR.
func (s *site) signedByKnot(origins []string) (files []string) {
	s.t.Helper()
	config := signings + "zone:\n"
	for _, origin := range origins {
		config += "  - domain: " + origin + "\n"
		if policy := dns.SplitDomainName(origin)[1]; policy != "plain" {
			config += "    dnssec-signing: on\n    dnssec-policy: " + policy + "\n"
		}
	}
	knot := s.knot(config)
	for _, origin := range origins {
		knot.Stdout.Await(`\[` + origin + `\.\] loaded`)
		var text string
		lab.Eventually(s.t, "Knot gives "+origin, func() bool {
			text = s.peer.Run("dig", "-r", "-y", keyFlag, "@198.51.100.2", origin, "AXFR", "+noall", "+answer", "+onesoa").Stdout
			return strings.Contains(text, "SOA")
		})
		files = append(files, s.write(origin+".copy", text))
	}
	return files
}
