package doctor

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/wire"
)

const (
	// The questions are repeated, for a device that has only just spoken is silent for a second (§6).
	trialRounds = 3
	roundTime   = time.Second
	lastWait    = 600 * time.Millisecond
	trialTime   = (trialRounds-1)*roundTime + lastWait

	maxPeers  = 4096
	maxClaims = 1024
)

// path is one IP version on one interface, and what a trial showed of it.
type path struct {
	link.Interface
	family link.Family
	// idle is set if the daemon does not speak this version here. It is tried only for whether the port is the reason.
	idle bool

	portErr, joinErr, sendErr error
	// echoed is set once the system has looped one of this host's packets back, which it does through the firewall.
	echoed bool
	// peers are the other hosts that were heard, and answered is set if any sent a response.
	peers    map[netip.Addr]bool
	answered bool
	// wire is nil unless we may watch the interface itself.
	wire *wireView
}

// wireView is what passed an interface, outside the firewall.
type wireView struct {
	left    bool
	senders map[netip.Addr]bool
}

func (p *path) isOpen() bool { return !p.idle && p.portErr == nil && p.joinErr == nil }

// claim is another host's record under a name that we asked about.
type claim struct {
	wire.Record
	from  netip.Addr
	iface string
}

// trial asks the links questions through sockets of its own, with no cache in the way, and notes what comes back.
type trial struct {
	own map[netip.Addr]bool
	// names are asked for, to see who has them.
	names []wire.Name

	mu     sync.Mutex
	paths  []*path
	claims []claim
	parser wire.Parser
}

func newTrial(paths []*path, system []oslink.Finding, names []wire.Name) *trial {
	t := &trial{paths: paths, names: names, own: map[netip.Addr]bool{}}
	for _, ifc := range system {
		for _, prefix := range ifc.Addresses {
			t.own[prefix.Addr()] = true
		}
	}
	return t
}

func (t *trial) runOnSystem(ctx context.Context) error {
	var filter link.Filter
	for _, p := range t.paths {
		filter.Interfaces = append(filter.Interfaces, p.Name)
	}
	sockets := oslink.New(filter, slog.New(slog.DiscardHandler))
	err := sockets.Start(t)
	for _, p := range t.paths {
		p.portErr = sockets.PortFault(p.family)
	}
	if err != nil {
		if t.paths[0].portErr != nil {
			err = nil // the paths say why
		}
		return err
	}
	defer sockets.Close()

	w := openWitness()
	t.run(ctx, sockets, func() { w.testify(t) })
	system, err := sockets.Survey()
	for _, ifc := range system {
		for _, fault := range ifc.Faults {
			switch p := t.path(ifc.Index, fault.Family); {
			case p == nil:
			case fault.Action == oslink.Joining:
				p.joinErr = fault.Err
			case p.joinErr == nil:
				p.sendErr = fault.Err
			}
		}
	}
	return err
}

// run calls beforeLast ahead of the last round, so that all that was on the wire by then has time to reach the sockets.
func (t *trial) run(ctx context.Context, transport link.Transport, beforeLast func()) {
	for round := range trialRounds {
		wait := roundTime
		if round == trialRounds-1 {
			beforeLast()
			wait = lastWait
		}
		if ctx.Err() == nil {
			transport.Send(t.queries(round))
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}

func (t *trial) queries(round int) []link.Datagram {
	t.mu.Lock()
	defer t.mu.Unlock()
	questions := []wire.Question{{Name: wire.MustParseName("_services._dns-sd._udp.local"), Type: wire.TypePTR, Class: wire.ClassIN}} // RFC 6763 §9
	for _, name := range t.names {
		questions = append(questions, wire.Question{Name: name, Type: wire.TypeANY, Class: wire.ClassIN})
	}
	var datagrams []link.Datagram
	for _, p := range t.paths {
		if p.idle {
			continue
		}
		asked := questions
		if round == 1 && len(p.peers) == 0 {
			asked = slices.Concat(questions, p.neighbourQuestions())
		}
		for _, packet := range pack(asked) {
			datagrams = append(datagrams, link.Datagram{Interface: p.Index, Destination: p.family.Group(), Data: packet})
		}
	}
	return datagrams
}

// neighbourQuestions ask for the names of the 256 addresses around ours. A host that offers no service still answers that (§4).
func (p *path) neighbourQuestions() []wire.Question {
	var questions []wire.Question
	for _, prefix := range p.Addresses {
		if addr := prefix.Addr(); link.FamilyOf(addr) == p.family && addr.IsGlobalUnicast() {
			near := netip.PrefixFrom(addr, max(prefix.Bits(), addr.BitLen()-8)).Masked()
			for other := near.Addr(); near.Contains(other); other = other.Next() {
				questions = append(questions, wire.Question{Name: wire.ReverseName(other), Type: wire.TypePTR, Class: wire.ClassIN})
			}
			break
		}
	}
	return questions
}

func pack(questions []wire.Question) (packets [][]byte) {
	var b wire.Builder
	for len(questions) > 0 {
		b.Start(nil, wire.Multicast, wire.SafeUDPSize)
		for len(questions) > 0 && b.Question(questions[0]) {
			questions = questions[1:]
		}
		packets = append(packets, b.Finish(0, 0))
	}
	return packets
}

func (t *trial) path(index int, family link.Family) *path {
	for _, p := range t.paths {
		if p.Index == index && p.family == family {
			return p
		}
	}
	return nil
}

// Receive implements [link.Handler].
func (t *trial) Receive(datagrams []link.Datagram) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, d := range datagrams {
		from := d.Source.Addr()
		switch p := t.path(d.Interface, link.FamilyOf(from)); {
		case p == nil || d.Destination != p.family.Group():
		case t.own[from]:
			p.echoed = true
		default:
			p.peers = withPeer(p.peers, from)
			if m, _ := t.parser.Parse(d.Data, wire.Multicast); m != nil && m.Flags.Has(wire.FlagQR) && d.Source.Port() == link.Port {
				p.answered = true
				t.noteClaims(m, from, p.Name)
			}
		}
	}
}

func withPeer(peers map[netip.Addr]bool, addr netip.Addr) map[netip.Addr]bool {
	if peers == nil {
		peers = map[netip.Addr]bool{}
	}
	if len(peers) < maxPeers {
		peers[addr] = true
	}
	return peers
}

func (t *trial) noteClaims(m *wire.Message, from netip.Addr, iface string) {
	for _, record := range m.Records() {
		telling := record.TTL > 0 && (record.Type.IsAddress() || record.Type == wire.TypeSRV) && slices.ContainsFunc(t.names, record.Name.Equal)
		known := func(c claim) bool { return c.from == from && c.iface == iface && c.Same(*record) }
		if telling && len(t.claims) < maxClaims && !slices.ContainsFunc(t.claims, known) {
			t.claims = append(t.claims, claim{record.Clone(), from, iface})
		}
	}
}

// SetInterfaces implements [link.Handler]. A trial is too short to follow changes.
func (*trial) SetInterfaces([]link.Interface) {}

// Unreachable implements [link.Handler].
func (*trial) Unreachable(int, netip.Addr) {}

// Resumed implements [link.Handler].
func (*trial) Resumed(time.Duration) {}
