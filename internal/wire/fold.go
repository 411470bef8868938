package wire

// Key is a name with its ASCII letters in lower case, for use in maps.
type Key string

// Key returns the map key of n. It shares memory with n when n has no capitals.
func (n Name) Key() Key {
	for i := range len(n.labels) {
		if n.labels[i] != lower(n.labels[i]) {
			var scratch [MaxName]byte
			return Key(appendLower(scratch[:0], n.labels))
		}
	}
	return Key(n.labels)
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
	if len(a) != len(b) {
		return false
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
	for i, c := range b[start:] {
		b[start+i] = lower(c)
	}
	return b
}

func lower(c byte) byte {
	if c-'A' <= 'Z'-'A' {
		return c + 'a' - 'A'
	}
	return c
}
