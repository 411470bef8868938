package wire

import "encoding/binary"

// Key is a name with its ASCII letters in lower case, for use in maps.
type Key string

// Key returns the map key of n. It shares memory with n when n has no capitals.
func (n Name) Key() Key {
	if !hasCapitals(n.labels) {
		return Key(n.labels)
	}
	var scratch [MaxName]byte
	return Key(appendLower(scratch[:0], n.labels))
}

// Name returns the lower-case name that k stands for.
func (k Key) Name() Name { return Name{string(k)} }

// Lookup finds a name in a map without allocating.
func Lookup[V any](m map[Key]V, n Name) V {
	var scratch [MaxName]byte
	return m[Key(appendLower(scratch[:0], n.labels))]
}

// EqualFold compares two strings, folding ASCII letters only.
func EqualFold(a, b string) bool {
	if same := a == b; same || len(a) != len(b) {
		return same
	}
	for i := range len(a) {
		if lower(a[i]) != lower(b[i]) {
			return false
		}
	}
	return true
}

// appendLower may be given whole names: no length byte is as large as 'A'.
func appendLower(b []byte, s string) []byte {
	start := len(b)
	b = append(b, s...)
	rest := b[start:]
	for ; len(rest) >= 8; rest = rest[8:] {
		binary.LittleEndian.PutUint64(rest, lowerEight(binary.LittleEndian.Uint64(rest)))
	}
	for i, c := range rest {
		rest[i] = lower(c)
	}
	return b
}

// lowerEight folds eight bytes at once. Each sum sets a byte's top bit from some letter on, and cannot carry.
func lowerEight(bytes uint64) uint64 {
	const each, tops = 0x0101010101010101, 0x8080808080808080
	seven := bytes &^ tops
	fromA, pastZ := seven+each*(0x80-'A'), seven+each*(0x80-'Z'-1)
	return bytes | (fromA&^pastZ&^bytes&tops)>>2
}

func hasCapitals(s string) bool {
	for i := range len(s) {
		if s[i] != lower(s[i]) {
			return true
		}
	}
	return false
}

func lower(c byte) byte {
	if c-'A' <= 'Z'-'A' {
		return c + 'a' - 'A'
	}
	return c
}
