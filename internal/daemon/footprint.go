package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// Garbage may grow to this share of the live heap, or to this many bytes if that is more.
const garbageShare, leastGarbage = 8, 3 << 20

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
	return int(min(max(100*max(live/garbageShare, leastGarbage)/max(live+globals, 1), 1), 100))
}
