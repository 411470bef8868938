// Package loop gives single-threaded state a lock, a clock and one timer.
//
// Whoever has work takes the lock and does it, so a packet is handled by the
// goroutine that read it, and an idle loop has no goroutine at all.
package loop

import (
	"sync"
	"time"

	"github.com/hail/hail/internal/schedule"
)

// Machine is state that keeps its own deadlines and is driven by a loop.
type Machine interface {
	// Advance starts a step.
	Advance(now schedule.Instant)
	// Dispatch makes the callbacks that are waiting.
	Dispatch()
	// Finish ends a step, and returns when the next is needed.
	Finish() schedule.Instant
}

// Loop runs steps one at a time. Only [Loop.Do] and [Loop.Stop] may be called
// from outside a step, and they must not be called from inside one.
type Loop struct {
	mu       sync.Mutex
	start    time.Time
	slept    time.Duration
	now      schedule.Instant
	timers   schedule.Queue
	deferred []func()
	final    []func()
	machine  Machine
	alarm    *time.Timer
	alarmAt  schedule.Instant
	stopped  bool
}

// New returns an idle loop.
func New() *Loop {
	l := &Loop{start: time.Now(), alarmAt: schedule.Never}
	l.alarm = time.AfterFunc(time.Hour, func() { l.Do(func() { l.alarmAt = schedule.Never }) })
	l.alarm.Stop()
	return l
}

// Drive makes every later step drive m too.
func (l *Loop) Drive(m Machine) { l.machine = m }

// Do runs f as one step, with all that has come due and all that follows from
// it. It reports false, and does nothing, once the loop has stopped.
func (l *Loop) Do(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	l.advance()
	f()
	l.finish()
	return true
}

// Stop ends the loop for good.
func (l *Loop) Stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopped = true
	l.alarm.Stop()
}

// Now is the time of the current step.
func (l *Loop) Now() schedule.Instant { return l.now }

// Slept moves the clock on by time that the machine spent suspended, which Go's clock leaves out.
func (l *Loop) Slept(d time.Duration) {
	l.slept += d
	l.alarmAt = schedule.Never
	l.advance()
}

// Defer runs f later in this step, after the callbacks that are waiting.
func (l *Loop) Defer(f func()) { l.deferred = append(l.deferred, f) }

// Finally runs f when all else in this step is done. It is for output that is
// gathered meanwhile, and must start nothing further on the loop.
func (l *Loop) Finally(f func()) { l.final = append(l.final, f) }

// After sets t to fire when d has passed.
func (l *Loop) After(t *schedule.Timer, d time.Duration) { l.timers.Set(t, l.now.Add(d)) }

// Cancel keeps t from firing.
func (l *Loop) Cancel(t *schedule.Timer) { l.timers.Stop(t) }

func (l *Loop) advance() {
	l.now = schedule.Instant(time.Since(l.start) + l.slept)
	if l.machine != nil {
		l.machine.Advance(l.now)
		l.machine.Dispatch()
	}
	l.timers.Run(l.now)
}

func (l *Loop) finish() {
	for done := 0; ; done++ {
		if l.machine != nil {
			l.machine.Dispatch()
		}
		if done == len(l.deferred) {
			break
		}
		l.deferred[done]()
	}
	clear(l.deferred)
	l.deferred = l.deferred[:0]

	next := l.timers.Next()
	if l.machine != nil {
		next = min(next, l.machine.Finish())
	}
	for _, f := range l.final {
		f()
	}
	clear(l.final)
	l.final = l.final[:0]
	// An alarm that is too early costs one empty step, which is cheaper than moving it for every packet.
	if next < l.alarmAt {
		l.alarmAt = next
		l.alarm.Reset(Positive(time.Duration(next) - l.slept - time.Since(l.start)))
	}
}

// Positive keeps a timer from being due as it is set. Package synctest runs such
// a timer on the spot, and two at once crash the race detector (golang/go#78156).
func Positive(d time.Duration) time.Duration { return max(d, time.Nanosecond) }
