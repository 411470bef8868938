package soak

import (
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/hail/hail"
)

// fault harms a host, and returns what lifts the harm.
type fault struct {
	name  string
	start func(*member) (lift func())
}

var faults = []fault{
	{"packet loss", (*member).losePackets},
	{"cable pulled", (*member).pullCable},
	{"interface down", (*member).takeDown},
	{"address change", (*member).changeAddress},
	{"pause", (*member).pause},
	{"kill -9", (*member).kill},
}

// storm keeps about a third of the hosts in trouble while services come, change and go.
func (s *soak) storm() {
	lifts := map[*member]func(){}
	for start, turn := time.Now(), 0; time.Since(start) < stormTime; turn++ {
		m := s.anyMember()
		if lift := lifts[m]; lift != nil {
			lift()
			delete(lifts, m)
		} else if f := faults[s.rng.IntN(len(faults))]; len(lifts) <= s.hosts/3 && (f.name != "kill -9" || m.mortal) {
			s.counts[f.name]++
			lifts[m] = f.start(m)
		}
		if turn%2 == 0 {
			s.churn(s.anyMember())
		}
		time.Sleep(200 * time.Millisecond)
	}
	for _, lift := range lifts {
		lift()
	}
	if !s.losesGoodbyes() {
		s.calm()
		for _, m := range s.members {
			s.withdraw(m)
		}
	}
}

func (s *soak) anyMember() *member { return s.members[s.rng.IntN(len(s.members))] }

func (s *soak) churn(m *member) {
	const mostServices = 3
	switch count := len(m.services); {
	case count > 0 && s.rng.IntN(3) == 0:
		s.counts["TXT change"]++
		m.services[s.rng.IntN(count)].setTXT(hail.TXT{fmt.Sprint("version=", s.counts["TXT change"])})
	case count <= s.rng.IntN(mostServices):
		s.publish(m)
	case s.losesGoodbyes():
		s.withdraw(m)
	}
}

func (s *soak) publish(m *member) {
	s.services++
	s.counts["published"]++
	m.publish(hail.Service{Name: fmt.Sprint("Service ", s.services), Type: serviceType, Port: uint16(1 + s.services%60000)})
}

func (s *soak) withdraw(m *member) {
	if len(m.services) > 0 {
		s.counts["withdrawn"]++
		m.services[0].withdraw()
		m.services = slices.Delete(m.services, 0, 1)
	}
}

// losePackets drops a quarter of what arrives. With much more, a host could miss
// every announcement of a service, which the protocol mends only at its next query.
func (m *member) losePackets() (lift func()) {
	m.Output("nft", `add table inet loss; add chain inet loss in { type filter hook input priority 0; };
		add rule inet loss in udp dport 5353 numgen random mod 4 == 0 drop`)
	return func() { m.Output("nft", "delete table inet loss") }
}

func (m *member) pullCable() (lift func()) {
	m.lab.IP("link set " + m.Port + " down")
	return func() { m.lab.IP("link set " + m.Port + " up") }
}

// takeDown costs the interface its IPv6 addresses too.
func (m *member) takeDown() (lift func()) {
	m.IP("link set eth0 down")
	return func() { m.IP("link set eth0 up", fmt.Sprintf("addr add %v/64 dev eth0 nodad", m.IPv6)) }
}

// changeAddress moves between 198.51.100.K and K+128, with no IPv4 address in between.
func (m *member) changeAddress() (lift func()) {
	m.IP(fmt.Sprintf("addr del %v/24 dev eth0", m.IPv4))
	octets := m.IPv4.As4()
	octets[3] ^= 128
	m.IPv4 = netip.AddrFrom4(octets)
	return func() { m.IP(fmt.Sprintf("addr add %v/24 dev eth0", m.IPv4)) }
}

func (m *member) pause() (lift func()) {
	m.daemon.Signal(syscall.SIGSTOP)
	return func() { m.daemon.Signal(syscall.SIGCONT) }
}

func (m *member) kill() (lift func()) {
	m.checkNames()
	m.daemon.Signal(syscall.SIGKILL)
	m.daemon.Wait()
	return m.startDaemon
}
