package dnsserver

import (
	"sync/atomic"
	"time"
)

// logInterval is the least time between two lines of the log about one kind of event.
const logInterval = 10 * time.Second

// Counter counts an event that strangers can cause, and keeps it from flooding the log.
type Counter struct {
	count   atomic.Int64
	quietTo atomic.Int64 // in Unix nanoseconds
}

// Count notes one more event, and reports whether this one should be logged.
func (c *Counter) Count(now time.Time) (log bool) {
	c.count.Add(1)
	quietTo := c.quietTo.Load()
	return now.UnixNano() >= quietTo && c.quietTo.CompareAndSwap(quietTo, now.Add(logInterval).UnixNano())
}

// Total is the number of events so far.
func (c *Counter) Total() int64 { return c.count.Load() }
