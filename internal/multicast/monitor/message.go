// Package monitor makes sense of captured Multicast DNS packets: what each says
// and what is wrong with it, whether it is of interest, and who sends how much.
//
// A bare § in this package refers to RFC 6762.
package monitor

import (
	"fmt"
	"slices"

	"github.com/hail/hail/internal/multicast/capture"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// Kind is what a packet is for.
type Kind uint8

// The kinds of packet.
const (
	// Unreadable has not even a header.
	Unreadable Kind = iota
	Query
	Probe
	Response
	// Goodbye is a response that only withdraws records.
	Goodbye
)

func (k Kind) String() string {
	return [...]string{Unreadable: "unreadable", Query: "query", Probe: "probe", Response: "response", Goodbye: "goodbye"}[k]
}

// Message is a packet, decoded as far as it can be.
type Message struct {
	capture.Packet
	wire.Message
	Kind Kind
	// Fault is the first thing that makes it malformed, or nil.
	Fault error
	// Notes are what is odd about a packet that may be well formed.
	Notes []string
}

// Decode returns a message that shares only the packet's Data with it.
func Decode(p capture.Packet) *Message {
	var parser wire.Parser
	parsed, fault := parser.Parse(p.Data, wire.Multicast)
	m := &Message{Packet: p, Fault: fault}
	if parsed != nil {
		m.Message = *parsed
		m.Kind = m.kind()
		m.note()
	}
	if p.Missing > 0 { // that is not the sender's fault
		m.Fault = nil
		m.Notes = append(m.Notes, fmt.Sprintf("the capture lacks the last %d bytes", p.Missing))
	} else if fault == nil && parser.Trailing() > 0 {
		m.Notes = append(m.Notes, fmt.Sprintf("%d bytes follow the last record", parser.Trailing()))
	}
	for _, r := range m.Records() {
		if err := r.Check(); err != nil && m.Fault == nil && r.Data != "" { // an empty TXT record must be accepted. RFC 6763 §6.1.
			m.Fault = fmt.Errorf("%v record: %w", r.Type, err)
		}
	}
	return m
}

// Size is the length of the UDP payload as it was sent.
func (m *Message) Size() int { return len(m.Data) + m.Missing }

func (m *Message) kind() Kind {
	switch response := m.Flags.Has(wire.FlagQR); {
	case !response && len(m.Authority) > 0: // §8.2
		return Probe
	case !response:
		return Query
	case len(m.Answers) > 0 && !slices.ContainsFunc(m.Answers, func(r wire.Record) bool { return r.TTL > 0 }): // §10.1
		return Goodbye
	}
	return Response
}

// note finds what makes receivers ignore a packet, or treat it specially.
func (m *Message) note() {
	response, fromPort := m.Flags.Has(wire.FlagQR), m.Source.Port() == link.Port
	add := func(holds bool, text string) {
		if holds {
			m.Notes = append(m.Notes, text)
		}
	}
	add(m.Flags.Opcode() != wire.OpcodeQuery, "receivers ignore it for its opcode, "+m.Flags.Opcode().String())          // §18.3
	add(m.Flags.RCode() != wire.RCodeNoError, "receivers ignore it for its response code, "+m.Flags.RCode().String())    // §18.11
	add(response && !fromPort, "receivers ignore a response that is not from port 5353")                                 // §6
	add(!response && !fromPort, "a one-shot query, which is answered by unicast")                                        // §6.7
	add(!response && m.Flags.Has(wire.FlagTC), "more known answers follow")                                              // §7.2
	add(response && m.HopLimit != 255, fmt.Sprintf("its IP TTL is %d, and some receivers want 255", m.HopLimit))         // §11
	add(m.Size()+link.FamilyOf(m.Source.Addr()).Overhead() > link.MaxPacket, "it is longer than the 9000 bytes allowed") // §17
}
