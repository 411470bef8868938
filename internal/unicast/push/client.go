// Package push is the client of DNS Push (RFC 8765). It keeps copies of sets of
// records that their zones' servers keep current, over one session for each server.
//
// It never asks an ordinary question. Whoever holds a subscription does that
// while [Hold.View] has nothing, and so polling is always the fall-back.
package push

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/unicast/lru"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

const (
	maxSessions = 64
	// maxBytes bounds the records of all subscriptions, and maxSessionBytes those from one server.
	maxBytes, maxSessionBytes = 128 << 20, 32 << 20
	// penaltyBytes bounds the memory of which servers to stay away from.
	penaltyBytes = 256 << 10

	// A server that keeps failing is left alone for longer each time.
	leastDelay, mostDelay = time.Second, 5 * time.Minute
	// brokenDelay is for a server that breaks the protocol, or lacks it. RFC 8490 §6.6.3.3.
	brokenDelay = time.Hour
)

// Server is the target of a _dns-push-tls._tcp record.
type Server struct {
	Host wire.Key
	Port uint16
}

// Offer is the outcome of discovery. RFC 8765 §6.1.
type Offer struct {
	Zone wire.Key
	// Servers are in the order in which to try them. There are none if the zone does not offer Push.
	Servers []Server
	// TTL is how long that holds.
	TTL time.Duration
}

// Config connects a Client to a resolver.
type Config struct {
	Discover func(context.Context, wire.Name) (Offer, error)
	// Dial returns a TLS connection to a server that has proven its name, and the address that it took.
	Dial func(context.Context, Server) (net.Conn, transport.Server, error)
	// Changed is told that ordinary answers to a question are out of date. It must not call the Client.
	Changed func(wire.Question)
	Log     *slog.Logger
}

// Stats describe a Client.
type Stats struct {
	// Sessions and Subscriptions are those that servers have accepted, and that still run.
	Sessions, Subscriptions int
	// Failures counts the sessions and subscriptions that were refused or lost, and OverLimit those that met a bound.
	Failures, OverLimit uint64
}

// Client is safe for concurrent use. It has no goroutine or timer while nothing is held.
type Client struct {
	config Config
	ctx    context.Context

	mu            sync.Mutex // guards every session and subscription too
	stats         Stats
	subscriptions map[subject]*subscription
	sessions      map[Server]*session
	penalties     *lru.Cache[scope, penalty]
	bytes         int
	quietTo       time.Time // for the log
}

// subject is a question of class IN, as a map key.
type subject struct {
	name wire.Key
	kind wire.Type
}

// scope is a server, or only one zone or name on it. RFC 8765 §6.2.2.
type scope struct {
	Server
	only wire.Key
}

// penalty keeps us away from a server.
type penalty struct {
	// asked is the server's own wish, and backoff follows our failures.
	asked, backoff time.Time
	step           time.Duration
}

// New returns a Client that stops looking for servers when ctx ends. Close it after that.
func New(ctx context.Context, config Config) *Client {
	return &Client{
		config: config, ctx: ctx, subscriptions: map[subject]*subscription{}, sessions: map[Server]*session{},
		penalties: lru.New[scope, penalty](penaltyBytes),
	}
}

// Stats returns the present figures.
func (c *Client) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stats
}

// Close ends every session.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.sessions {
		s.close()
	}
}

// Reset starts again from discovery, as on another network.
func (c *Client) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.sessions {
		s.close()
	}
	for _, sub := range c.subscriptions {
		for _, server := range sub.offer.Servers {
			c.penalise(scope{Server: server}, func(p *penalty) { p.backoff, p.step = time.Time{}, 0 })
		}
		// Often nothing has changed, and the records should outlast the time that it takes to learn that.
		sub.doubt(settleTime)
		sub.discover()
	}
}

// Forget drops what is left of a lost subscription, whose records the caller knows to have changed.
func (c *Client) Forget(name wire.Name, kind wire.Type) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if sub := c.subscriptions[subject{name.Key(), kind}]; sub != nil {
		sub.doubt(0)
	}
}

// Reconfirm disputes a record with the server that pushed it, and reports whether one did. RFC 8765 §6.5.
func (c *Client) Reconfirm(r wire.Record) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, kind := range [...]wire.Type{r.Type, wire.TypeANY} {
		if sub := c.subscriptions[subject{r.Name.Key(), kind}]; sub != nil && sub.accepted {
			if _, pushed := sub.records[r.Type][r.Identity()]; pushed {
				sub.session.send(dso.Message{TLVs: []dso.TLV{dso.Reconfirm(r)}})
				return true
			}
		}
	}
	return false
}

func (c *Client) penalise(at scope, change func(*penalty)) {
	now := time.Now()
	p, _ := c.penalties.Get(at, now)
	change(&p)
	// The step outlasts the delay, so that the next failure doubles it.
	c.penalties.Put(at, p, len(at.Host)+len(at.only), now.Add(max(p.remaining(now), 0)+2*mostDelay))
}

func (p *penalty) impose(delay time.Duration) {
	if until := time.Now().Add(delay); until.After(p.asked) {
		p.asked = until
	}
}

func (p *penalty) remaining(now time.Time) time.Duration {
	return max(p.asked.Sub(now), p.backoff.Sub(now))
}

// delay is how long a subscription must keep away from a server.
func (c *Client) delay(server Server, sub *subscription) (longest time.Duration) {
	now := time.Now()
	for _, only := range [...]wire.Key{"", sub.offer.Zone, sub.question.Name.Key()} {
		p, _ := c.penalties.Get(scope{server, only}, now)
		longest = max(longest, p.remaining(now))
	}
	return longest
}

var errLimit = errors.New("the limit on sessions, subscriptions or pushed records is reached")

// complain counts a failure, and logs no more than one in ten seconds.
func (c *Client) complain(server Server, err error) {
	if errors.Is(err, errLimit) {
		c.stats.OverLimit++
	} else {
		c.stats.Failures++
	}
	if now := time.Now(); !now.Before(c.quietTo) {
		c.quietTo = now.Add(10 * time.Second)
		c.config.Log.Warn("DNS Push failed; asking again at the TTL meanwhile", "server", server.Host.Name().String(), "port", server.Port, "error", err)
	}
}
