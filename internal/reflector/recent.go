package reflector

import (
	"time"

	"github.com/hail/hail/internal/schedule"
)

// maxRecent is the most keys that are added within one window.
const maxRecent = 32_768

// recent remembers hashes for a short while. It forgets a generation at a time as it adds, so it needs no timer.
type recent struct {
	window            time.Duration
	current, previous map[uint64]schedule.Instant
	begun             schedule.Instant
}

// add reports false if there is no room.
func (r *recent) add(key uint64, now schedule.Instant) bool {
	if r.current == nil || now.Sub(r.begun) >= r.window {
		r.current, r.previous, r.begun = map[uint64]schedule.Instant{}, r.current, now
	}
	if len(r.current) == maxRecent {
		return false
	}
	r.current[key] = now
	return true
}

func (r *recent) has(key uint64, now schedule.Instant) bool {
	at, found := r.current[key]
	if !found {
		at, found = r.previous[key]
	}
	return found && now.Sub(at) < r.window
}
