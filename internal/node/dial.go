package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// attemptDelay is how long one address has before the next is tried beside it. RFC 8305 §5.
const attemptDelay = 250 * time.Millisecond

// endpoints remembers which services were lately found at each host and port,
// so that a refused connection can be blamed on them. It belongs to the loop.
type endpoints map[endpoint]service

type endpoint struct {
	host wire.Key
	port uint16
}

type service struct {
	name wire.Name
	srv  wire.SRV
}

func (e *endpoints) note(in *discovery.Instance) {
	const most = 16_384
	if *e == nil || len(*e) >= most {
		*e = endpoints{} // forgetting costs only a reconfirmation
	}
	(*e)[endpoint{in.SRV.Target.Key(), in.SRV.Port}] = service{in.Name, in.SRV}
}

// AddressTypes returns the record types for a network such as "ip", "tcp4" or "udp6".
func AddressTypes(network string) []wire.Type {
	switch {
	case strings.HasSuffix(network, "4"):
		return []wire.Type{wire.TypeA}
	case strings.HasSuffix(network, "6"):
		return []wire.Type{wire.TypeAAAA}
	}
	return discovery.AddressTypes
}

// DialContext connects to host:port, looking a name in local. up on the link and leaving any other to the system.
func (n *Node) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	hostText, portText, splitErr := net.SplitHostPort(address)
	host, nameErr := wire.ParseName(hostText)
	if splitErr != nil || nameErr != nil || host.LabelCount() < 2 || !host.Within(discovery.LocalDomain) {
		return n.Dial(ctx, network, address)
	}
	port, err := net.DefaultResolver.LookupPort(ctx, network, portText)
	if err != nil {
		return nil, err
	}
	addresses, err := n.LookupHost(ctx, host, AddressTypes(network))
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	conn, err := n.dialAny(ctx, network, addresses, uint16(port))
	if errors.Is(err, syscall.ECONNREFUSED) {
		var suspect service
		_ = n.do(func() error { // a closed node has nothing to reconfirm
			suspect = n.endpoints[endpoint{host.Key(), uint16(port)}]
			return nil
		})
		n.blame(suspect)
	}
	return conn, err
}

// DialService resolves an instance and connects to it, by the protocol that its type names.
func (n *Node) DialService(ctx context.Context, label string, t discovery.Type) (net.Conn, error) {
	in, err := n.Resolve(ctx, label, t)
	if err != nil {
		return nil, err
	}
	if len(in.Addresses) == 0 {
		return nil, fmt.Errorf("an address of %v %w", in.SRV.Target, ErrNotFound)
	}
	protocol, _ := in.Type().Service.Parent().Cut()
	conn, err := n.dialAny(ctx, strings.TrimPrefix(protocol, "_"), in.Addresses, in.SRV.Port)
	if errors.Is(err, syscall.ECONNREFUSED) {
		n.blame(service{in.Name, in.SRV})
	}
	return conn, err
}

// blame reconfirms a service whose port refused a connection. RFC 6762 §10.4.
func (n *Node) blame(s service) {
	if !s.name.IsRoot() {
		_ = n.Reconfirm(ServiceRecords(s.name, s.srv)...) // the caller's error is the refusal
	}
}

// dialAny tries the addresses in order without waiting long on any, and returns the first connection.
func (n *Node) dialAny(ctx context.Context, network string, addresses []netip.Addr, port uint16) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type attempt struct {
		conn net.Conn
		err  error
	}
	attempts, returned := make(chan attempt), make(chan struct{})
	defer close(returned)
	try := func(addr netip.Addr) {
		conn, err := n.Dial(ctx, network, net.JoinHostPort(addr.String(), strconv.Itoa(int(port))))
		select {
		case attempts <- attempt{conn, err}:
		case <-returned:
			if err == nil {
				conn.Close()
			}
		}
	}

	var faults []error
	for started := 0; len(faults) < len(addresses); {
		var next <-chan time.Time
		if started < len(addresses) {
			go try(addresses[started])
			started, next = started+1, time.After(attemptDelay)
		}
		select {
		case <-next:
		case a := <-attempts:
			if a.err == nil {
				return a.conn, nil
			}
			faults = append(faults, a.err)
		}
	}
	return nil, errors.Join(faults...)
}
