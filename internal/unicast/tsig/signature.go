package tsig

import (
	"encoding/binary"

	"github.com/hail/hail/internal/wire"
)

// Signature is the data of a TSIG record. RFC 8945 §4.2.
type Signature struct {
	Algorithm  wire.Name
	Time       uint64 // seconds since 1970, in 48 bits
	Fudge      uint16
	MAC        wire.Data
	OriginalID uint16
	Error      Error
	Other      wire.Data
}

// ParseSignature decodes the data of a TSIG record.
func ParseSignature(data wire.Data) (s Signature, ok bool) {
	s.Algorithm, data, _ = wire.CutName(data) // a fault leaves nothing
	if len(data) < 10 || len(data) < 16+int(data.Uint16(8)) {
		return Signature{}, false
	}
	s.Time, s.Fudge = uint64(data.Uint16(0))<<32|uint64(data.Uint32(2)), data.Uint16(6)
	end := 10 + int(data.Uint16(8))
	s.MAC, data = data[10:end], data[end:]
	s.OriginalID, s.Error, s.Other = data.Uint16(0), Error(data.Uint16(2)), data[6:]
	return s, len(s.Other) == int(data.Uint16(4))
}

// Data encodes s.
func (s Signature) Data() wire.Data {
	data := appendCounted(s.appendTimers(s.Algorithm.AppendWire(nil)), s.MAC)
	return wire.Data(s.appendOutcome(binary.BigEndian.AppendUint16(data, s.OriginalID)))
}

func (s Signature) appendTimers(b []byte) []byte {
	return binary.BigEndian.AppendUint64(b, s.Time<<16|uint64(s.Fudge))
}

func (s Signature) appendOutcome(b []byte) []byte {
	return appendCounted(binary.BigEndian.AppendUint16(b, uint16(s.Error)), s.Other)
}

func appendCounted(b []byte, data wire.Data) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(data))), data...)
}

// appendHead appends what a TSIG record has before its data's length.
func appendHead(b []byte, name wire.Name, withType bool) []byte {
	if b = name.AppendWire(b); withType {
		b = binary.BigEndian.AppendUint16(b, uint16(wire.TypeTSIG))
	}
	return append(binary.BigEndian.AppendUint16(b, uint16(wire.ClassANY)), 0, 0, 0, 0)
}

// find returns a message's TSIG record, which may only be its last. RFC 8945 §5.2.
func find(m *wire.Message) (name wire.Name, s Signature, err error) {
	var record *wire.Record
	for section, r := range m.Records() {
		if record != nil || r.Type == wire.TypeTSIG && section != wire.Additional {
			return name, s, ErrMalformed
		}
		if r.Type == wire.TypeTSIG {
			record = r
		}
	}
	if record == nil {
		return name, s, ErrUnsigned
	}
	s, ok := ParseSignature(wire.Data([]byte(record.Data))) // a session outlives the message
	if !ok || record.Class != wire.ClassANY || record.TTL != 0 {
		return name, s, ErrMalformed
	}
	return record.Name.Clone(), s, nil
}

// unsign returns a copy of a packet as it was before its TSIG record was
// added. The packet has been parsed as m without fault. RFC 8945 §4.3.2.
func unsign(packet []byte, m *wire.Message, originalID uint16) []byte {
	at := wire.HeaderSize
	skipName := func() {
		for packet[at] != 0 && packet[at] <= wire.MaxLabel {
			at += 1 + int(packet[at])
		}
		if at++; packet[at-1] != 0 {
			at++
		}
	}
	for range m.Questions {
		skipName()
		at += 4
	}
	for range len(m.Answers) + len(m.Authority) + len(m.Additional) - 1 {
		skipName()
		at += wire.RecordOverhead + int(binary.BigEndian.Uint16(packet[at+8:]))
	}
	bare := append(binary.BigEndian.AppendUint16(nil, originalID), packet[2:at]...)
	binary.BigEndian.PutUint16(bare[10:], uint16(len(m.Additional)-1))
	return bare
}
