package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

// collectEagerly trades a little time for much memory, once the heap has grown
// enough to be collected at all. Answering makes no garbage, so the collector
// runs only while the daemon's state is changing.
func collectEagerly() {
	const percent = 25
	if os.Getenv("GOGC") == "" {
		firstGarbage := new(time.Time)
		runtime.AddCleanup(firstGarbage, func(percent int) { debug.SetGCPercent(percent) }, percent)
	}
}
