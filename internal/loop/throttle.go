package loop

import (
	"time"

	"github.com/hail/hail/internal/schedule"
)

// Throttle limits how often something happens, such as a line in the log. The zero Throttle is ready.
type Throttle struct {
	until schedule.Instant
	count int
}

// Allow counts one more occurrence, and reports whether it is among the first most of its period.
func (t *Throttle) Allow(now schedule.Instant, most int, period time.Duration) bool {
	if now >= t.until {
		t.until, t.count = now.Add(period), 0
	}
	t.count++
	return t.count <= most
}
