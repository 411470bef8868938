package wire

import "encoding/binary"

// SOA is the data of an SOA record. Its times are in seconds. RFC 1035 §3.3.13.
type SOA struct {
	Primary, Mailbox                Name
	Serial                          Serial
	Refresh, Retry, Expire, Minimum uint32
}

// Serial numbers the versions of a zone, and wraps around. RFC 1982.
type Serial uint32

// After reports whether s is a later version than other. RFC 1982 §3.2.
func (s Serial) After(other Serial) bool { return int32(s-other) > 0 }

// Data encodes s.
func (s SOA) Data() Data {
	data := s.Mailbox.AppendWire(s.Primary.AppendWire(nil))
	for _, field := range [...]uint32{uint32(s.Serial), s.Refresh, s.Retry, s.Expire, s.Minimum} {
		data = binary.BigEndian.AppendUint32(data, field)
	}
	return Data(data)
}

// SOA decodes an SOA record.
func (r Record) SOA() (SOA, bool) {
	primary, rest, _ := CutName(r.Data)
	mailbox, rest, _ := CutName(rest) // a fault leaves nothing
	if r.Type != TypeSOA || len(rest) != 20 {
		return SOA{}, false
	}
	return SOA{primary, mailbox, Serial(rest.Uint32(0)), rest.Uint32(4), rest.Uint32(8), rest.Uint32(12), rest.Uint32(16)}, true
}

// Uint16 returns the number at an offset, which must lie within d.
func (d Data) Uint16(at int) uint16 { return d.uint16At(at) }

// Uint32 returns the number at an offset, which must lie within d.
func (d Data) Uint32(at int) uint32 { return uint32(d.uint16At(at))<<16 | uint32(d.uint16At(at+2)) }
