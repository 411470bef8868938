package daemon

import "testing"

func TestGarbageIsAFewMegabytesOrNearlyAQuarterOfALargeHeap(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		live, globals uint64
		want          int
	}{{0, 0, 100}, {1 * mib, 5 * mib, 50}, {10 * mib, 5 * mib, 20}, {32 * mib, 0, 12}, {800 * mib, 0, 24}, {0, 1000 * mib, 1}} {
		if got := garbagePercent(c.live, c.globals); got != c.want {
			t.Errorf("%d bytes with %d of globals: %d%%, want %d%%", c.live, c.globals, got, c.want)
		}
	}
}
