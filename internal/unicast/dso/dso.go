// Package dso encodes and decodes DNS Stateful Operations (RFC 8490) and those
// of DNS Push (RFC 8765), for both ends of a session.
package dso

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/hail/hail/internal/wire"
)

// Type is the kind of a TLV. RFC 8490 §10.3, RFC 8765 §8.
type Type uint16

// The types in use.
const (
	TypeKeepalive   Type = 0x01
	TypeRetryDelay  Type = 0x02
	TypePadding     Type = 0x03
	TypeSubscribe   Type = 0x40
	TypePush        Type = 0x41
	TypeUnsubscribe Type = 0x42
	TypeReconfirm   Type = 0x43
)

// Known reports whether t is one of the operations here, whose contexts are all defined. RFC 8490 §8.2, RFC 8765 §6.6.
func (t Type) Known() bool {
	return t == TypeKeepalive || t == TypeRetryDelay || TypeSubscribe <= t && t <= TypeReconfirm
}

const (
	// DefaultTimeout is both of a session's timeouts until a Keepalive sets them. RFC 8490 §6.2.
	DefaultTimeout = 15 * time.Second
	// MinKeepaliveInterval is the least that a server may ask for. RFC 8490 §6.5.2.
	MinKeepaliveInterval = 10 * time.Second
	// Forever is the longest time that a TLV can state, which in a Keepalive means no limit.
	Forever = math.MaxUint32 * time.Millisecond

	lengthPrefix = 2 // RFC 1035 §4.2.2
	tlvHeader    = 4
	paddingBlock = 468 // RFC 8467 §4.1
)

// Faults in a message.
var (
	ErrSections  = errors.New("DSO message with questions or records")
	ErrMalformed = errors.New("malformed DSO TLV")
)

// Is reports whether a packet has the opcode of DSO.
func Is(packet []byte) bool {
	return len(packet) >= wire.HeaderSize && wire.Flags(binary.BigEndian.Uint16(packet[2:])).Opcode() == wire.OpcodeDSO
}

// Message is a request, a response or, if its ID is zero, unidirectional. RFC 8490 §5.4.
type Message struct {
	ID       uint16
	Response bool
	RCode    wire.RCode
	// TLVs start with the primary one, which a response may lack.
	TLVs []TLV
}

// TLV is an operation, or one of its parameters. RFC 8490 §5.4.4.
type TLV struct {
	Type Type
	// The value is the end of packet, from at. Names in it may point to what comes before.
	packet []byte
	at     int
}

func (t TLV) value() []byte { return t.packet[t.at:] }

// Parse decodes a packet for which [Is] holds. The TLVs refer to its memory.
// After an error the header's fields are still set.
func Parse(packet []byte) (Message, error) {
	flags := wire.Flags(binary.BigEndian.Uint16(packet[2:]))
	m := Message{ID: binary.BigEndian.Uint16(packet), Response: flags.Has(wire.FlagQR), RCode: flags.RCode()}
	if binary.BigEndian.Uint64(packet[4:]) != 0 {
		return m, ErrSections
	}
	for at := wire.HeaderSize; at < len(packet); {
		if at+tlvHeader > len(packet) {
			return m, ErrMalformed
		}
		end := at + tlvHeader + int(binary.BigEndian.Uint16(packet[at+2:]))
		if end > len(packet) {
			return m, ErrMalformed
		}
		m.TLVs = append(m.TLVs, TLV{Type(binary.BigEndian.Uint16(packet[at:])), packet[:end], at + tlvHeader})
		at = end
	}
	if len(m.TLVs) == 0 && !m.Response {
		return m, ErrMalformed
	}
	return m, nil
}

// Find returns the first TLV of a type.
func (m Message) Find(t Type) (TLV, bool) {
	for _, tlv := range m.TLVs {
		if tlv.Type == t {
			return tlv, true
		}
	}
	return TLV{}, false
}

// Reply returns the response to m, which is padded if m is. RFC 8490 §7.3.
func (m Message) Reply(code wire.RCode, tlvs ...TLV) Message {
	reply := Message{ID: m.ID, Response: true, RCode: code, TLVs: tlvs}
	if _, padded := m.Find(TypePadding); padded {
		size := len(reply.AppendFrame(nil)) - lengthPrefix + tlvHeader
		reply.TLVs = append(reply.TLVs, TLV{Type: TypePadding, packet: make([]byte, (paddingBlock-size%paddingBlock)%paddingBlock)})
	}
	return reply
}

// AppendFrame appends m as it goes on a stream, after its length.
func (m Message) AppendFrame(out []byte) []byte {
	flags := wire.OpcodeDSO.Flags() | m.RCode.Flags()
	if m.Response {
		flags |= wire.FlagQR
	}
	start := len(out)
	out = binary.BigEndian.AppendUint32(append(out, 0, 0), uint32(m.ID)<<16|uint32(flags))
	out = binary.BigEndian.AppendUint64(out, 0)
	for _, tlv := range m.TLVs {
		out = binary.BigEndian.AppendUint32(out, uint32(tlv.Type)<<16|uint32(len(tlv.value())))
		out = append(out, tlv.value()...)
	}
	binary.BigEndian.PutUint16(out[start:], uint16(len(out)-start-lengthPrefix))
	return out
}

// Timeouts govern a session. RFC 8490 §6.2.
type Timeouts struct {
	// Inactivity is how long it may stay open with nothing under way.
	Inactivity time.Duration
	// Keepalive is how long it may stay silent.
	Keepalive time.Duration
}

// Keepalive asks for timeouts, or imposes them. RFC 8490 §7.1.
func Keepalive(t Timeouts) TLV {
	return TLV{Type: TypeKeepalive, packet: appendTime(appendTime(nil, t.Inactivity), t.Keepalive)}
}

// Timeouts reads a [Keepalive].
func (t TLV) Timeouts() (Timeouts, error) {
	if len(t.value()) != 8 {
		return Timeouts{}, ErrMalformed
	}
	return Timeouts{readTime(t.value()), readTime(t.value()[4:])}, nil
}

// RetryDelay says how long to stay away. RFC 8490 §7.2.
func RetryDelay(d time.Duration) TLV { return TLV{Type: TypeRetryDelay, packet: appendTime(nil, d)} }

// Delay reads a [RetryDelay].
func (t TLV) Delay() (time.Duration, error) {
	if len(t.value()) != 4 {
		return 0, ErrMalformed
	}
	return readTime(t.value()), nil
}

func appendTime(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(min(d, Forever).Milliseconds()))
}

func readTime(b []byte) time.Duration {
	return time.Duration(binary.BigEndian.Uint32(b)) * time.Millisecond
}
