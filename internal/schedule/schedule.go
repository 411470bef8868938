// Package schedule keeps deadlines in a heap. It reads no clock.
package schedule

import (
	"container/heap"
	"math"
	"time"
)

// Instant is a point on a clock that counts up from an arbitrary start, counts
// time spent asleep and is never stepped.
type Instant int64

// Instants far from any real one, yet safe to add to and subtract from.
const (
	LongAgo Instant = math.MinInt64 / 4
	Never   Instant = math.MaxInt64 / 4
)

// Add returns the instant d after i.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d) }

// Sub returns the time from earlier to i.
func (i Instant) Sub(earlier Instant) time.Duration { return time.Duration(i - earlier) }

// Timer calls Func once each time it is set and comes due. It is meant to be
// embedded in what it times, and must not be copied while it is set.
type Timer struct {
	Func func()

	when  Instant
	order uint32 // timers for one instant fire in the order they were set
	place int32  // in the heap, from 1; 0 while not set
}

// When returns the deadline, or [Never] if t is not set.
func (t *Timer) When() Instant {
	if t.place == 0 {
		return Never
	}
	return t.when
}

// Queue holds the timers that are set. The zero Queue is empty.
type Queue struct {
	timers timerHeap
	order  uint32
}

// Set moves t's deadline to when. [Never] stops it.
func (q *Queue) Set(t *Timer, when Instant) {
	if when >= Never {
		q.Stop(t)
		return
	}
	q.order++
	t.when, t.order = when, q.order
	if t.place == 0 {
		heap.Push(&q.timers, t)
	} else {
		heap.Fix(&q.timers, int(t.place-1))
	}
}

// Stop keeps t from firing. It need not be set.
func (q *Queue) Stop(t *Timer) {
	if t.place != 0 {
		heap.Remove(&q.timers, int(t.place-1))
	}
}

// Next returns the earliest deadline, or [Never].
func (q *Queue) Next() Instant {
	if len(q.timers) == 0 {
		return Never
	}
	return q.timers[0].when
}

// Run fires, in order, every timer that is due at now.
func (q *Queue) Run(now Instant) {
	for q.Next() <= now {
		t := q.timers[0]
		q.Stop(t)
		t.Func()
	}
}

type timerHeap []*Timer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool {
	if h[i].when != h[j].when {
		return h[i].when < h[j].when
	}
	return int32(h[i].order-h[j].order) < 0
}

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = int32(i+1), int32(j+1)
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.place = int32(len(*h))
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}
