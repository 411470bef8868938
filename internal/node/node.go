// Package node puts a blocking face, with contexts and iterators, on a
// discovery backend. The Go API and the hail command are both built on it.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/portmap"
)

// The failures that a backend does not have.
var (
	ErrClosed   = errors.New("closed")
	ErrNotFound = errors.New("not found")
	ErrNoDaemon = errors.New("no daemon is listening")
)

// Config describes a node. The zero Config uses the daemon if one is listening, and an embedded engine if not.
type Config struct {
	// Socket names the one daemon to use.
	Socket string
	// Embedded uses no daemon.
	Embedded bool
	// Transport embeds an engine that keeps off the system's network.
	Transport link.Transport
	// Settings are for an embedded engine. With a daemon, only the choice of interfaces applies.
	discovery.Settings
	Logger *slog.Logger
}

// Node is safe for concurrent use.
type Node struct {
	backend    discovery.Backend
	usesDaemon bool
	// Dial makes the connections of the dialer.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	// closed ends, with ErrClosed as its cause, when the node does.
	closed    context.Context
	close     func() error
	endpoints endpoints
}

// Open connects to the daemon or starts an engine. The context bounds only that.
func Open(ctx context.Context, cfg Config) (*Node, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if cfg.Transport != nil {
		return openOnTransport(ctx, cfg)
	}
	if !cfg.Embedded {
		n, err := openDaemon(ctx, cfg)
		if cfg.Socket != "" || !errors.Is(err, ErrNoDaemon) {
			return n, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if cfg.Unicast == nil {
		cfg.Unicast = discovery.SystemUnicast()
	}
	stack, err := discovery.NewStack(discovery.Config{
		Settings: cfg.Settings, Transport: oslink.New(cfg.Filter, cfg.Logger), Router: portmap.System{}, Guest: true, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, err
	}
	return New(stack), nil
}

func (cfg *Config) check() (err error) {
	if (cfg.Embedded || cfg.Transport != nil) && cfg.Socket != "" {
		return discovery.Invalidf("a node cannot be embedded and use a daemon's socket too")
	}
	if err := cfg.Filter.Check(); err != nil {
		return discovery.Invalidf("%w", err)
	}
	if cfg.Hostname != "" {
		cfg.Hostname, err = discovery.ParseHostLabel(cfg.Hostname)
	}
	return err
}

func (cfg *Config) addresses() ([]ipc.Address, error) {
	if cfg.Socket == "" {
		return ipcclient.DefaultAddresses()
	}
	address, err := ipc.ParseAddress(cfg.Socket)
	return []ipc.Address{address}, err
}

func openDaemon(ctx context.Context, cfg Config) (*Node, error) {
	addresses, err := cfg.addresses()
	if err != nil {
		return nil, discovery.Invalidf("%w", err)
	}
	client, err := ipcclient.Connect(ctx, func(ctx context.Context) (*ipcclient.Conn, error) {
		conn, err := ipcclient.Dial(ctx, addresses)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNoDaemon, err)
		}
		return conn, nil
	}, cfg.Logger)
	if err != nil {
		return nil, err
	}
	var backend discovery.Backend = client
	if !cfg.Filter.IsZero() {
		indexes, err := usableInterfaces(cfg.Filter)
		if err != nil {
			return nil, errors.Join(err, client.Close())
		}
		backend = discovery.OnInterfaces(client, indexes)
	}
	n := New(backend)
	n.usesDaemon = true
	return n, nil
}

func usableInterfaces(filter link.Filter) ([]int, error) {
	findings, err := oslink.Survey(filter)
	var indexes []int
	for _, f := range findings {
		if f.Verdict == oslink.Usable {
			indexes = append(indexes, f.Index)
		}
	}
	if err == nil && len(indexes) == 0 {
		err = errors.New("none of the chosen interfaces is up and has an address")
	}
	return indexes, err
}

// New returns a node that owns a backend.
func New(backend discovery.Backend) *Node {
	closed, cancel := context.WithCancelCause(context.Background())
	return &Node{
		backend: backend, closed: closed, Dial: new(net.Dialer).DialContext,
		close: sync.OnceValue(func() error {
			cancel(ErrClosed)
			return backend.Close()
		}),
	}
}

// UsesDaemon reports whether a daemon does the node's work.
func (n *Node) UsesDaemon() bool { return n.usesDaemon }

// Close withdraws all that the node published, and ends its queries. It is safe to repeat.
func (n *Node) Close() error { return n.close() }

// do runs f in a step of the backend's loop.
func (n *Node) do(f func() error) error {
	err := ErrClosed
	if n.closed.Err() == nil {
		n.backend.Loop().Do(func() { err = f() })
	}
	return err
}

// start begins an operation, and returns what stops it.
func (n *Node) start(ctx context.Context, begin func() (discovery.Operation, error)) (stop func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var op discovery.Operation
	err = n.do(func() (err error) {
		op, err = begin()
		return err
	})
	return func() { n.backend.Loop().Do(op.Stop) }, err
}

// wait returns nil once ready is, and otherwise why it gave up.
func (n *Node) wait(ctx context.Context, ready <-chan struct{}) error {
	select {
	case <-ready:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.closed.Done():
		return ErrClosed
	}
}
