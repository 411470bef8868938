package schedule_test

import (
	"cmp"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/hail/hail/internal/schedule"
)

func TestTimersFireByDeadlineAndThenInTheOrderSet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var queue schedule.Queue
		var fired, set []int // set is in the order of setting
		timers := make([]schedule.Timer, 60)
		for i := range timers {
			timers[i].Func = func() { fired = append(fired, i) }
		}
		for range 300 {
			i, when := rapid.IntRange(0, len(timers)-1).Draw(t, "timer"), schedule.Instant(rapid.IntRange(-5, 30).Draw(t, "when"))
			if set = slices.DeleteFunc(set, func(other int) bool { return other == i }); when < 0 {
				queue.Stop(&timers[i])
			} else {
				queue.Set(&timers[i], when)
				set = append(set, i)
			}
		}
		slices.SortStableFunc(set, func(a, b int) int { return cmp.Compare(timers[a].When(), timers[b].When()) })
		if queue.Run(30); !slices.Equal(fired, set) || queue.Next() != schedule.Never {
			t.Fatalf("fired %v, want %v", fired, set)
		}
	})
}

func BenchmarkPostponeOneOfMany(b *testing.B) {
	var queue schedule.Queue
	timers := make([]schedule.Timer, 100_000)
	for i := 0; b.Loop(); i++ {
		queue.Set(&timers[i%len(timers)], schedule.Instant(i))
	}
}
