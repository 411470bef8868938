package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// Data is a record's data in wire form, never compressed.
type Data string

// MaxString is the most bytes in one string of a TXT record. RFC 1035 §3.3.
const MaxString = 255

// EmptyTXT is the data of a TXT record with nothing to say. RFC 6763 §6.1.
const EmptyTXT Data = "\x00"

// ErrLongString is the fault of a string that TXT data cannot hold.
var ErrLongString = errors.New("string longer than 255 bytes")

func (d Data) uint16At(at int) uint16 { return uint16(d[at])<<8 | uint16(d[at+1]) }

// AddressRecord returns the A or AAAA record for addr.
func AddressRecord(name Name, ttl uint32, addr netip.Addr) Record {
	record := Record{Name: name, Type: TypeAAAA, Class: ClassIN, TTL: ttl, Data: Data(addr.AsSlice())}
	if addr.Is4() {
		record.Type = TypeA
	}
	return record
}

// Addr returns the address in an A or AAAA record.
func (r Record) Addr() (netip.Addr, bool) {
	if (r.Type != TypeA || len(r.Data) != 4) && (r.Type != TypeAAAA || len(r.Data) != 16) {
		return netip.Addr{}, false
	}
	return netip.AddrFromSlice([]byte(r.Data))
}

// NameData is the data of a PTR, CNAME, NS or DNAME record.
func NameData(target Name) Data { return Data(target.labels + "\x00") }

// PointerRecord returns the PTR record from name to target.
func PointerRecord(name Name, ttl uint32, target Name) Record {
	return Record{Name: name, Type: TypePTR, Class: ClassIN, TTL: ttl, Data: NameData(target)}
}

// Target returns the name in a record whose data is just one name, such as PTR or CNAME.
func (r Record) Target() (Name, bool) {
	if shape := r.Type.layout(); shape.names != 1 || shape.before != 0 || shape.after != 0 {
		return Name{}, false
	}
	target, rest, err := CutName(r.Data)
	return target, err == nil && rest == ""
}

// SRV is the data of an SRV record. RFC 2782.
type SRV struct {
	Priority, Weight, Port uint16
	Target                 Name
}

// Data encodes s.
func (s SRV) Data() Data {
	data := make([]byte, 0, 6+MaxName+1)
	for _, field := range [...]uint16{s.Priority, s.Weight, s.Port} {
		data = binary.BigEndian.AppendUint16(data, field)
	}
	return Data(s.Target.AppendWire(data))
}

// SRV decodes an SRV record.
func (r Record) SRV() (SRV, bool) {
	if r.Type != TypeSRV || len(r.Data) < 6 {
		return SRV{}, false
	}
	target, rest, err := CutName(r.Data[6:])
	return SRV{r.Data.uint16At(0), r.Data.uint16At(2), r.Data.uint16At(4), target}, err == nil && rest == ""
}

// StringsData encodes the strings of a TXT or HINFO record. None gives [EmptyTXT].
func StringsData(texts ...string) (Data, error) {
	if len(texts) == 0 {
		return EmptyTXT, nil
	}
	var data []byte
	for _, text := range texts {
		if len(text) > MaxString {
			return "", ErrLongString
		}
		data = append(append(data, byte(len(text))), text...)
	}
	return Data(data), nil
}

// Strings decodes the data of a TXT or HINFO record. It fails if a length overruns the data.
func (d Data) Strings() ([]string, bool) {
	var texts []string
	for d != "" {
		end := 1 + int(d[0])
		if end > len(d) {
			return nil, false
		}
		texts, d = append(texts, string(d[1:end])), d[end:]
	}
	return texts, true
}
