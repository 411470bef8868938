package authority_test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"

	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

// flood is a socket that always has another query, until the benchmark ends.
type flood struct {
	queries [][]byte
	left    int
	done    chan struct{}
}

func (f *flood) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	if f.left--; f.left < 0 {
		close(f.done)
		return 0, netip.AddrPort{}, net.ErrClosed
	}
	return copy(b, f.queries[f.left%len(f.queries)]), netip.AddrPortFrom(netip.IPv6Loopback(), 50000), nil
}

func (f *flood) WriteToUDPAddrPort(b []byte, _ netip.AddrPort) (int, error) { return len(b), nil }
func (f *flood) Close() error                                               { return nil }

// BenchmarkAnswer is all that a query costs outside the kernel.
func BenchmarkAnswer(b *testing.B) {
	for name, c := range map[string]struct{ zone, question string }{
		"100,000 hosts": {head + "$GENERATE 0-99999 h$ A 192.0.2.1", "h%d.z. A"},
		"NSEC denial":   {signedZone(false), "h%d.z. A +do"},
		"NSEC3 denial":  {signedZone(true), "h%d.z. A +do"},
	} {
		r := newRig(b, "", configOf(zoneOf(c.zone)))
		var queries [][]byte
		for _, i := range rand.Perm(100_000) {
			queries = append(queries, dnstest.Pack(b, question(fmt.Sprintf(c.question, i))))
		}
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			socket := &flood{queries, b.N, make(chan struct{})}
			r.server.ServePackets(socket)
			<-socket.done
		})
	}
}
