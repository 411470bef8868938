package resolver_test

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/portmap"
)

// router grants or refuses whatever PCP asks, or is silent if it has no external address.
type router struct {
	external string
	result   byte
}

func (router) Gateway() (netip.Addr, error)           { return netip.MustParseAddr("198.18.0.254"), nil }
func (router) Listen() (portmap.Announcements, error) { return nil, errors.ErrUnsupported }

func (r router) Dial(netip.AddrPort) (net.Conn, netip.Addr, error) {
	client, server := net.Pipe()
	go func() {
		for b := make([]byte, 60); ; {
			if _, err := server.Read(b); err != nil {
				return
			}
			if addr, err := netip.ParseAddr(r.external); err == nil {
				_, _ = server.Write(slices.Concat([]byte{2, 0x81, 0, r.result}, b[4:8], make([]byte, 16), b[24:56], addr.AsSlice()))
			}
		}
	}()
	return client, netip.MustParseAddr("198.18.0.1"), nil
}

func TestEachStateOfAMappingHasItsReply(t *testing.T) {
	for _, c := range []struct {
		router
		wait  time.Duration
		reply string
		err   error
	}{
		{router{"203.0.113.7", 0}, 0, "0 203.0.113.7 80 8080 7200", nil},
		{router{"10.0.0.7", 0}, 0, "0 DoubleNAT 10.0.0.7 80 8080 7200", portmap.ErrDoubleNAT},
		{router{"203.0.113.7", 2}, 0, "0 NATPortMappingDisabled 0.0.0.0 80 0 0", portmap.ErrRefused},
		{router{"203.0.113.7", 8}, 0, "0 NATPortMappingUnsupported 0.0.0.0 80 0 0", portmap.ErrFailed},
		{router{}, 3500 * time.Millisecond, "0 0.0.0.0 80 0 0", portmap.ErrNoRouter},
	} {
		simulate(t, nil, func(s *site) {
			m := s.addBehind(c.router, "laptop")
			replies, _ := m.request(ipc.OpPortMapping, ipc.Request{Protocol: ipc.ProtocolTCP, Port: 80, ExternalPort: 8080})
			replies.after(c.wait, c.reply)
			replies.after(5 * time.Hour)
			for event, err := range m.MapPort(s.t.Context(), portmap.Request{Protocol: portmap.UDP, InternalPort: 53, ExternalPort: 53}) {
				if err != nil || !errors.Is(event.Value.Err, c.err) {
					t.Errorf("%s: a node gets %v, %v", c.reply, event.Value, err)
				}
				break
			}
		})
	}
}
