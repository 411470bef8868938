package replay

import (
	"slices"
	"sync"
	"time"
)

// clock is virtual time. It starts at Unix time 0 and moves only by TIME_PASSES.
type clock struct {
	mu      sync.Mutex
	elapsed time.Duration
	alarms  []*alarm // in the order in which they ring
}

type alarm struct {
	at   time.Duration
	ring func()
}

// Now is the virtual time.
func (c *clock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Unix(0, 0).Add(c.elapsed)
}

// AfterFunc calls ring from within the step that moves the clock on by d or more.
func (c *clock) AfterFunc(d time.Duration, ring func()) (stop func() bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := &alarm{c.elapsed + max(d, 0), ring}
	at := len(c.alarms)
	for at > 0 && c.alarms[at-1].at > a.at {
		at--
	}
	c.alarms = slices.Insert(c.alarms, at, a)
	return func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		before := len(c.alarms)
		c.alarms = slices.DeleteFunc(c.alarms, func(other *alarm) bool { return other == a })
		return len(c.alarms) < before
	}
}

// advance stops at each alarm on the way, so that it sees its own time.
func (c *clock) advance(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	end := c.elapsed + d
	for len(c.alarms) > 0 && c.alarms[0].at <= end {
		next := c.alarms[0]
		c.elapsed, c.alarms = next.at, c.alarms[1:]
		c.mu.Unlock()
		next.ring()
		c.mu.Lock()
	}
	c.elapsed = end
}
