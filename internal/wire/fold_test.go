package wire_test

import (
	"strings"
	"testing"

	"github.com/hail/hail/internal/wire"
)

func TestOnlyASCIICapitalsAreFoldedWhereverTheyStand(t *testing.T) {
	for value := range 256 {
		c, want := byte(value), byte(value)
		if 'A' <= c && c <= 'Z' {
			want += 'a' - 'A'
		}
		for at := range 20 {
			label := func(c byte, last string) string {
				return strings.Repeat("\xff", at) + string([]byte{c}) + strings.Repeat("\xda", 19-at) + last
			}
			name, _ := wire.NewName(label(c, "Z"))
			folded, _ := wire.NewName(label(want, "z"))
			if name.Key().Name() != folded || !wire.Lookup(map[wire.Key]bool{folded.Key(): true}, name) {
				t.Fatalf("byte %#x at %d: the key is %q, want %q", c, at, name.Key(), folded.Key())
			}
		}
	}
}

func TestDataKeysFoldNamesAndNothingElse(t *testing.T) {
	owner := wire.MustParseName("x.local")
	server := func(port uint16, host string) *wire.Record {
		return &wire.Record{Name: owner, Type: wire.TypeSRV, Data: wire.SRV{Port: port, Target: wire.MustParseName(host)}.Data()}
	}
	text := func(data wire.Data) *wire.Record { return &wire.Record{Name: owner, Type: wire.TypeTXT, Data: data} }
	for _, c := range []struct {
		stored, sought *wire.Record
		same           bool
	}{
		{server('A', "Host.local"), server('A', "hOST.local"), true},
		{server('A', "host.local"), server('A', "HOST.local"), true},
		{server('A', "host.local"), server('a', "host.local"), false},
		{text("\x01A"), text("\x01A"), true},
		{text("\x01A"), text("\x01a"), false},
	} {
		found := wire.LookupData(map[wire.Data]bool{c.stored.DataKey(): true}, c.sought)
		if found != c.same || c.stored.SameData(c.sought) != c.same {
			t.Errorf("%v and %v: found is %t, want %t", c.stored, c.sought, found, c.same)
		}
	}
}
