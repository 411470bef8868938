// Package simtest sets up stacks and scripted peers on a simulated link, for tests.
package simtest

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// Link is a simulated link with one scripted peer, 198.18.0.1, that sends only what it is told to.
type Link struct {
	*simlink.Network
	T    *testing.T
	Peer *simlink.Port
	rng  *rand.Rand

	mu   sync.Mutex
	sent []Packet
}

// Packet is one that was sent on the link.
type Packet struct {
	*wire.Message
	From netip.Addr
}

// Run runs body in synthetic time.
func Run(t *testing.T, body func(*Link)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { body(New(t, 1)) })
}

// New returns a link that keeps whatever time its caller does.
func New(t *testing.T, seed uint64) *Link {
	l := &Link{Network: simlink.NewNetwork(seed), T: t, rng: rand.New(rand.NewPCG(seed, 0))}
	l.Peer = l.AddHost().Port()
	return l
}

// Pass lets synthetic time pass, and everything that it causes happen.
func Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Stack starts a stack on a host, and closes it when the test ends.
func (l *Link) Stack(host *simlink.Host, cfg discovery.Config) *discovery.Stack {
	l.T.Helper()
	cfg.Transport, cfg.Rand = host.Transport(), rand.New(rand.NewPCG(l.rng.Uint64(), 0))
	stack, err := discovery.NewStack(cfg)
	if err != nil {
		l.T.Fatal(err)
	}
	l.T.Cleanup(func() { stack.Close() })
	return stack
}

// Named starts a host's own stack, with that name, on a new host.
func (l *Link) Named(hostname string) *discovery.Stack {
	l.T.Helper()
	return l.Stack(l.AddHost(), discovery.Config{Settings: discovery.Settings{Hostname: hostname}})
}

// Record reads a line of a zone file whose origin is local. A leading ! sets the cache-flush bit.
func Record(t testing.TB, line string) wire.Record {
	t.Helper()
	text, flush := strings.CutPrefix(line, "!")
	record, err := rrtext.Parse(text, discovery.LocalDomain)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	record.CacheFlush = flush
	return record
}

// Announce has the peer send a response of records in the form that [Record] reads.
func (l *Link) Announce(lines ...string) {
	l.T.Helper()
	var records []wire.Record
	for _, line := range lines {
		records = append(records, Record(l.T, line))
	}
	l.AnnounceRecords(records...)
}

// AnnounceRecords has the peer send a response.
func (l *Link) AnnounceRecords(records ...wire.Record) {
	l.Send(&wire.Message{Flags: wire.FlagQR | wire.FlagAA, Answers: records})
}

// Send has the peer multicast a message.
func (l *Link) Send(m *wire.Message) {
	packet, _ := m.Append(nil, wire.Multicast) // a test's messages are small
	l.SendRaw(packet)
}

// SendRaw has the peer multicast any bytes.
func (l *Link) SendRaw(packet []byte) {
	l.Peer.Inject(link.Datagram{Destination: link.IPv4.Group(), Data: packet})
}

// Listen starts to keep what is sent over IPv4 by any but the peer, for [Link.Sent].
func (l *Link) Listen() {
	peer := l.Peer.Address(link.IPv4)
	l.Tap(func(d link.Datagram) {
		if m, err := wire.Parse(d.Data, wire.Multicast); err == nil && d.Source.Addr().Is4() && d.Source.Addr() != peer {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.sent = append(l.sent, Packet{m, d.Source.Addr()})
		}
	})
}

// Sent returns the packets since it was last called.
func (l *Link) Sent() []Packet {
	l.mu.Lock()
	defer l.mu.Unlock()
	sent := l.sent
	l.sent = nil
	return sent
}

// Answers lists, sorted and once each, the answers in the responses among packets.
func Answers(packets []Packet) []string {
	var answers []string
	for _, p := range packets {
		for _, record := range p.Answers {
			if p.Flags.Has(wire.FlagQR) {
				answers = append(answers, record.String())
			}
		}
	}
	slices.Sort(answers)
	return slices.Compact(answers)
}

// Ask has the peer send a question, and returns the [Answers] that come within two seconds.
func (l *Link) Ask(name string, t wire.Type) []string {
	l.Sent()
	l.Send(&wire.Message{Questions: []wire.Question{{Name: wire.MustParseName(name), Type: t, Class: wire.ClassIN}}})
	Pass(2 * time.Second)
	return Answers(l.Sent())
}

// Log keeps what a logger is given.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

// Logger returns a logger that writes to l.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Count returns the number of lines that hold all of parts.
func (l *Log) Count(parts ...string) int {
	count := 0
	for line := range strings.Lines(l.String()) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			count++
		}
	}
	return count
}
