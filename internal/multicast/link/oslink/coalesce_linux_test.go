//go:build !portable

package oslink

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestReadsAreCoalescedOnlyInASteadyStreamThatNeedsNoReply(t *testing.T) { // RFC 6762 §6
	var c coalescer
	now := time.Now()
	reads := func(count int, gap time.Duration, packets int, replied bool) (ticking bool) {
		for range count {
			now = now.Add(gap)
			ticking = c.observe(now, packets, replied) || ticking
		}
		return ticking
	}
	if reads(100, 3*time.Millisecond, 1, false) {
		t.Error("300 packets a second are coalesced")
	}
	if reads(100, time.Millisecond, 1, true) {
		t.Error("queries that get answers are coalesced")
	}
	for ending, end := range map[string]func() bool{
		"a reply":        func() bool { return reads(1, tickInterval, 5, true) },
		"a full batch":   func() bool { return reads(1, tickInterval, batchSize, false) },
		"a lone packet":  func() bool { return reads(1, tickInterval, 1, false) },
		"an empty queue": func() bool { return reads(1, tickInterval, 0, false) },
	} {
		if reads(steadyWakeUps-1, time.Millisecond, 1, false) || !reads(1, time.Millisecond, 1, false) {
			t.Errorf("coalescing does not start after %d packets a millisecond apart", steadyWakeUps)
		}
		if reads(100, tickInterval, 5, false); !c.ticking {
			t.Error("coalescing ends while the stream goes on")
		}
		if end() {
			t.Errorf("coalescing goes on after %s", ending)
		}
	}
}

func TestWakerTicksWithoutPacketsAndThenWakesForThemAgain(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	w, err := newWaker(pair[0])
	if err != nil {
		t.Fatal(err)
	}
	const ticks, packets = 5, 3
	wakeUps, got, ticked, ended := 0, make(chan bool, packets), make(chan time.Duration, 1), make(chan bool)
	go func(start time.Time) {
		defer close(ended)
		w.run(func() bool {
			if _, err := unix.Read(pair[0], make([]byte, 1)); err == nil {
				got <- true
			}
			if wakeUps++; wakeUps == 1+ticks {
				ticked <- time.Since(start)
			}
			w.tick(wakeUps <= ticks)
			return false
		})
	}(time.Now())
	if took := <-ticked; took < ticks*tickInterval {
		t.Errorf("%d ticks took only %v", ticks, took)
	}
	for range packets {
		if _, err := unix.Write(pair[1], []byte{0}); err != nil {
			t.Fatal(err)
		}
		<-got
	}
	time.Sleep(10 * tickInterval)
	if err := w.Close(); err != nil {
		t.Error(err)
	}
	if <-ended; wakeUps > 1+ticks+2*packets {
		t.Errorf("%d wake-ups: the ticks have not stopped", wakeUps)
	}
}
