package transport

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Reply is a message that answers the query that was sent.
type Reply struct {
	*wire.Message
	// Server is where it came from, and over what.
	Server Server
	Size   int
}

// errStray marks a packet that is no reply to our query, and may be a forgery.
var errStray = errors.New("a reply that does not match the query")

func randomID() uint16 {
	var id [2]byte
	rand.Read(id[:])
	return binary.BigEndian.Uint16(id[:])
}

func pack(query *wire.Message) ([]byte, error) {
	packet, fits := query.Append(nil, wire.Unicast)
	const signatureRoom = 512
	if !fits || len(packet) > wire.MaxMessage-signatureRoom {
		return nil, fmt.Errorf("the message is longer than %d bytes", wire.MaxMessage-signatureRoom)
	}
	return packet, nil
}

// accept parses a packet if it is the reply to query. RFC 5452 §9.1.
// The messages that follow a transfer's first are not bound to repeat the question.
func accept(server Server, query *wire.Message, packet []byte, first bool) (*Reply, error) {
	m, err := wire.Parse(packet, wire.Unicast)
	if m == nil || m.ID != query.ID || !m.Flags.Has(wire.FlagQR) || m.Flags.Opcode() != query.Flags.Opcode() {
		return nil, errStray
	}
	if len(m.Questions) > 0 && !slices.EqualFunc(m.Questions, query.Questions, sameQuestion) ||
		len(m.Questions) == 0 && first && !mayOmitQuestion(m) {
		return nil, errStray
	}
	// A truncated reply may stop anywhere, and is only a sign to use TCP. RFC 2181 §9.
	if err != nil && (server.Protocol != UDP || !m.Flags.Has(wire.FlagTC)) {
		return nil, fmt.Errorf("malformed reply: %w", err)
	}
	return &Reply{m, server, len(packet)}, nil
}

func sameQuestion(a, b wire.Question) bool {
	return a.Type == b.Type && a.Class == b.Class && a.Name.Equal(b.Name)
}

// mayOmitQuestion is true of replies that say nothing about any name.
func mayOmitQuestion(m *wire.Message) bool {
	if m.Flags.Opcode() == wire.OpcodeUpdate { // RFC 2136 §3.8
		return true
	}
	rcode := m.RCode()
	saysNothing := m.Flags.Has(wire.FlagTC) || rcode != wire.RCodeNoError && rcode != wire.RCodeNXDomain
	return saysNothing && len(m.Answers)+len(m.Authority) == 0
}
