// Package schedule keeps deadlines in a heap. It reads no clock.
package schedule

import (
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
	place int32 // in the heap, from 1; 0 while not set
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
	heap  []slot
	order uint64
}

// slot repeats its timer's deadline, so that keeping the heap in order reads no timer.
type slot struct {
	when  Instant
	order uint64 // timers for one instant fire in the order they were set
	timer *Timer
}

// fanOut keeps the heap shallow, and a slot's children side by side in memory.
const fanOut = 4

func (s *slot) before(other *slot) bool {
	return s.when < other.when || s.when == other.when && s.order < other.order
}

// Set moves t's deadline to when. [Never] stops it.
func (q *Queue) Set(t *Timer, when Instant) {
	if when >= Never {
		q.Stop(t)
		return
	}
	if t.place == 0 {
		q.heap = append(q.heap, slot{})
		t.place = int32(len(q.heap))
	}
	t.when = when
	q.order++
	q.settle(slot{when, q.order, t}, int(t.place-1))
}

// Stop keeps t from firing. It need not be set.
func (q *Queue) Stop(t *Timer) {
	if t.place == 0 {
		return
	}
	gap, end := int(t.place-1), len(q.heap)-1
	last := q.heap[end]
	q.heap[end], q.heap, t.place = slot{}, q.heap[:end], 0
	if gap < end {
		q.settle(last, gap)
	}
}

// Next returns the earliest deadline, or [Never].
func (q *Queue) Next() Instant {
	if len(q.heap) == 0 {
		return Never
	}
	return q.heap[0].when
}

// Run fires, in order, every timer that is due at now.
func (q *Queue) Run(now Instant) {
	for q.Next() <= now {
		t := q.heap[0].timer
		q.Stop(t)
		t.Func()
	}
}

// settle moves a gap in the heap up or down to where s belongs, and puts s there.
func (q *Queue) settle(s slot, gap int) {
	for gap > 0 && s.before(&q.heap[(gap-1)/fanOut]) {
		parent := (gap - 1) / fanOut
		q.put(q.heap[parent], gap)
		gap = parent
	}
	for first := gap*fanOut + 1; first < len(q.heap); first = gap*fanOut + 1 {
		earliest := first
		for child := first + 1; child < min(first+fanOut, len(q.heap)); child++ {
			if q.heap[child].before(&q.heap[earliest]) {
				earliest = child
			}
		}
		if s.before(&q.heap[earliest]) {
			break
		}
		q.put(q.heap[earliest], gap)
		gap = earliest
	}
	q.put(s, gap)
}

func (q *Queue) put(s slot, at int) { q.heap[at], s.timer.place = s, int32(at+1) }
