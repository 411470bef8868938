//go:build !portable

package oslink

import "time"

// On a busy link, being woken for a packet costs several times what handling it
// does. So while a steady stream of them calls for no reply, they are read a
// few at a time, as a network card coalesces its interrupts.
const (
	// tickInterval is half the time that RFC 6762 §6 allows for a prompt answer.
	tickInterval = 5 * time.Millisecond
	// tickBuffer is the socket buffer that holds what a gigabit link can bring between two ticks.
	tickBuffer = 1 << 20

	// A stream is steady once it has brought this many wake-ups in this time.
	steadyWakeUps = 8
	steadyWindow  = 16 * time.Millisecond
)

// coalescer chooses between a wake-up for each packet and one for each tick.
type coalescer struct {
	ticking bool
	// wakeUps have brought only packets that called for no reply, since that time.
	wakeUps int
	since   time.Time
}

// observe takes note of one read, and reports whether the next should wait for a tick.
func (c *coalescer) observe(now time.Time, packets int, replied bool) bool {
	switch {
	case replied || packets == batchSize || c.ticking && packets < 2:
		*c = coalescer{}
	case c.ticking || packets == 0:
	case now.Sub(c.since) > steadyWindow:
		c.wakeUps, c.since = 1, now
	default:
		c.wakeUps++
		c.ticking = c.wakeUps == steadyWakeUps
	}
	return c.ticking
}
