package limits

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

const (
	// usualCap is in MiB of resident memory.
	usualCap = 96
	// mostLogLines is what a whole flood may add to the log.
	mostLogLines = 30
)

var (
	hostName = wire.MustParseName("victim.local")
	webName  = wire.MustParseName("Web._http._tcp.local")
)

// capped starts hail so that it dies before it can harm the machine. That
// counts threads' stacks, used or not, so the real cap is checked with each honest question.
func capped(h *lab.Host, args ...string) *lab.Process {
	return h.Start("prlimit", append([]string{"--data=1073741824", "hail"}, args...)...)
}

func run(t *testing.T, body func(*lab.Lab)) {
	t.Helper()
	lab.Need(t, "prlimit")
	lab.Run(t, body)
}

// siege is a process under test, and an honest neighbour's socket.
type siege struct {
	t       *testing.T
	host    *lab.Host
	process *lab.Process
	honest  *net.UDPConn
	server  netip.AddrPort
	asked   uint16
	logged  int
	// mebibytes is the cap on the process's memory.
	mebibytes int
}

// besiegeDaemon returns once the daemon has won its names.
func besiegeDaemon(t *testing.T, l *lab.Lab, mebibytes int, config string) *siege {
	s := &siege{t: t, host: l.Host(lab.IPv4Only), mebibytes: mebibytes}
	s.host.IP("route add default dev eth0")
	config += "\n[[service]]\nname = 'Web'\ntype = 'http'\nport = 80\n"
	s.process = capped(s.host, "daemon", "--hostname", "victim", "--state-dir", t.TempDir(), "--config", l.File("hail.toml", config))
	s.process.Stderr.Await("service established")
	s.honest, s.server = listen(t, l.Host(lab.IPv4Only), "0.0.0.0:0"), netip.AddrPortFrom(s.host.IPv4, link.Port)
	s.logged = strings.Count(s.process.Stderr.String(), "\n")
	return s
}

func listen(t *testing.T, h *lab.Host, address string) (conn *net.UDPConn) {
	h.InNetwork(func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
		return err
	})
	t.Cleanup(func() { conn.Close() })
	return conn
}

func question(name wire.Name, kind wire.Type) []wire.Question {
	return []wire.Question{{Name: name, Type: kind, Class: wire.ClassIN}}
}

func encode(m wire.Message) []byte {
	packet, _ := m.Append(nil, wire.Multicast) // none comes near 64 KiB
	return packet
}

func send(t *testing.T, conn *net.UDPConn, to netip.AddrPort, m wire.Message) {
	t.Helper()
	if _, err := conn.WriteToUDPAddrPort(encode(m), to); err != nil {
		t.Fatal(err)
	}
}

func receive(t *testing.T, conn *net.UDPConn) *wire.Message {
	t.Helper()
	packet := make([]byte, link.MaxPacket)
	_ = conn.SetReadDeadline(time.Now().Add(lab.Patience)) // the read will fail if this did
	size, err := conn.Read(packet)
	if err != nil {
		t.Fatalf("no answer came: %v", err)
	}
	m, err := wire.Parse(packet[:size], wire.Multicast)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// wantAnswer asks just once, so a question that is dropped fails the test.
func (s *siege) wantAnswer() {
	s.t.Helper()
	s.asked++
	send(s.t, s.honest, s.server, wire.Message{ID: s.asked, Questions: question(webName, wire.TypeSRV)})
	if m := receive(s.t, s.honest); m.ID != s.asked || len(m.Answers) != 1 || m.Answers[0].Data != (wire.SRV{Port: 80, Target: hostName}).Data() {
		s.t.Fatalf("an honest question was answered with %v", m)
	}
	if peak := s.peakMemory(); peak > s.mebibytes {
		s.t.Fatalf("it has used %d MiB, over the cap of %d", peak, s.mebibytes)
	}
}

func (s *siege) peakMemory() (mebibytes int) {
	status, readErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.PID()))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		s.t.Fatalf("cannot read its memory: %v", cmp.Or(readErr, err))
	}
	return kibibytes >> 10
}

// flood multicasts packets from a third host, from so many of its addresses in turn. An honest question
// after every few keeps the kernel from dropping any, so the daemon has to deal with them all.
func (s *siege) flood(l *lab.Lab, packets, senders int, packet func(i int) []byte) {
	s.t.Helper()
	attacker := l.Host(lab.IPv4Only)
	attacker.IP("addr add 169.254.0.1/16 dev lo") // which gives it every address in the prefix
	conn := ipv4.NewPacketConn(listen(s.t, attacker, "0.0.0.0:5353"))
	var eth0 *net.Interface
	attacker.InNetwork(func() (err error) {
		eth0, err = net.InterfaceByName("eth0")
		return err
	})
	for i := range packets {
		from := net.IPv4(169, 254, byte(1+i%senders/250), byte(1+i%senders%250))
		if _, err := conn.WriteTo(packet(i), &ipv4.ControlMessage{Src: from, IfIndex: eth0.Index}, net.UDPAddrFromAddrPort(link.IPv4.Group())); err != nil {
			s.t.Fatal(err)
		}
		if i%32 == 31 {
			s.wantAnswer()
		}
	}
}

// lift checks that the process is sound and said little, and returns what it said.
func (s *siege) lift() (log string) {
	s.t.Helper()
	s.wantAnswer()
	s.t.Logf("its peak was %d MiB", s.peakMemory())
	result := s.process.Stop()
	if lines := strings.Count(result.Stderr, "\n") - s.logged; result.Status != 0 || lines > mostLogLines {
		s.t.Errorf("it exited with %d, having logged %d lines", result.Status, lines)
	}
	return result.Stderr
}

func wantInLog(t *testing.T, log, text string) {
	t.Helper()
	if !strings.Contains(log, text) {
		t.Errorf("the log does not say %q", text)
	}
}
