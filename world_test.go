package hail_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/simtest"
)

const ms = time.Millisecond

var pass = simtest.Pass

// world is a simulated link in synthetic time. A test that leaves a goroutine behind fails.
type world struct {
	*simtest.Link
	ctx       context.Context
	viaDaemon bool
}

// eachWay runs one test against embedded engines, and again against daemons.
func eachWay(t *testing.T, body func(*testing.T, *world)) {
	for name, viaDaemon := range map[string]bool{"embedded": false, "daemon": true} {
		t.Run(name, func(t *testing.T) { inWorld(t, viaDaemon, body) })
	}
}

func inWorld(t *testing.T, viaDaemon bool, body func(*testing.T, *world)) {
	simtest.Run(t, func(l *simtest.Link) {
		l.Listen()
		body(l.T, &world{l, l.T.Context(), viaDaemon})
	})
}

// machine is a host with one node. The first has the addresses 198.18.0.2 and fe80::2.
type machine struct {
	*hail.Node
	inner  *node.Node
	host   *simlink.Host
	daemon *daemon
}

func (w *world) machine(hostname string) *machine {
	m := &machine{host: w.AddHost()}
	if w.viaDaemon {
		m.daemon = &daemon{world: w, host: m.host, hostname: hostname}
		m.daemon.start()
		m.inner = node.New(m.daemon.client())
	} else {
		m.inner = node.New(w.Stack(m.host, discovery.Config{Guest: true, Settings: discovery.Settings{Hostname: hostname}}))
	}
	m.Node = hail.Wrap(m.inner)
	w.T.Cleanup(func() { m.Close() })
	return m
}

// daemon is the real server, reached through pipes.
type daemon struct {
	world    *world
	host     *simlink.Host
	hostname string

	mu     sync.Mutex
	stack  *discovery.Stack
	server *ipcserver.Server
}

var silent = slog.New(slog.DiscardHandler)

func (d *daemon) start() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stack = d.world.Stack(d.host, discovery.Config{Settings: discovery.Settings{Hostname: d.hostname}})
	d.server = ipcserver.New(d.stack, silent)
	d.world.T.Cleanup(d.stop)
}

func (d *daemon) stop() {
	d.mu.Lock()
	server, stack := d.server, d.stack
	d.server = nil
	d.mu.Unlock()
	if server != nil {
		server.Close()
		stack.Close()
	}
}

func (d *daemon) client() *ipcclient.Client {
	client, err := ipcclient.Connect(d.world.ctx, func(context.Context) (*ipcclient.Conn, error) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.server == nil {
			return nil, errors.New("connection refused")
		}
		ours, theirs := net.Pipe()
		d.server.ServeConn(theirs)
		return ipcclient.NewConn(ours), nil
	}, silent)
	if err != nil {
		d.world.T.Fatal(err)
	}
	client.Interfaces = func() ([]net.Interface, error) {
		return []net.Interface{{Index: 2, Name: "eth0"}, {Index: 3, Name: "eth1"}}, nil
	}
	return client
}

func (w *world) publish(m *machine, s hail.Service) *hail.Publication {
	w.T.Helper()
	p, err := m.Publish(w.ctx, s)
	if err != nil {
		w.T.Fatal(err)
	}
	return p
}

// seen collects what an iterator yields, as text.
type seen struct {
	t     *testing.T
	mu    sync.Mutex
	lines []string
}

func collect[T any](t *testing.T, all iter.Seq2[T, error], describe func(T) string) *seen {
	s := &seen{t: t}
	go func() {
		for value, err := range all {
			line := fmt.Sprint("error: ", err)
			if err == nil {
				line = describe(value)
			}
			s.mu.Lock()
			s.lines = append(s.lines, line)
			s.mu.Unlock()
		}
	}()
	pass(0)
	return s
}

func (w *world) browse(m *machine, types ...string) *seen {
	return collect(w.T, m.Browse(w.ctx, types...), describe)
}

func describe(e hail.Event) string {
	if e.Change == hail.Removed {
		return "removed " + e.Name
	}
	return fmt.Sprintf("%v %s %s:%d %q %v", e.Change, e.Name, e.Host, e.Port, e.TXT, e.Addresses)
}

func (s *seen) take() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	lines := s.lines
	s.lines = nil
	return lines
}

// want lets time pass, and checks all that has been yielded since the last check, in any order.
func (s *seen) want(reason string, wait time.Duration, lines ...string) {
	s.t.Helper()
	pass(wait)
	if got := s.take(); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(lines))) {
		s.t.Errorf("%s: got\n\t%s\nwant\n\t%s", reason, strings.Join(got, "\n\t"), strings.Join(lines, "\n\t"))
	}
}

func wantError(t *testing.T, what string, err, kind error, parts ...string) {
	t.Helper()
	if !errors.Is(err, kind) || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(err.Error(), part) }) {
		t.Errorf("%s fails with %v; want %v, saying %q", what, err, kind, parts)
	}
}

// lamp is a whole service for the scripted peer to announce.
var lamp = []string{
	"_lamp._tcp 4500 PTR Desk._lamp._tcp", "!Desk._lamp._tcp 120 SRV 0 0 80 desk", `!Desk._lamp._tcp 4500 TXT "on=1"`, "!desk 120 A 192.0.2.7",
}

const lampAdded = `added Desk desk.local.:80 ["on=1"] [192.0.2.7]`
