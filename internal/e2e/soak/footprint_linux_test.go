package soak

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/hail/hail/internal/door/cli"
)

// footprint is what a daemon holds, or how much that has grown.
type footprint struct {
	heapKiB, goroutines, descriptors int
}

const footprintFormat = "%d KiB of heap, %d goroutines, %d descriptors"

func (f footprint) String() string {
	return fmt.Sprintf(footprintFormat, f.heapKiB, f.goroutines, f.descriptors)
}

func (f footprint) since(g footprint) footprint {
	return footprint{f.heapKiB - g.heapKiB, f.goroutines - g.goroutines, f.descriptors - g.descriptors}
}

func (f footprint) most(g footprint) footprint {
	return footprint{max(f.heapKiB, g.heapKiB), max(f.goroutines, g.goroutines), max(f.descriptors, g.descriptors)}
}

// runDaemon is the hail command, except that SIGUSR1 makes it print its
// footprint. From outside, garbage cannot be told from a leak.
func runDaemon() int {
	requests := make(chan os.Signal, 1)
	signal.Notify(requests, syscall.SIGUSR1)
	go func() {
		for range requests {
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			descriptors, err := os.ReadDir("/proc/self/fd")
			if err != nil {
				panic(err)
			}
			fmt.Println(footprint{int(memory.HeapAlloc >> 10), runtime.NumGoroutine(), len(descriptors)})
		}
	}()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	return cli.Run(ctx, os.Args[1:], os.Stdout, os.Stderr)
}

func (m *member) measure() (f footprint) {
	m.daemon.Signal(syscall.SIGUSR1)
	if _, err := fmt.Sscanf(m.daemon.Stdout.Expect(".*descriptors$")[0], footprintFormat, &f.heapKiB, &f.goroutines, &f.descriptors); err != nil {
		m.t.Fatal(err)
	}
	return f
}
