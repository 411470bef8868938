package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// Garbage may grow to a share of the live heap beyond its first bytes. That keeps a
// small daemon small, and spares a large one from marking its heap over and over.
const garbageShare, firstBytes, leastGarbage = 4, 16 << 20, 3 << 20

// collectEagerly trades a little time for much memory. Answering makes no
// garbage, so the collector runs only while the daemon's state is changing.
var collectEagerly = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		afterNextCollection(paceCollector)
	}
})

func afterNextCollection(f func()) { runtime.AddCleanup(new(*byte), func(f func()) { f() }, f) }

func paceCollector() {
	sizes := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(sizes)
	debug.SetGCPercent(garbagePercent(sizes[0].Value.Uint64(), sizes[1].Value.Uint64()))
	afterNextCollection(paceCollector)
}

// garbagePercent is in the runtime's terms: a percentage of the live heap and the globals together.
func garbagePercent(live, globals uint64) int {
	garbage := max((live-min(live, firstBytes))/garbageShare, leastGarbage)
	return int(min(max(100*garbage/max(live+globals, 1), 1), 100))
}
