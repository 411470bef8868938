// Package dnsserver carries DNS requests over UDP, TCP and TLS to a [Handler].
//
// It does all that does not depend on what the answer is: framing, timeouts,
// limits, EDNS, keepalive, cookies, TSIG, rate limiting and the sessions of DNS
// Push. A request is read, answered and sent on one goroutine, without allocation.
package dnsserver

import (
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// Handler answers requests.
type Handler interface {
	// ServeDNS is given each well-formed query, NOTIFY or UPDATE, and builds
	// the reply. It runs on the goroutine that reads the socket, so whatever
	// may wait belongs in [Exchange.Later]. It must keep nothing of x.
	ServeDNS(x *Exchange)
}

// HandlerFunc is a function as a [Handler].
type HandlerFunc func(*Exchange)

// ServeDNS calls f.
func (f HandlerFunc) ServeDNS(x *Exchange) { f(x) }

// Config is a server's settings. Start from [DefaultConfig].
type Config struct {
	// MaxUDPSize is the longest reply sent over UDP.
	MaxUDPSize int

	// IdleTimeout ends a connection that has nothing under way. RFC 7766 §6.2.3.
	IdleTimeout time.Duration
	// IOTimeout is the time for one message to arrive once it has begun, or to be sent.
	IOTimeout time.Duration
	// Keepalive offers KeepaliveTimeout, in place of IdleTimeout, to clients that ask. RFC 7828.
	Keepalive        bool
	KeepaliveTimeout time.Duration

	MaxConnections, MaxConnectionsPerAddress int
	// MaxPending bounds the requests that are being answered with [Exchange.Later].
	MaxPending int

	// Cookies are answered if set. RFC 7873.
	Cookies bool
	// CookieSecrets all verify, and the first signs. With none, the server makes one up.
	CookieSecrets []CookieSecret
	// RequireCookie says which clients get no answer over UDP without a valid
	// cookie or signature. It may be nil.
	RequireCookie func(netip.Addr) bool

	Push      PushConfig
	RateLimit RateLimit
	Keys      tsig.Keyring
}

// DefaultConfig returns settings that suit most servers.
func DefaultConfig() Config {
	return Config{
		MaxUDPSize:  wire.SafeUDPSize,
		IdleTimeout: 10 * time.Second, IOTimeout: 5 * time.Second,
		Keepalive: true, KeepaliveTimeout: 30 * time.Second,
		MaxConnections: 10_000, MaxConnectionsPerAddress: 100, MaxPending: 1000,
		Cookies:   true,
		Push:      defaultPushConfig(),
		RateLimit: RateLimit{Slip: 2},
	}
}

// Counters count what a server has turned away.
type Counters struct {
	Malformed, BadSignatures, RateLimited, SendFailures     Counter
	OverConnections, OverConnectionsPerAddress, OverPending Counter
	AcceptFailures, SlowConnections                         Counter
	OverSubscriptions, OverPushQueue, AbortedSessions       Counter
}

// Server serves one handler on any number of sockets.
type Server struct {
	Counters Counters
	// Now is the clock for cookies, signatures and the deadlines of connections.
	// It may be replaced before the server is used.
	Now func() time.Time

	handler   Handler
	log       *slog.Logger
	config    atomic.Pointer[Config]
	secret    CookieSecret // for want of a configured one
	exchanges sync.Pool

	connections connectionTable
	pending     atomic.Int64
	sessions    sessionTable

	ctx      context.Context // ends with the server
	cancel   context.CancelFunc
	starting sync.RWMutex // keeps a task from starting while the server closes
	tasks    sync.WaitGroup
}

// New returns a server that is not yet listening.
func New(handler Handler, config Config, log *slog.Logger) *Server {
	s := &Server{Now: time.Now, handler: handler, log: log}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.exchanges.New = func() any { return &Exchange{server: s} }
	_, _ = rand.Read(s.secret[:]) // it cannot fail
	s.Configure(config)
	return s
}

// Configure changes the settings for all requests from now on.
func (s *Server) Configure(config Config) {
	if len(config.CookieSecrets) == 0 {
		config.CookieSecrets = []CookieSecret{s.secret}
	}
	config.RateLimit.prepare()
	s.config.Store(&config)
	if !config.Push.Enabled {
		s.sessions.dismiss(wire.RCodeRefused)
	}
}

// Pending is the number of requests that are being answered with [Exchange.Later].
func (s *Server) Pending() int { return int(s.pending.Load()) }

// Close closes every socket and connection, and waits for the handlers to return.
func (s *Server) Close() {
	s.sessions.close()
	s.starting.Lock()
	s.cancel()
	s.starting.Unlock()
	s.tasks.Wait()
}

// run runs a task that ends when its socket is closed, and closes the socket after it.
func (s *Server) run(socket io.Closer, task func()) {
	s.starting.RLock()
	defer s.starting.RUnlock()
	if s.ctx.Err() != nil {
		socket.Close()
		return
	}
	s.tasks.Go(func() {
		defer socket.Close()
		defer context.AfterFunc(s.ctx, func() { socket.Close() })()
		task()
	})
}
