package portmap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"
)

const (
	serverPort = 5351
	// patience is how long a router may stay silent before callers hear of it, as in mDNSResponder.
	patience = 3500 * time.Millisecond
	// firstWait is NAT-PMP's, and doubles with each repeat. RFC 6886 §3.1.
	firstWait = 250 * time.Millisecond
)

// router is one mapping's socket to the gateway.
type router struct {
	conn           net.Conn
	gateway, local netip.Addr
	// responses is closed when the socket fails, as it does when the gateway's port is shut.
	responses chan response
}

func dialRouter(network Network) (*router, error) {
	gateway, err := network.Gateway()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoRouter, err)
	}
	conn, local, err := network.Dial(netip.AddrPortFrom(gateway, serverPort))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoRouter, err)
	}
	r := &router{conn, gateway, local, make(chan response, 8)}
	go r.read()
	return r, nil
}

func (r *router) read() {
	defer close(r.responses)
	for packet := make([]byte, pcpMaxSize+4); ; {
		size, err := r.conn.Read(packet)
		if err != nil {
			return
		}
		if parsed, ok := parseResponse(packet[:size]); ok {
			select {
			case r.responses <- parsed:
			default: // as if it had been lost
			}
		}
	}
}

// transmission is a packet and how long to wait after it.
type transmission struct {
	packet []byte
	wait   time.Duration
}

// repeated sends a packet at doubling intervals for a while.
func repeated(packet []byte, total time.Duration) (plan []transmission) {
	for wait := firstWait; total > 0; wait, total = 2*wait, total-wait {
		plan = append(plan, transmission{packet, min(wait, total)})
	}
	return plan
}

// exchange follows a plan until a response comes that is wanted.
func (r *router) exchange(ctx context.Context, plan []transmission, wanted func(response) bool) (response, error) {
	for _, step := range plan {
		if _, err := r.conn.Write(step.packet); err != nil {
			break
		}
		got, err := r.await(ctx, step.wait, wanted)
		if err == nil || ctx.Err() != nil {
			return got, err
		}
		if errors.Is(err, io.EOF) {
			break
		}
	}
	return response{}, fmt.Errorf("%w at %v", ErrNoRouter, r.gateway)
}

func (r *router) await(ctx context.Context, wait time.Duration, wanted func(response) bool) (response, error) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for {
		select {
		case got, open := <-r.responses:
			if !open {
				return got, io.EOF
			}
			if wanted(got) {
				return got, nil
			}
		case <-ctx.Done():
			return response{}, ctx.Err()
		}
	}
}
