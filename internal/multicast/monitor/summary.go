package monitor

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/wire"
)

// MaxSenders bounds those that are counted one by one, since addresses are easily made up.
const MaxSenders = 50_000

// Counts are of packets, apart from Bytes. Probes are queries, and goodbyes are responses.
type Counts struct {
	Packets, Bytes, Queries, Responses, Malformed int64
}

// Sender is one address on one interface.
type Sender struct {
	Address   netip.Addr
	Interface string
	Counts
	// Host is the name that it last gave for its own address, or the root.
	Host wire.Name
	// Fault is that of its last malformed packet.
	Fault error
}

// Summary adds up packets. The zero Summary is ready.
type Summary struct {
	Counts
	First, Last time.Time
	// Unlisted are from senders past [MaxSenders].
	Unlisted Counts

	senders map[senderKey]*Sender
}

type senderKey struct {
	address netip.Addr
	iface   string
}

// Add counts a packet.
func (s *Summary) Add(m *Message) {
	if s.senders == nil {
		s.senders, s.First, s.Last = map[senderKey]*Sender{}, m.Time, m.Time
	}
	if m.Time.Before(s.First) { // files that were merged may be out of order
		s.First = m.Time
	} else if m.Time.After(s.Last) {
		s.Last = m.Time
	}
	s.count(m)

	key := senderKey{m.Source.Addr(), m.Interface}
	sender := s.senders[key]
	if sender == nil && len(s.senders) == MaxSenders {
		s.Unlisted.count(m)
		return
	}
	if sender == nil {
		sender = &Sender{Address: key.address, Interface: key.iface}
		s.senders[key] = sender
	}
	sender.count(m)
	sender.Fault = cmp.Or(m.Fault, sender.Fault)
	for _, r := range m.Records() {
		if addr, _ := r.Addr(); addr == sender.Address && m.Kind == Response {
			sender.Host = r.Name.Clone()
		}
	}
}

func (c *Counts) count(m *Message) {
	c.Packets++
	c.Bytes += int64(m.Size())
	switch m.Kind {
	case Query, Probe:
		c.Queries++
	case Response, Goodbye:
		c.Responses++
	}
	if m.Fault != nil {
		c.Malformed++
	}
}

// Senders starts with whoever has sent the most packets.
func (s *Summary) Senders() []*Sender {
	return slices.SortedFunc(maps.Values(s.senders), func(a, b *Sender) int {
		return cmp.Or(cmp.Compare(b.Packets, a.Packets), cmp.Compare(b.Bytes, a.Bytes), a.Address.Compare(b.Address), cmp.Compare(a.Interface, b.Interface))
	})
}

// Offenders are the senders of malformed packets, and start with whoever has sent the most.
func (s *Summary) Offenders() []*Sender {
	offenders := slices.DeleteFunc(s.Senders(), func(sender *Sender) bool { return sender.Malformed == 0 })
	slices.SortStableFunc(offenders, func(a, b *Sender) int { return cmp.Compare(b.Malformed, a.Malformed) })
	return offenders
}
