package portmap

import (
	"cmp"
	"context"
	crand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"
)

const (
	// After a failure the wait doubles between these bounds. RFC 6887 §8.1.1.
	firstRetry = 3 * time.Second
	lastRetry  = 1024 * time.Second
	// longestLease is the most that a router is believed. RFC 6887 §15.
	longestLease = 24 * time.Hour
	// addressCheck is how often the external address is asked for, in case an announcement was lost.
	addressCheck = 15 * time.Minute
)

// carrierNAT is as private as the ranges of RFC 1918. RFC 6598.
var carrierNAT = netip.MustParsePrefix("100.64.0.0/10")

// mapping is one port that a goroutine keeps open.
type mapping struct {
	Request
	client   *Client
	refresh  chan time.Duration
	stop     context.CancelFunc
	released chan struct{}

	// Guarded by Client.mu.
	subscribers map[chan Status]struct{}
	status      Status

	// The goroutine's own.
	request mapRequest
	router  *router
	spoken  version
	expires time.Time // zero while the router holds no mapping that we know of
	unsure  bool      // a request was given up while on its way
	retry   time.Duration
}

// start lets the port's previous mapping, if there is one, be released first.
func (c *Client) start(request Request, previous *mapping) *mapping {
	ctx, stop := context.WithCancel(context.Background())
	m := &mapping{
		Request: request, client: c, refresh: make(chan time.Duration, 1), stop: stop, released: make(chan struct{}),
		subscribers: map[chan Status]struct{}{},
		request: mapRequest{
			port: port{request.Protocol, request.InternalPort}, lifetime: cmp.Or(request.Lifetime, DefaultLifetime),
			suggested: netip.AddrPortFrom(netip.Addr{}, request.ExternalPort),
		},
	}
	crand.Read(m.request.nonce[:])
	go func() {
		defer close(m.released)
		if previous != nil {
			<-previous.released
		}
		for ctx.Err() == nil {
			m.sleep(ctx, m.ask(ctx))
		}
		m.release()
	}()
	return m
}

// ask makes or renews the mapping, and returns how long to wait before the next time.
func (m *mapping) ask(ctx context.Context) time.Duration {
	if err := m.connect(); err != nil {
		m.expires = time.Time{}
		return m.fail(err, 0)
	}
	var got response
	var err error
	switch {
	case m.Protocol == AddressOnly:
		got, err = m.router.externalAddress(ctx, m.request.nonce)
	case time.Now().Before(m.expires):
		got, err = m.router.renew(ctx, m.spoken, m.request)
	default:
		got, err = m.router.obtain(ctx, m.request)
	}
	switch left := time.Until(m.expires); {
	case errors.Is(err, context.Canceled):
		m.unsure = true
		return 0
	case err != nil && left > 0: // the mapping stands until it expires. RFC 6887 §11.2.1.
		return min(max(left/2, m.spacing()), max(left, m.spacing()-patience))
	case err != nil:
		return m.fail(err, 0)
	}
	return m.heed(got)
}

// connect opens a fresh socket. A mapping does not move with us to another router or address.
func (m *mapping) connect() error {
	next, err := dialRouter(m.client.network)
	if old := m.router; old != nil {
		old.conn.Close()
		if err != nil || next.gateway != old.gateway || next.local != old.local {
			m.expires = time.Time{}
			m.request.suggested = netip.AddrPortFrom(netip.Addr{}, m.request.suggested.Port())
		}
	}
	m.router = next
	return err
}

// spacing is the least time between renewals. RFC 6887 §11.2.1.
func (m *mapping) spacing() time.Duration {
	if m.spoken == pcp {
		return 4 * time.Second
	}
	return time.Second
}

func (m *mapping) heed(got response) time.Duration {
	if !got.bare {
		m.client.checkEpoch(m, got)
	}
	addr := got.external.Addr()
	switch {
	case got.result != success:
		return m.fail(got.err(), got.lifetime)
	case !addr.Is4() || addr.IsUnspecified():
		return m.fail(fmt.Errorf("%w: it has no external IPv4 address", ErrFailed), 0)
	case m.Protocol != AddressOnly && (got.lifetime == 0 || got.external.Port() == 0):
		return m.fail(fmt.Errorf("%w: it grants no port or no time", ErrFailed), 0)
	}

	status := Status{External: netip.AddrPortFrom(addr, 0)}
	if m.retry = 0; addr.IsPrivate() || carrierNAT.Contains(addr) {
		status.Err = ErrDoubleNAT
	}
	if m.Protocol == AddressOnly {
		m.client.publish(m, status)
		return addressCheck
	}
	lease := min(got.lifetime, longestLease)
	// Asking for what we have brings it back after a restart. RFC 6887 §11.2.1, RFC 6886 §3.7.
	m.spoken, m.expires, m.request.suggested = got.version, time.Now().Add(lease), got.external
	status.External, status.Lifetime = got.external, got.lifetime
	m.client.publish(m, status)
	return max(lease/2+rand.N(lease/8), m.spacing())
}

// fail waits at least as long as the router says that the trouble will last. RFC 6887 §8.3.
func (m *mapping) fail(err error, lasts time.Duration) time.Duration {
	m.unsure = m.unsure || time.Now().Before(m.expires)
	m.expires, m.retry = time.Time{}, min(max(2*m.retry, firstRetry), lastRetry)
	m.client.publish(m, Status{Err: err})
	return max(m.retry+rand.N(m.retry/10), min(lasts, longestLease))
}

// sleep also takes the updates that a PCP router sends unasked. RFC 6887 §14.2.
func (m *mapping) sleep(ctx context.Context, wait time.Duration) {
	var responses chan response
	if m.router != nil {
		responses = m.router.responses
	}
	for due, hurried := time.Now().Add(wait), false; ; {
		var within time.Duration
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(due)):
			return
		case within = <-m.refresh:
		case got, open := <-responses:
			if !open {
				responses = nil
			}
			if got.version == pcp && !got.bare && got.answers(m.request) {
				due = time.Now().Add(m.heed(got))
			}
			if got.version != pcp || !got.announce {
				continue
			}
			within = recoverySpread
		}
		// A burst of announcements does not draw the time again and again, which would bring it ever nearer.
		if soon := time.Now().Add(rand.N(within + 1)); soon.Before(due) && (!hurried || within == 0) {
			due = soon
		}
		m.retry, hurried = 0, true
	}
}

func (m *mapping) release() {
	if m.router == nil {
		return
	}
	held := time.Now().Before(m.expires)
	if m.Protocol != AddressOnly && (held || m.unsure) && m.connect() == nil {
		if !held {
			m.spoken = pcp
		}
		if m.router.release(m.spoken, m.request) && m.spoken == pcp {
			m.router.release(natPMP, m.request)
		}
	}
	if m.router != nil {
		m.router.conn.Close()
	}
}
