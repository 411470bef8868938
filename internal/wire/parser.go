package wire

import (
	"cmp"
	"encoding/binary"
	"errors"
	"unsafe"
)

// Faults in a packet.
var (
	ErrShortHeader  = errors.New("packet is shorter than a DNS header")
	ErrCutShort     = errors.New("packet ends inside a question or record")
	ErrBadPointer   = errors.New("compression pointer loops or leaves the packet")
	ErrBadLabelType = errors.New("label of a reserved type")
)

// maxPointers ends loops. No sound name has more pointers than labels.
const maxPointers = MaxName / 2

// Parse decodes a packet into a message that owns its memory. It fails as [Parser.Parse] does.
func Parse(packet []byte, dialect Dialect) (*Message, error) {
	return new(Parser).Parse(packet, dialect)
}

// Parser decodes packets into memory that it reuses. The zero Parser is ready.
type Parser struct {
	message Message
	arena   []byte // backs every name and all data in message

	packet  []byte
	at      int
	dialect Dialect
}

// Parse decodes a packet. The message, with every name and all data in it, is
// valid only until the next call: Clone what must last.
//
// An error names the first fault. The message is nil only if there is no
// header, and otherwise holds all that was sound: a bad record is stepped over
// if its length can be trusted, and reading stops there if not.
func (p *Parser) Parse(packet []byte, dialect Dialect) (*Message, error) {
	if len(packet) < HeaderSize {
		return nil, ErrShortHeader
	}
	p.packet, p.at, p.dialect, p.arena = packet, HeaderSize, dialect, p.arena[:0]
	m := &p.message
	*m = Message{
		ID: binary.BigEndian.Uint16(packet), Flags: Flags(binary.BigEndian.Uint16(packet[2:])),
		Questions: m.Questions[:0], Answers: m.Answers[:0], Authority: m.Authority[:0], Additional: m.Additional[:0],
	}

	var first error
	for s := Section(0); s <= Additional; s++ {
		for range binary.BigEndian.Uint16(packet[4+2*s:]) {
			err := p.entry(s)
			if p.at > len(packet) {
				return m, cmp.Or(first, err)
			}
			if first == nil {
				first = err
			}
		}
	}
	return m, first
}

// Trailing is the number of bytes that followed the last record of the last packet.
func (p *Parser) Trailing() int { return max(0, len(p.packet)-p.at) }

// entry reads a record, or a question in section 0. It leaves p.at past the
// end of the packet if there is no telling where the next entry starts.
func (p *Parser) entry(s Section) error {
	start := len(p.arena)
	fields, nameErr := p.expandName(p.at, len(p.packet))
	name := Name{p.since(start)}
	if p.dialect == Unicast && name.Size() > MaxName {
		nameErr = ErrLongName
	}

	p.at = fields + 4
	if s != 0 {
		if p.at = fields + RecordOverhead; p.at <= len(p.packet) {
			p.at += int(binary.BigEndian.Uint16(p.packet[fields+8:]))
		}
	}
	switch {
	case nameErr != nil:
		return nameErr
	case p.at > len(p.packet):
		return ErrCutShort
	}

	t := Type(binary.BigEndian.Uint16(p.packet[fields:]))
	class, top := Class(binary.BigEndian.Uint16(p.packet[fields+2:])), false
	// In OPT the field is a size, all sixteen bits of it. RFC 6762 §10.2.
	if p.dialect == Multicast && t != TypeOPT {
		class, top = class&^topBit, class&topBit != 0
	}
	if s == 0 {
		p.message.Questions = append(p.message.Questions, Question{name, t, class, top})
		return nil
	}

	record := Record{Name: name, Type: t, Class: class, CacheFlush: top, TTL: binary.BigEndian.Uint32(p.packet[fields+4:])}
	if err := p.data(&record, fields+RecordOverhead, p.at); err != nil {
		return err
	}
	list := p.message.section(s)
	*list = append(*list, record)
	return nil
}

func (p *Parser) data(r *Record, at, end int) error {
	// An update names a whole set with a record that has no data. RFC 2136 §2.4, §2.5.
	if at == end && (r.Class == ClassANY || r.Class == ClassNONE) {
		return nil
	}
	start, shape := len(p.arena), r.Type.layout()
	if at+shape.before > end {
		return ErrBadData
	}
	p.arena = append(p.arena, p.packet[at:at+shape.before]...)
	at += shape.before
	for range shape.names {
		var err error
		if at, err = p.expandName(at, end); err != nil {
			return err
		}
		p.arena = append(p.arena, 0)
	}
	p.arena = append(p.arena, p.packet[at:end]...)
	if r.Data = Data(p.since(start)); !r.readable() {
		return ErrBadData
	}
	return nil
}

// expandName copies to the arena the labels of the name at an offset, whose
// own bytes must lie before end. It returns the offset after the name, which
// is known even when a pointer leads astray, and is past the packet otherwise.
func (p *Parser) expandName(at, end int) (next int, err error) {
	next = len(p.packet) + 1
	start, pointers := len(p.arena), 0
	for at < end {
		length := int(p.packet[at])
		switch {
		case length == 0:
			if pointers == 0 {
				next = at + 1
			}
			return next, err
		case length >= 0xc0:
			if at+PointerSize > end {
				return next, overrun(pointers)
			}
			if pointers == 0 {
				next = at + PointerSize
			}
			at, end = int(binary.BigEndian.Uint16(p.packet[at:])&maxOffset), len(p.packet)
			if pointers++; pointers > maxPointers || at < HeaderSize {
				return next, ErrBadPointer
			}
		case length > MaxLabel:
			return next, ErrBadLabelType
		case at+1+length > end:
			return next, overrun(pointers)
		case len(p.arena)-start+1+length > MaxName:
			if err = ErrLongName; pointers > 0 {
				return next, err
			}
			at += 1 + length // walk on, to learn where the next entry starts
		default:
			p.arena = append(p.arena, p.packet[at:at+1+length]...)
			at += 1 + length
		}
	}
	return next, overrun(pointers)
}

func overrun(pointers int) error {
	if pointers > 0 {
		return ErrBadPointer
	}
	return ErrCutShort
}

// since returns the arena's newest bytes as a string, without copying them.
// They stay as they are until the next Parse, which is all that Parse promises.
func (p *Parser) since(start int) string {
	if start == len(p.arena) {
		return ""
	}
	return unsafe.String(&p.arena[start], len(p.arena)-start)
}
