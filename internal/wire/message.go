package wire

import "iter"

const (
	// HeaderSize is the length of a message's fixed header.
	HeaderSize = 12
	// RecordOverhead is the length of a record's type, class, TTL and data length.
	RecordOverhead = 10
	// PointerSize is the length of a name that is wholly compressed.
	PointerSize = 2
	// MaxMessage is the most bytes that any transport can carry.
	MaxMessage = 0xffff

	topBit = 0x8000 // of the class field. RFC 6762 §18.12, §18.13.
)

// Dialect selects between the two readings of the format.
type Dialect uint8

const (
	// Unicast has 16-bit classes, and compresses data only in the types of RFC 1035.
	Unicast Dialect = iota
	// Multicast has the QU and cache-flush bits, and compresses data in more
	// types, SRV and NSEC among them. RFC 6762 §18.
	Multicast
)

// Flags is the second word of the header. RFC 1035 §4.1.1, RFC 4035 §3.2.
type Flags uint16

// The header's single bits.
const (
	FlagQR Flags = 1 << 15
	FlagAA Flags = 1 << 10
	FlagTC Flags = 1 << 9
	FlagRD Flags = 1 << 8
	FlagRA Flags = 1 << 7
	FlagZ  Flags = 1 << 6
	FlagAD Flags = 1 << 5
	FlagCD Flags = 1 << 4
)

// Has reports whether all of bits are set.
func (f Flags) Has(bits Flags) bool { return f&bits == bits }

// Opcode is the kind of request.
type Opcode uint8

// The kinds of request.
const (
	OpcodeQuery  Opcode = 0
	OpcodeNotify Opcode = 4
	OpcodeUpdate Opcode = 5
	OpcodeDSO    Opcode = 6
)

// Opcode returns the kind of request.
func (f Flags) Opcode() Opcode { return Opcode(f >> 11 & 0xf) }

// Flags returns o in its place in the header.
func (o Opcode) Flags() Flags { return Flags(o&0xf) << 11 }

// RCode is a response code. The header holds its low four bits and OPT the rest.
type RCode uint16

// RCode returns the header's part of the response code.
func (f Flags) RCode() RCode { return RCode(f & 0xf) }

// Flags returns the low bits of r in their place in the header.
func (r RCode) Flags() Flags { return Flags(r & 0xf) }

// Section is one of a message's lists of records.
type Section uint8

// The sections that follow the questions, in order.
const (
	Answer Section = 1 + iota
	Authority
	Additional
)

// Message is a decoded DNS message.
type Message struct {
	ID         uint16
	Flags      Flags
	Questions  []Question
	Answers    []Record
	Authority  []Record
	Additional []Record
}

func (m *Message) section(s Section) *[]Record {
	switch s {
	case Answer:
		return &m.Answers
	case Authority:
		return &m.Authority
	default:
		return &m.Additional
	}
}

// Records yields the records of all three sections in order.
func (m *Message) Records() iter.Seq2[Section, *Record] {
	return func(yield func(Section, *Record) bool) {
		for s := Answer; s <= Additional; s++ {
			records := *m.section(s)
			for i := range records {
				if !yield(s, &records[i]) {
					return
				}
			}
		}
	}
}

// Append appends m as one packet. It reports false if m is longer than [MaxMessage].
func (m *Message) Append(packet []byte, dialect Dialect) ([]byte, bool) {
	var b Builder
	b.Start(packet, dialect, MaxMessage)
	for _, q := range m.Questions {
		if !b.Question(q) {
			return packet, false
		}
	}
	for section, record := range m.Records() {
		if !b.Record(section, *record) {
			return packet, false
		}
	}
	return b.Finish(m.ID, m.Flags), true
}
