package gateway

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// suspiciousDelay is how long a reply may take before a loop is looked for.
const suspiciousDelay = 500 * time.Millisecond

var errLoop = errors.New("the host's name server leads back to the gateway")

// upstream is the host's name servers, less those that lead back here.
//
// It has a resolver of its own, with the daemon's settings. The daemon's may well ask
// the gateway, and its cache and sockets must not be at the mercy of remote clients.
type upstream struct {
	log     *slog.Logger
	current atomic.Pointer[resolver.Resolver]
	looping atomic.Bool // some server is

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu      sync.Mutex
	config  resolver.Config
	loops   map[netip.AddrPort]bool
	probed  map[netip.AddrPort]time.Time
	probes  map[wire.Key]context.CancelCauseFunc // by the name that each asks for
	returns uint64                               // of probes, so far
}

func newUpstream(log *slog.Logger) *upstream {
	u := &upstream{log: log, loops: map[netip.AddrPort]bool{}, probes: map[wire.Key]context.CancelCauseFunc{}}
	u.ctx, u.cancel = context.WithCancel(context.Background())
	return u
}

func (u *upstream) resolver() *resolver.Resolver { return u.current.Load() }

func (u *upstream) configure(config resolver.Config) {
	if config.Log, config.Anchors = u.log, nil; config.Dial == nil {
		config.Dial = transport.DialSystem
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.config, u.probed = config, map[netip.AddrPort]time.Time{}
	u.renew()
}

// renew starts afresh with a resolver that cannot reach the looping servers. It needs u.mu.
func (u *upstream) renew() {
	config, dial, loops := u.config, u.config.Dial, maps.Clone(u.loops)
	config.Dial = func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		if loops[server] {
			return nil, errLoop
		}
		return dial(ctx, network, server)
	}
	u.looping.Store(len(loops) > 0)
	if old := u.current.Swap(resolver.New(config)); old != nil {
		old.Close()
	}
}

func (u *upstream) exchange(ctx context.Context, query *wire.Message) (*wire.Message, error) {
	name := query.Questions[0].Name
	defer time.AfterFunc(suspiciousDelay, func() { u.probe(name) }).Stop()
	for {
		r := u.resolver()
		reply, err := r.Exchange(ctx, query)
		if err != nil && ctx.Err() == nil && r != u.resolver() {
			continue // it was renewed under us
		}
		if err != nil || u.looping.Load() || reply.RCode() != wire.RCodeNoError && reply.RCode() != wire.RCodeNXDomain {
			u.probe(wire.Name{})
		}
		return reply, err
	}
}

func (u *upstream) close() {
	u.mu.Lock()
	u.cancel()
	u.mu.Unlock()
	u.tasks.Wait()
	u.resolver().Close()
}
