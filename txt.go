package hail

import (
	"iter"
	"slices"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// TXT is the strings of a service's TXT record, in order. Each is "key=value",
// or a bare "key", in at most 255 bytes. A value may be any bytes. RFC 6763 §6.
type TXT []string

// Has reports whether the key is there, with a value or without. Keys match in any letter case.
func (t TXT) Has(key string) bool { return t.index(key) >= 0 }

// Value returns what follows the key's "=", which may be nothing. It reports
// false if the key is bare or absent. Of several with one key, the first counts.
func (t TXT) Value(key string) (value string, ok bool) {
	if i := t.index(key); i >= 0 {
		_, value, ok = strings.Cut(t[i], "=")
	}
	return value, ok
}

// Keys yields each key once, in order and as it is first spelt.
func (t TXT) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		for i, text := range t {
			if key := keyOf(text); t.index(key) == i && !yield(key) {
				return
			}
		}
	}
}

func (t TXT) index(key string) int {
	return slices.IndexFunc(t, func(text string) bool { return key != "" && wire.EqualFold(keyOf(text), key) })
}

func keyOf(text string) string {
	key, _, _ := strings.Cut(text, "=")
	return key
}
