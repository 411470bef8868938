package wire

import (
	"encoding/binary"
	"iter"
)

// SafeUDPSize is the largest message that crosses any IPv6 path unfragmented.
const SafeUDPSize = 1232

// EDNS is what an OPT record says. RFC 6891 §6.1.
type EDNS struct {
	UDPSize   uint16
	HighRCode uint8 // the response code without its low four bits
	Version   uint8
	DO        bool // RFC 3225 §3
	Options   Options
}

const doBit = 0x8000

// Record encodes e.
func (e EDNS) Record() Record {
	ttl := uint32(e.HighRCode)<<24 | uint32(e.Version)<<16
	if e.DO {
		ttl |= doBit
	}
	return Record{Type: TypeOPT, Class: Class(e.UDPSize), TTL: ttl, Data: Data(e.Options)}
}

// EDNS decodes the message's first OPT record.
func (m *Message) EDNS() (EDNS, bool) {
	for _, r := range m.Additional {
		if r.Type == TypeOPT {
			return EDNS{uint16(r.Class), uint8(r.TTL >> 24), uint8(r.TTL >> 16), r.TTL&doBit != 0, Options(r.Data)}, true
		}
	}
	return EDNS{}, false
}

// SetEDNS gives the message one OPT record. Messages that share its records are left as they were.
func (m *Message) SetEDNS(e EDNS) {
	m.RemoveEDNS()
	m.Additional = append(m.Additional, e.Record())
}

// RemoveEDNS drops the OPT record. Messages that share its records are left as they were.
func (m *Message) RemoveEDNS() {
	var rest []Record
	for _, r := range m.Additional {
		if r.Type != TypeOPT {
			rest = append(rest, r)
		}
	}
	m.Additional = rest
}

// OptionCode names an EDNS option.
type OptionCode uint16

// The options in use.
const (
	OptionLease         OptionCode = 2  // RFC 9664
	OptionCookie        OptionCode = 10 // RFC 7873
	OptionKeepalive     OptionCode = 11 // RFC 7828
	OptionPadding       OptionCode = 12 // RFC 7830
	OptionExtendedError OptionCode = 15 // RFC 8914
)

// Options is the data of an OPT record.
type Options Data

// With returns o with one more option.
func (o Options) With(code OptionCode, value Data) Options {
	header := binary.BigEndian.AppendUint32(nil, uint32(code)<<16|uint32(uint16(len(value))))
	return o + Options(header) + Options(value)
}

// All yields the options in order, as far as they are whole.
func (o Options) All() iter.Seq2[OptionCode, Data] {
	return func(yield func(OptionCode, Data) bool) {
		for rest := Data(o); len(rest) >= 4; {
			end := 4 + int(rest.uint16At(2))
			if end > len(rest) || !yield(OptionCode(rest.uint16At(0)), rest[4:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// Find returns the value of the first option with this code.
func (o Options) Find(code OptionCode) (Data, bool) {
	for c, value := range o.All() {
		if c == code {
			return value, true
		}
	}
	return "", false
}
