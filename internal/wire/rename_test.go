package wire_test

import (
	"strings"
	"testing"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

func TestNamesMoveWhereverTheyAreInTheData(t *testing.T) {
	from, to := wire.MustParseName("local"), wire.MustParseName("example.org")
	move := func(name wire.Name) (wire.Name, bool) { return name.Move(from, to) }
	for _, data := range []string{"PTR a", "SRV 1 2 3 A", "RP a b.c", "SOA a b 1 2 3 4 5", "NSEC a A TXT", "TXT a.local"} {
		before, _ := rrtext.Parse("x. 1 "+data, from)
		want, err := rrtext.Parse("x. 1 "+data, to)
		if got, ok := before.MapNames(move); err != nil || !ok || got != want {
			t.Errorf("%s becomes %v, %v", data, got, err)
		}
	}
	longest := strings.Repeat(strings.Repeat("x", 59)+".", 4) + "y"
	for text, want := range map[string]bool{"a.LOCAL": true, "local": true, "notlocal": false, longest + ".local": true, longest + "y.local": false} {
		if _, ok := wire.MustParseName(text).Move(from, to); ok != want {
			t.Errorf("%s moves: %v", text, ok)
		}
	}
}
