// Package avahibus is org.freedesktop.Avahi on the system bus.
//
// One goroutine reads the bus, and one writes while there is something to
// write. All else happens on the stack's loop, so messages leave in the order
// of their causes.
package avahibus

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/pathwatch"
)

// Name is the door's name on the bus.
const Name = "org.freedesktop.Avahi"

const (
	// A bus that was lost, or whose socket has just changed, is tried after
	// these waits, each twice the last. Then the door sleeps until the next change.
	firstRetry, lastRetry = 25 * time.Millisecond, 4 * time.Second
	// blindRetry is for a socket that cannot be watched.
	blindRetry = 30 * time.Second
	// startTime bounds the wait for the first try.
	startTime = 5 * time.Second
)

// Limits bounds what clients can hold. The last three are Avahi's own, and 0 turns them off.
type Limits struct {
	// OperationsPerUser counts objects, the entries of groups, and calls that wait for the link.
	OperationsPerUser, ClientsPerUser int
	// QueuedBytes is the most that may wait for the bus to take it.
	QueuedBytes int

	Clients, ObjectsPerClient, EntriesPerGroup int
}

// Config describes a [Door].
type Config struct {
	Dial func() (net.Conn, error)
	// Files are the bus's sockets, which are watched while it is away.
	Files []string
	// Privileged reports whether a caller may change the host's name.
	Privileged func(Credentials) bool
	Limits     Limits
	Logger     *slog.Logger
}

// Door serves the bus whenever there is one.
type Door struct {
	config     Config
	core       *avahi.Core
	loop       *loop.Loop
	log        *slog.Logger
	interfaces interfaces
	retry      chan struct{}
	stop       context.CancelFunc
	tasks      sync.WaitGroup
	// tried is called when a try for the name has ended, one way or the other.
	tried func()

	// The rest belongs to the loop.
	limits     Limits
	host       discovery.HostStatus
	conn       *connection
	complaints loop.Throttle
}

// Open returns once the door has its name, or has found that it must wait for it.
// It must be closed before the stack is.
func Open(core *avahi.Core, config Config) *Door {
	ctx, stop := context.WithCancel(context.Background())
	firstTry, tried := context.WithTimeout(ctx, startTime)
	d := &Door{
		config: config, core: core, loop: core.Stack().Loop(), log: config.Logger, limits: config.Limits,
		interfaces: newInterfaces(), retry: make(chan struct{}, 1), stop: stop, tried: tried,
	}
	d.loop.Do(func() { d.host = core.Stack().FollowHost(d.hostChanged) })
	d.tasks.Go(func() { d.run(ctx) })
	<-firstTry.Done()
	return d
}

// Reload applies limits to later requests, and tries again for a bus that is away or has refused us.
func (d *Door) Reload(limits Limits) {
	d.loop.Do(func() { d.limits = limits })
	select {
	case d.retry <- struct{}{}:
	default:
	}
}

// Close leaves the bus, and ends all that its clients started.
func (d *Door) Close() {
	d.stop()
	d.tasks.Wait()
}

func (d *Door) run(ctx context.Context) {
	away := absence{Door: d, wait: firstRetry}
	defer away.end()
	for reported := ""; ctx.Err() == nil; away.sleep(ctx) {
		err := d.visit(ctx, func() {
			away.end()
			reported = ""
		})
		if d.tried(); ctx.Err() == nil && err.Error() != reported {
			reported = err.Error()
			d.log.Warn("not on the system bus; Avahi's clients must wait until it is back", "error", err)
		}
	}
}

// absence paces the tries while the door is off the bus.
type absence struct {
	*Door
	watcher *pathwatch.Watcher
	wait    time.Duration
}

func (a *absence) sleep(ctx context.Context) {
	if a.watcher == nil && len(a.config.Files) > 0 {
		a.watcher, _ = pathwatch.New(a.config.Files...) // without one, blindRetry will do
	}
	var changed <-chan struct{}
	var timeout <-chan time.Time
	if a.watcher != nil {
		changed = a.watcher.Changed
	}
	if a.wait <= lastRetry {
		timeout, a.wait = time.After(a.wait), 2*a.wait
	} else if a.watcher == nil {
		timeout = time.After(blindRetry)
	}
	select {
	case <-ctx.Done():
	case <-timeout:
	case <-a.retry:
	case <-changed:
		a.wait = firstRetry // a socket is made a moment before anyone listens on it
	}
}

func (a *absence) end() {
	if a.watcher != nil {
		a.watcher.Close()
	}
	a.watcher, a.wait = nil, firstRetry
}

func (d *Door) complain(message string, attrs ...slog.Attr) {
	if d.complaints.Allow(d.loop.Now(), 10, time.Minute) {
		d.log.LogAttrs(context.Background(), slog.LevelWarn, message, attrs...)
	}
}
