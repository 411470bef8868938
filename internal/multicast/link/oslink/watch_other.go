//go:build !linux || portable

package oslink

import (
	"context"
	"time"
)

func (t *Transport) watchSystem(ctx context.Context) {
	t.tasks.Go(func() { t.poll(ctx) })
	t.tasks.Go(func() { t.watchSleep(ctx) })
}

// watchSleep notices the wall clock running ahead of Go's own, which on most
// systems stops during sleep. A step of the wall clock looks the same, and costs one round of probes.
func (t *Transport) watchSleep(ctx context.Context) {
	const interval, least, most = 3 * time.Second, 5 * time.Second, 24 * time.Hour
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for before := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := time.Now()
		if slept := now.Round(0).Sub(before.Round(0)) - now.Sub(before); slept > least {
			t.handler.Resumed(min(slept, most))
		}
		before = now
	}
}
