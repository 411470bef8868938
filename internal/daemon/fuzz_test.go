package daemon

import (
	"maps"
	"testing"
	"unicode/utf8"

	"github.com/hail/hail/internal/wire"
)

// FuzzStateFile checks that a state file gives only usable labels, all or
// none, and that they are the same after the next save.
func FuzzStateFile(f *testing.F) {
	f.Add([]byte(`{"version":1,"names":{"printer.local.":"printer-2","Lab\\0322\\.1._ipp._tcp.local.":"Lab\\255 (2)"}}`))
	f.Add([]byte(`{"version":2,"names":[]}`))
	f.Add([]byte(`{"version":1,"names":{"a":"b.c"}}`))
	f.Fuzz(func(t *testing.T, content []byte) {
		names, err := decodeState(content)
		if names == nil || err != nil && len(names) > 0 {
			t.Fatalf("got the names %q with error %v", names, err)
		}
		for wanted, label := range names {
			if _, err := wire.NewName(label); err != nil {
				t.Fatalf("%v would be renamed %q: %v", wanted.Name(), label, err)
			}
		}
		saved, err := encodeState(names)
		if err != nil || !utf8.Valid(saved) {
			t.Fatalf("%q is saved as %q, %v", names, saved, err)
		}
		if again, err := decodeState(saved); err != nil || !maps.Equal(again, names) {
			t.Fatalf("%q comes back as %q, %v", names, again, err)
		}
	})
}
