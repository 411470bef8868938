package gateway

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hail/hail/internal/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

// site is a lab of several links, each a bridge.
type site struct {
	*lab.Lab
	t       *testing.T
	bridges []string
	ports   int
}

func inSite(t *testing.T, peers []string, body func(*site)) {
	t.Helper()
	lab.Need(t, append(peers, "dig", "getent")...)
	lab.Run(t, func(l *lab.Lab) { body(&site{Lab: l, t: t}) })
}

func (s *site) bridge(name string) string {
	if !slices.Contains(s.bridges, name) {
		s.bridges = append(s.bridges, name)
		s.IP("link add "+name+" type bridge mcast_snooping 0", "link set "+name+" up")
	}
	return name
}

// host adds one whose eth0 is on a link, with just this IPv4 address, and whose C library asks only DNS.
func (s *site) host(link string, families lab.Families, address string) *lab.Host {
	s.t.Helper()
	h := s.Host(families)
	s.IP("link set " + h.Port + " master " + s.bridge(link))
	h.IP(fmt.Sprintf("addr del %v/24 dev eth0", h.IPv4), "addr add "+address+" dev eth0")
	h.Shell(fmt.Sprintf("mount --bind '%s' /etc/nsswitch.conf", s.File("nsswitch.conf", "passwd: files\ngroup: files\nhosts: dns\n")))
	return h
}

// plug gives a host one more interface.
func (s *site) plug(h *lab.Host, name, link, address string) {
	s.t.Helper()
	s.ports++
	s.IP(fmt.Sprintf("link add x%d type veth peer name %s netns %d", s.ports, name, h.PID), fmt.Sprintf("link set x%d master %s up", s.ports, s.bridge(link)))
	h.IP("addr add "+address+" dev "+name, "link set "+name+" up")
}

func route(h *lab.Host) { h.Shell("echo 1 >/proc/sys/net/ipv4/ip_forward") }

func (s *site) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) resolveThrough(h *lab.Host, conf string) {
	s.t.Helper()
	s.check(os.WriteFile(h.ResolvConf, []byte("nameserver "+conf+"\n"), 0o644))
}

// recipe returns the first block of a kind under a heading of the manual.
func (s *site) recipe(heading, kind string) string {
	s.t.Helper()
	page, err := os.ReadFile(filepath.Join(lab.ModuleRoot(s.t), "docs", "links.md"))
	s.check(err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	_, rest, found := strings.Cut(section, "```"+kind+"\n")
	if !found {
		s.t.Fatalf("the manual has no %s under %q", kind, heading)
	}
	block, _, _ := strings.Cut(rest, "```")
	return block
}

// startDaemon returns once the daemon listens, and uses the interfaces named.
func startDaemon(h *lab.Host, config string, interfaces []string, args ...string) *lab.Process {
	daemon := h.Start("hail", append([]string{"daemon", "--state-dir", "/run/hail", "--config", config}, args...)...)
	daemon.Stderr.Await("msg=listening")
	for _, name := range interfaces {
		daemon.Stderr.Await(`msg="using interface" interface=` + name + " ")
	}
	return daemon
}

// startPrinter has Avahi publish printer.local and Lab Printer.
func startPrinter(h *lab.Host) {
	h.StartAvahi("printer")
	publish(h, "Lab Printer").Stderr.Await("^Established")
}

func publish(h *lab.Host, instance string) *lab.Process {
	return h.Start("avahi-publish", "-s", instance, "_ipp._tcp", "631", "rp=queue")
}

// startKnot serves zones, by their names.
func (s *site) startKnot(h *lab.Host, zones map[string]string) {
	s.t.Helper()
	conf := fmt.Sprintf("server:\n  listen: 0.0.0.0@53\n  rundir: /run\n  udp-workers: 1\n  tcp-workers: 1\ndatabase:\n  storage: %s\nzone:\n", s.t.TempDir())
	for name, records := range zones {
		const apex = "$TTL 300\n@ SOA ns.example.org. admin 1 3600 900 86400 60\n@ NS ns.example.org.\n"
		conf += fmt.Sprintf("  - domain: %s\n    file: %s\n", name, s.File("zone", apex+records))
	}
	knot := h.Start("knotd", "-c", s.File("knot.conf", conf))
	for name := range zones {
		knot.Stdout.Await(`\[` + name + `\.\] loaded`)
	}
	knot.Stdout.Await("server started")
}

// startUnbound leaves all that concerns resolving as it is by default, but for validation.
func (s *site) startUnbound(h *lab.Host, address, more string) {
	s.t.Helper()
	unbound := h.Start("unbound", "-d", "-c", s.File("unbound.conf", fmt.Sprintf(`server:
  interface: %s
  access-control: 10.0.0.0/8 allow
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  module-config: "iterator"
%s`, address, more)))
	unbound.Stderr.Expect("start of service")
}

func (s *site) dial(h *lab.Host, from net.Addr, network, address string) (conn net.Conn) {
	s.t.Helper()
	h.InNetwork(func() (err error) {
		conn, err = (&net.Dialer{LocalAddr: from, Timeout: lab.Patience}).Dial(network, address)
		return err
	})
	return conn
}

// run returns all that a command prints, with its blanks tidied.
func run(h *lab.Host, command string) string {
	result := h.Run("sh", "-c", command)
	return strings.Join(strings.Fields(result.Stdout+result.Stderr), " ")
}

// want runs a command once, and looks for texts in what it prints.
func (s *site) want(h *lab.Host, command string, texts ...string) string {
	s.t.Helper()
	got := run(h, command)
	for _, text := range texts {
		if !strings.Contains(got, text) {
			s.t.Errorf("%s: no %q in\n%s", command, text, got)
		}
	}
	return got
}

// await is want for a list or a first look-up, whose timing on a loaded machine may leave something to the next try.
func (s *site) await(h *lab.Host, command string, texts ...string) {
	s.t.Helper()
	lab.Eventually(s.t, fmt.Sprintf("%s prints %q", command, texts), func() bool {
		got := run(h, command)
		lacks := slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(got, text) })
		if lacks {
			s.t.Logf("%s: %s", command, got)
		}
		return !lacks
	})
}
