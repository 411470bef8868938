package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func TestNarrowTableKeepsTheNameTheTypeAndThePort(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	in := instanceCalled("Living Room", "fn=Living Room TV")
	in.Name, in.SRV.Target = wire.MustParseName("Living Room._googlecast._tcp.local"), wire.MustParseName("7f3a91c2-55d0-4e1b-8f00-1a2b3c4d5e6f.local")
	for columns, want := range map[int]string{
		130: `Living Room  _googlecast._tcp  Google Cast  7f3a91c2-55d0-4e1b-8f00-1a2b3c4d5e6f.local:631  198.51.100.7  "fn=Living Room TV"`,
		120: `Living Room  _googlecast._tcp  Google Cast  7f3a91c2-55d0-4e1b-8f00-1a2b3c4d5e6f.local:631  198.51.100.7  "fn=Living R…`,
		110: `Living Room  _googlecast._tcp  Google Cast  7f3a91c2-55d0-4e1b-8f00-1a2b3c4d5e6f.local:631  198.51.100.7`,
		80:  `Living Room  _googlecast._tcp  7f3a91c2-55d0-4e1b-8f00-1a2b3…:631  198.51.100.7`,
		50:  `Living Room  _googlecast._tcp  7f3a91c2-55d0…:631`,
		40:  `Living Room  _googlecast._tcp`,
		1:   ``,
	} {
		table := newLiveTable(io.Discard, io.Discard, func() (int, int) { return columns, 24 })
		_ = table.show(instanceEvent{Change: node.Added, Value: in})
		if table.finish(); table.lines(1)[1] != want {
			t.Errorf("in %d columns the row is\n%s, want\n%s", columns, table.lines(1)[1], want)
		}
	}
}

func TestAdviceGivesWayToTheFirstService(t *testing.T) {
	table := newLiveTable(io.Discard, io.Discard, func() (int, int) { return 20, 24 })
	fmt.Fprint(hintWriter{table}, "Nothing has been found so far:\n  - it may be asleep or far away.\n")
	table.finish()
	if got, want := table.lines(0), []string{"Nothing has been", "found so far:", "  - it may be", "    asleep or far", "    away."}; !slices.Equal(got, want) {
		t.Errorf("the advice is %q", got)
	}
	for _, change := range []node.Change{node.Added, node.Removed} {
		_ = table.show(instanceEvent{Change: change, Value: instanceCalled("A")})
	}
	if got := table.lines(0); len(got) > 0 {
		t.Errorf("the advice is still %q", got)
	}
	types, _ := discovery.ParseTypes([]string{"printer", "osc.udp"})
	if got := adviseOnTypes(types); !strings.Contains(got, "only for _printer._tcp and _osc._udp") || adviseOnTypes(nil) != "" {
		t.Errorf("a guess at a type gets %q", got)
	}
}

func TestTableStartsAtTheTopOnlyIfItsLinesMayHaveFolded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen simtest.Log
		columns := 200
		table := newLiveTable(&screen, io.Discard, func() (int, int) { return columns, 24 })
		_ = table.show(instanceEvent{Change: node.Added, Value: instanceCalled("A")})
		for _, step := range []struct{ columns, homes int }{{200, 0}, {100, 0}, {40, 1}, {200, 1}} {
			columns = step.columns
			table.resized()
			if simtest.Pass(time.Second); strings.Count(screen.String(), "\x1b[H") != step.homes {
				t.Errorf("at %d columns it has drawn %q", columns, &screen)
			}
		}
	})
}
