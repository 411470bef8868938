package wire

import (
	"iter"
	"slices"
)

// TypeBitmap is a well-formed list of types, as NSEC records hold. RFC 4034 §4.1.2.
type TypeBitmap struct {
	windows Data
}

// NewTypeBitmap encodes types, which may repeat and come in any order.
func NewTypeBitmap(types ...Type) TypeBitmap {
	var windows []byte
	header := -1
	for _, t := range slices.Sorted(slices.Values(types)) {
		window, octet := byte(t>>8), byte(t)/8
		if header < 0 || windows[header] != window {
			header = len(windows)
			windows = append(windows, window, 0)
		}
		for ; windows[header+1] <= octet; windows[header+1]++ {
			windows = append(windows, 0)
		}
		windows[len(windows)-1] |= 0x80 >> (t % 8)
	}
	return TypeBitmap{Data(windows)}
}

// ParseTypeBitmap checks that windows are in order and from 1 to 32 bytes long.
func ParseTypeBitmap(windows Data) (TypeBitmap, bool) {
	last := -1
	for rest := windows; rest != ""; rest = rest[2+int(rest[1]):] {
		if len(rest) < 2 || int(rest[0]) <= last || rest[1] < 1 || rest[1] > 32 || len(rest) < 2+int(rest[1]) {
			return TypeBitmap{}, false
		}
		last = int(rest[0])
	}
	return TypeBitmap{windows}, true
}

// Has reports whether t is listed.
func (b TypeBitmap) Has(t Type) bool {
	window, octet := byte(t>>8), byte(t)/8
	for rest := b.windows; rest != ""; rest = rest[2+int(rest[1]):] {
		if rest[0] == window {
			return octet < rest[1] && rest[2+octet]&(0x80>>(t%8)) != 0
		}
	}
	return false
}

// All yields the listed types in order.
func (b TypeBitmap) All() iter.Seq[Type] {
	return func(yield func(Type) bool) {
		for rest := b.windows; rest != ""; rest = rest[2+int(rest[1]):] {
			for bit := range 8 * int(rest[1]) {
				if rest[2+bit/8]&(0x80>>(bit%8)) != 0 && !yield(Type(rest[0])<<8|Type(bit)) {
					return
				}
			}
		}
	}
}

// NSECData is the data of an NSEC record.
func NSECData(next Name, types TypeBitmap) Data { return NameData(next) + types.windows }

// NSECTypes returns the types that an NSEC record says its name has.
func (r Record) NSECTypes() (TypeBitmap, bool) {
	if r.Type != TypeNSEC {
		return TypeBitmap{}, false
	}
	_, windows, err := CutName(r.Data)
	if err != nil {
		return TypeBitmap{}, false
	}
	return ParseTypeBitmap(windows)
}

// Data encodes b.
func (b TypeBitmap) Data() Data { return b.windows }
