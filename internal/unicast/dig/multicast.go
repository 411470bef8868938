package dig

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

const (
	multicastPort = 5353
	// listenTime covers the longest that a responder may wait. RFC 6762 §6.
	listenTime    = time.Second
	maxResponders = 1000
)

var groups = [...]netip.Addr{netip.MustParseAddr("224.0.0.251"), netip.MustParseAddr("ff02::fb")}

// Link is a socket on every interface.
type Link interface {
	// Send fails only if it can send on no interface.
	Send(packet []byte, group netip.Addr) error
	Received() <-chan Datagram
	Close()
}

// Datagram is a packet and its sender.
type Datagram struct {
	Packet []byte
	From   netip.AddrPort
}

// askLink sends a one-shot query. It comes from a port other than 5353, so each
// responder replies to us alone, and none holds back for another. RFC 6762 §5.1, §6.7.
func (r *run) askLink(ctx context.Context) error {
	if r.protocol() != transport.UDP || r.key != nil || r.port != 0 && r.port != multicastPort {
		return fmt.Errorf("%v is asked by multicast, which has no transfers, TCP, TLS, keys or other ports; name an @server", r.question.Name)
	}
	link, err := r.Link(r.interfaces)
	if err != nil {
		return err
	}
	defer link.Close()
	query := &wire.Message{ID: uint16(1 + rand.N(0xffff)), Questions: []wire.Question{r.question}}
	if r.edns {
		query.SetEDNS(wire.EDNS{UDPSize: r.bufferSize})
	}
	packet, _ := query.Append(nil, wire.Multicast)
	r.printer.banner(0)
	for range r.tries {
		sent, fault := false, error(nil)
		for _, group := range groups {
			if r.allows(group) {
				fault = link.Send(packet, group)
				sent = sent || fault == nil
			}
		}
		if !sent {
			return fault
		}
		if r.listen(ctx, link, query) > 0 {
			return nil
		}
		if ctx.Err() != nil {
			break
		}
	}
	return fmt.Errorf("nobody on the link answered for %v", r.question.Name)
}

func (r *run) listen(ctx context.Context, link Link, query *wire.Message) (responses int) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(r.timeout, listenTime))
	defer cancel()
	start, seen := time.Now(), map[string]bool{}
	for len(seen) < maxResponders {
		select {
		case <-ctx.Done():
			return len(seen)
		case d := <-link.Received():
			// What can be read of a faulty packet is worth showing.
			m, _ := wire.Parse(d.Packet, wire.Multicast)
			key := d.From.String() + string(d.Packet)
			if m == nil || m.ID != query.ID || !m.Flags.Has(wire.FlagQR) || d.From.Port() != multicastPort || seen[key] {
				continue
			}
			seen[key] = true
			got := response{Reply: &transport.Reply{Message: m, Server: transport.Server{Addr: d.From}, Size: len(d.Packet)}, took: time.Since(start)}
			if r.validate {
				got.security = dnssec.Result{Verdict: dnssec.Indeterminate, Reason: errors.New("names on the link are not signed")}
			}
			r.printer.response(got)
		}
	}
	writeLine(r.Stderr, fmt.Sprintf(";; stopped after %d responses", maxResponders))
	return len(seen)
}

// systemLink has a socket for each IP version that this machine has.
type systemLink struct {
	interfaces []net.Interface
	sockets    map[netip.Addr]*net.UDPConn // by group
	received   chan Datagram
	closed     chan struct{}
	readers    sync.WaitGroup
}

// OpenLink uses the named interfaces, or else all that are up and can multicast, apart from tunnels.
func OpenLink(names []string) (Link, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	l := &systemLink{sockets: map[netip.Addr]*net.UDPConn{}, received: make(chan Datagram, 64), closed: make(chan struct{})}
	for _, ifi := range all {
		usual := ifi.Flags&(net.FlagUp|net.FlagMulticast|net.FlagLoopback|net.FlagPointToPoint) == net.FlagUp|net.FlagMulticast
		if names == nil && usual || slices.Contains(names, ifi.Name) {
			l.interfaces = append(l.interfaces, ifi)
		}
	}
	for _, name := range names {
		if !slices.ContainsFunc(all, func(ifi net.Interface) bool { return ifi.Name == name }) {
			return nil, fmt.Errorf("there is no interface %q", name)
		}
	}
	for i, network := range [...]string{"udp4", "udp6"} {
		if socket, err := net.ListenUDP(network, nil); err == nil {
			l.sockets[groups[i]] = socket
			l.readers.Go(func() { l.read(socket) })
		}
	}
	return l, nil
}

func (l *systemLink) read(socket *net.UDPConn) {
	for buffer := make([]byte, wire.MaxMessage); ; {
		size, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		select {
		case l.received <- Datagram{slices.Clone(buffer[:size]), from}:
		case <-l.closed:
			return
		}
	}
}

func (l *systemLink) Send(packet []byte, group netip.Addr) error {
	const linkTTL = 255 // RFC 6762 §11
	socket, faults, sent := l.sockets[group], []string{"no interface can multicast"}, false
	for _, ifi := range l.interfaces {
		var err error
		switch {
		case socket == nil:
			continue
		case group.Is4():
			conn := ipv4.NewPacketConn(socket)
			err = cmp.Or(conn.SetMulticastInterface(&ifi), conn.SetMulticastTTL(linkTTL))
		default:
			conn := ipv6.NewPacketConn(socket)
			err = cmp.Or(conn.SetMulticastInterface(&ifi), conn.SetMulticastHopLimit(linkTTL))
		}
		if err == nil {
			_, err = socket.WriteToUDPAddrPort(packet, netip.AddrPortFrom(group, multicastPort))
		}
		sent, faults = sent || err == nil, append(faults, fmt.Sprintf("%s: %v", ifi.Name, err))
	}
	if !sent {
		return errors.New(strings.Join(faults, "; "))
	}
	return nil
}

func (l *systemLink) Received() <-chan Datagram { return l.received }

func (l *systemLink) Close() {
	close(l.closed)
	for _, socket := range l.sockets {
		socket.Close()
	}
	l.readers.Wait()
}
