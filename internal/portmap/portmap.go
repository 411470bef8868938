// Package portmap keeps ports open on the default IPv4 router, with PCP
// (RFC 6887) or, where the router lacks it, NAT-PMP (RFC 6886).
//
// A Client has sockets and timers only while it has mappings.
package portmap

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"sync"
	"time"
)

const (
	// DefaultLifetime is the one that RFC 6886 §3.3 recommends.
	DefaultLifetime = 2 * time.Hour
	// MaxMappings bounds the different ports that one Client maps.
	MaxMappings = 1024
)

// What can be wrong with a mapping.
var (
	ErrNoRouter  = errors.New("no router answers PCP or NAT-PMP")
	ErrRefused   = errors.New("the router refuses to map the port")
	ErrFailed    = errors.New("the router cannot map the port")
	ErrDoubleNAT = errors.New("the router is itself behind a NAT")
	ErrTooMany   = fmt.Errorf("more than %d port mappings", MaxMappings)
)

// Protocol is an IP protocol's number.
type Protocol uint8

// The protocols. AddressOnly maps nothing, and learns the external address.
const (
	AddressOnly Protocol = 0
	TCP         Protocol = 6
	UDP         Protocol = 17
)

// Request asks for one mapping.
type Request struct {
	Protocol     Protocol
	InternalPort uint16
	// ExternalPort and Lifetime are wishes, and may be zero.
	ExternalPort uint16
	Lifetime     time.Duration
}

// Check reports whether r can be asked.
func (r Request) Check() error {
	switch {
	case r.Protocol == AddressOnly && r != Request{}:
		return errors.New("a request for the external address takes no port and no lifetime")
	case r.Protocol != AddressOnly && r.Protocol != TCP && r.Protocol != UDP:
		return errors.New("only TCP and UDP ports can be mapped")
	case r.Protocol != AddressOnly && r.InternalPort == 0:
		return errors.New("a mapping needs an internal port")
	case r.Lifetime < 0 || r.Lifetime > math.MaxUint32*time.Second:
		return fmt.Errorf("a mapping cannot last %v", r.Lifetime)
	}
	return nil
}

// Status is how a mapping stands. With ErrDoubleNAT the mapping exists, but
// reaches only as far as the next router. With any other error the rest is zero.
type Status struct {
	External netip.AddrPort
	Lifetime time.Duration // as granted
	Err      error
}

// Client is safe for concurrent use.
type Client struct {
	network Network

	mu            sync.Mutex
	mappings      map[port]*mapping
	epoch         epoch
	stopListening func()
}

type port struct {
	protocol Protocol
	number   uint16
}

// New returns a Client on a network, which is usually [System].
func New(network Network) *Client {
	return &Client{network: network, mappings: map[port]*mapping{}}
}

// Map makes a mapping and keeps it, yielding its status at first and after each
// change. Trouble does not end it: it keeps trying. When the loop is left or
// ctx ends, the mapping is released before Map returns.
//
// A router holds one mapping for each internal port, so callers that name the
// same one share it, and the first caller's wishes stand.
func (c *Client) Map(ctx context.Context, request Request) iter.Seq[Status] {
	return func(yield func(Status) bool) {
		latest := make(chan Status, 1)
		m, err := c.subscribe(request, latest)
		if err != nil {
			yield(Status{Err: err})
			return
		}
		defer c.unsubscribe(m, latest)
		for {
			select {
			case status := <-latest:
				if !yield(status) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

// NetworkChanged makes every mapping look for its router again.
func (c *Client) NetworkChanged() { c.refresh(nil, 0) }

// refresh makes all mappings but one ask again within some time.
func (c *Client) refresh(except *mapping, within time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range c.mappings {
		if m != except {
			replace(m.refresh, within)
		}
	}
}

// replace puts a value in a channel of one slot. Its callers hold Client.mu.
func replace[T any](slot chan T, value T) {
	select {
	case <-slot:
	default:
	}
	slot <- value
}

func (c *Client) subscribe(request Request, latest chan Status) (*mapping, error) {
	if err := request.Check(); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	key := port{request.Protocol, request.InternalPort}
	m := c.mappings[key]
	switch {
	case m == nil && len(c.mappings) >= MaxMappings:
		return nil, ErrTooMany
	case m == nil || len(m.subscribers) == 0:
		if len(c.mappings) == 0 {
			c.stopListening = c.listen()
		}
		m = c.start(request, m)
		c.mappings[key] = m
	case m.status != Status{}:
		latest <- m.status
	}
	m.subscribers[latest] = struct{}{}
	return m, nil
}

func (c *Client) unsubscribe(m *mapping, latest chan Status) {
	c.mu.Lock()
	delete(m.subscribers, latest)
	last := len(m.subscribers) == 0
	c.mu.Unlock()
	if !last {
		return
	}
	m.stop()
	<-m.released
	c.mu.Lock()
	defer c.mu.Unlock()
	if key := (port{m.Protocol, m.InternalPort}); c.mappings[key] == m {
		if delete(c.mappings, key); len(c.mappings) == 0 {
			c.stopListening()
		}
	}
}

// publish tells a mapping's subscribers of a change. A slow one gets only the latest.
func (c *Client) publish(m *mapping, status Status) {
	c.mu.Lock()
	defer c.mu.Unlock()
	changed := status.External != m.status.External || fmt.Sprint(status.Err) != fmt.Sprint(m.status.Err)
	if m.status = status; changed {
		for latest := range m.subscribers {
			replace(latest, status)
		}
	}
}
