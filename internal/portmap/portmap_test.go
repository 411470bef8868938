package portmap

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// home is a network whose router is written from the RFCs' diagrams, without the client's codec.
type home struct {
	t      *testing.T
	client *Client
	says   chan announcement

	mu sync.Mutex
	behaviour
	booted time.Time
	ports  map[uint16]string // internal port to its owner's nonce
	log    []string
	socket net.Conn
	open   int
}

type behaviour struct {
	gateway, external string
	speaks            string // "PCP", "PMP", both or neither
	mute              bool   // it ignores what it does not speak
	result            byte
	taken             uint16 // an external port that it will not give
}

type announcement struct{ from, packet string }

func bubble(t *testing.T, speaks string, body func(*home)) {
	synctest.Test(t, func(t *testing.T) {
		h := &home{t: t, says: make(chan announcement), booted: time.Now().Add(-time.Hour), ports: map[uint16]string{}}
		h.behaviour = behaviour{gateway: "192.168.1.1", external: "203.0.113.7", speaks: speaks}
		h.client = New(h)
		body(h)
		if synctest.Wait(); h.open != 0 || len(h.client.mappings) != 0 {
			t.Errorf("%d sockets and %d mappings are left", h.open, len(h.client.mappings))
		}
	})
}

func (h *home) do(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}

func (h *home) Gateway() (addr netip.Addr, err error) {
	h.do(func() { addr, err = netip.ParseAddr(h.gateway) })
	return addr, err
}

func (h *home) Dial(netip.AddrPort) (net.Conn, netip.Addr, error) {
	client, server := net.Pipe()
	h.do(func() { h.socket, h.open = server, h.open+1 })
	go func() {
		defer h.do(func() { h.open-- })
		for {
			packet := make([]byte, 100)
			size, err := server.Read(packet)
			if err != nil {
				return
			}
			if h.do(func() { packet = h.answer(packet[:size]) }); packet != nil {
				_, _ = server.Write(packet)
			}
		}
	}()
	return client, netip.MustParseAddr("192.168.1.2"), nil
}

func (h *home) answer(b []byte) []byte {
	epoch := order.AppendUint32(nil, uint32(time.Since(h.booted)/time.Second))
	external := netip.MustParseAddr(h.external).As16()
	name := map[byte]string{0: "PMP", 2: "PCP"}[b[0]]
	switch {
	case !strings.Contains(h.speaks, name) && h.mute:
		h.log = append(h.log, "lost")
		return nil
	case !strings.Contains(h.speaks, name):
		return slices.Concat([]byte{2 - b[0], 0x80 | b[1], 0, 1}, make([]byte, 20))
	case name == "PCP":
		port := h.grant(name, b[40:44], b[4:8], string(b[24:36]))
		return slices.Concat([]byte{2, 0x81, 0, h.result}, b[4:8], epoch, make([]byte, 12), b[24:42], port, external[:])
	case b[1] == 0:
		return slices.Concat([]byte{0, 0x80, 0, 0}, epoch, external[12:])
	}
	return slices.Concat([]byte{0, 0x80 | b[1], 0, h.result}, epoch, b[4:6], h.grant(name, b[4:8], b[8:12], "none"), b[8:12])
}

func (h *home) grant(name string, ports, lifetime []byte, nonce string) []byte {
	internal, external, seconds := order.Uint16(ports), order.Uint16(ports[2:]), order.Uint32(lifetime)
	h.log = append(h.log, fmt.Sprintf("%s %d:%d/%d", name, internal, external, seconds))
	if owner := h.ports[internal]; owner != "" && owner != nonce {
		h.t.Errorf("port %d is asked for under another nonce", internal)
	}
	if h.ports[internal] = nonce; seconds == 0 || h.result != 0 {
		delete(h.ports, internal)
	}
	if external == 0 || external == h.taken {
		external = 40000 + internal
	}
	return order.AppendUint16(nil, external)
}

type listener struct {
	says   chan announcement
	closed chan struct{}
}

func (h *home) Listen() (Announcements, error) { return listener{h.says, make(chan struct{})}, nil }
func (l listener) Close() error                { close(l.closed); return nil }

func (l listener) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	select {
	case a := <-l.says:
		return copy(b, a.packet), netip.MustParseAddrPort(a.from + ":5351"), nil
	case <-l.closed:
		return 0, netip.AddrPort{}, net.ErrClosed
	}
}

func (h *home) reboot() { h.do(func() { h.booted = time.Now(); clear(h.ports) }) }

// after lets time pass, and checks what the router was asked meanwhile.
func (h *home) after(wait time.Duration, want string) {
	h.t.Helper()
	time.Sleep(wait)
	synctest.Wait()
	h.mu.Lock()
	defer h.mu.Unlock()
	if got := strings.Join(h.log, ", "); got != want && want != "*" {
		h.t.Errorf("the router heard %q, want %q", got, want)
	}
	h.log = nil
}

type held struct {
	t        *testing.T
	statuses chan Status
	cancel   func()
}

func (h *home) hold(request Request) held {
	ctx, cancel := context.WithCancel(h.t.Context())
	statuses, done := make(chan Status, 100), make(chan struct{})
	go func() {
		defer close(done)
		for status := range h.client.Map(ctx, request) {
			statuses <- status
		}
	}()
	synctest.Wait()
	return held{h.t, statuses, func() { cancel(); <-done }}
}

// want checks the statuses so far.
func (h held) want(want ...string) {
	h.t.Helper()
	synctest.Wait()
	var got []string
	for len(h.statuses) > 0 {
		s := <-h.statuses
		got = append(got, strings.NewReplacer("invalid AddrPort 0s ", "", " <nil>", "").Replace(fmt.Sprint(s.External, " ", s.Lifetime, " ", s.Err)))
	}
	if !slices.Equal(got, want) {
		h.t.Errorf("got %q, want %q", got, want)
	}
}

var web = Request{TCP, 80, 8080, 800 * time.Second}

const mapped = "203.0.113.7:8080 13m20s"

func eachProtocol(t *testing.T, body func(h *home, speaks string)) {
	for _, speaks := range []string{"PCP", "PMP"} {
		t.Run(speaks, func(t *testing.T) { bubble(t, speaks, func(h *home) { body(h, speaks) }) })
	}
}

func TestAMappingIsMadeRenewedAndReleased(t *testing.T) {
	eachProtocol(t, func(h *home, speaks string) {
		h.taken = 8080
		m := h.hold(web)
		h.after(0, speaks+" 80:8080/800")
		h.after(399*time.Second, "")
		h.after(101*time.Second, speaks+" 80:40080/800")
		m.want("203.0.113.7:40080 13m20s")
		m.cancel()
		h.after(time.Hour, speaks+" 80:0/0")
	})
}

func TestARouterThatIgnoresPCP(t *testing.T) {
	bubble(t, "PMP", func(h *home) {
		h.mute = true
		m := h.hold(Request{Protocol: UDP, InternalPort: 53})
		defer m.cancel()
		h.after(time.Second, "lost, PMP 53:0/7200")
		m.want("203.0.113.7:40053 2h0m0s")
	})
}

func TestTheAddressAlone(t *testing.T) {
	for speaks, asked := range map[string]string{"PCP PMP": "", "PCP": "PCP 9:0/60, PCP 9:0/0"} {
		bubble(t, speaks, func(h *home) {
			m := h.hold(Request{})
			m.want("203.0.113.7:0 0s")
			m.cancel()
			h.after(0, asked)
		})
	}
}

func TestNoRouterIsReportedOnceAndMendsItself(t *testing.T) {
	bubble(t, "", func(h *home) {
		h.mute = true
		m := h.hold(web)
		defer m.cancel()
		time.Sleep(3499 * time.Millisecond)
		m.want()
		time.Sleep(time.Millisecond)
		m.want("no router answers PCP or NAT-PMP at 192.168.1.1")
		time.Sleep(3 * time.Hour)
		if m.want(); len(h.log) > 150 {
			t.Errorf("%d packets", len(h.log))
		}
		h.do(func() { h.speaks = "PCP" })
		time.Sleep(20 * time.Minute)
		m.want(mapped)
	})
}

func TestRefusalFailureAndDoubleNAT(t *testing.T) {
	for _, c := range []struct {
		behaviour
		want error
	}{
		{behaviour{gateway: "192.168.1.1", external: "203.0.113.7", result: 2}, ErrRefused},
		{behaviour{gateway: "192.168.1.1", external: "203.0.113.7", result: 3}, ErrFailed},
		{behaviour{gateway: "192.168.1.1", external: "203.0.113.7", result: 200}, ErrFailed},
		{behaviour{gateway: "192.168.1.1", external: "0.0.0.0"}, ErrFailed},
		{behaviour{gateway: "192.168.1.1", external: "10.0.0.7"}, ErrDoubleNAT},
		{behaviour{gateway: "192.168.1.1", external: "100.64.0.7"}, ErrDoubleNAT},
		{behaviour{}, ErrNoRouter},
	} {
		eachProtocol(t, func(h *home, speaks string) {
			h.behaviour, h.speaks = c.behaviour, speaks
			m := h.hold(web)
			defer m.cancel()
			if s := <-m.statuses; !errors.Is(s.Err, c.want) || s.External.IsValid() != errors.Is(c.want, ErrDoubleNAT) {
				t.Errorf("%+v: %+v", c, s)
			}
		})
	}
}

func TestAMappingStandsThroughSilenceUntilItExpires(t *testing.T) {
	eachProtocol(t, func(h *home, _ string) {
		m := h.hold(web)
		defer m.cancel()
		h.do(func() { h.speaks, h.mute = "", true })
		time.Sleep(799 * time.Second)
		m.want(mapped)
		time.Sleep(6 * time.Second)
		m.want("no router answers PCP or NAT-PMP at 192.168.1.1")
	})
}

func TestAnAnnouncementBringsMappingsBack(t *testing.T) {
	eachProtocol(t, func(h *home, speaks string) {
		packet := map[string]string{"PCP": "\x02\x80" + strings.Repeat("\x00", 22), "PMP": "\x00\x80" + strings.Repeat("\x00", 10)}[speaks]
		m := h.hold(web)
		defer m.cancel()
		h.after(time.Minute, "*")
		h.reboot()
		h.do(func() { h.external = "203.0.113.8" })
		h.says <- announcement{"192.168.1.66", packet}
		h.after(time.Minute, "")
		h.says <- announcement{"192.168.1.1", packet}
		h.after(5*time.Second, speaks+" 80:8080/800")
		m.want(mapped, "203.0.113.8:8080 13m20s")
	})
}

func TestOneRenewalShowsARestartToAll(t *testing.T) {
	eachProtocol(t, func(h *home, speaks string) {
		defer h.hold(Request{UDP, 53, 53, 0}).cancel()
		defer h.hold(web).cancel()
		h.after(0, "*")
		h.after(505*time.Second, speaks+" 80:8080/800")
		h.reboot()
		h.after(500*time.Second, speaks+" 80:8080/800, "+speaks+" 53:53/7200")
	})
}

func TestAnotherNetworkGetsItsOwnMapping(t *testing.T) {
	bubble(t, "PMP", func(h *home) {
		m := h.hold(web)
		defer m.cancel()
		h.reboot()
		h.do(func() { h.behaviour = behaviour{gateway: "10.0.0.1", external: "203.0.113.9", speaks: "PCP"} })
		h.client.NetworkChanged()
		m.want(mapped, "203.0.113.9:8080 13m20s")
	})
}

func TestUnaskedUpdatesNeedTheNonce(t *testing.T) {
	bubble(t, "PCP", func(h *home) {
		m := h.hold(web)
		defer m.cancel()
		m.want(mapped)
		request := mapRequest{port{TCP, 80}, nonce([]byte(h.ports[80])), netip.MustParseAddrPort("0.0.0.0:81"), time.Minute}
		update := h.answer(request.pcp(netip.IPv4Unspecified()))
		update[24]++
		_, _ = h.socket.Write(update)
		m.want()
		update[24]--
		_, _ = h.socket.Write(update)
		m.want("203.0.113.7:81 1m0s")
	})
}

func TestCallersShareAPortUntilTheLastLeaves(t *testing.T) {
	bubble(t, "PCP", func(h *home) {
		first, second := h.hold(web), h.hold(Request{TCP, 80, 1, 0})
		second.want(mapped)
		first.cancel()
		h.after(0, "PCP 80:8080/800")
		second.cancel()
		h.after(0, "PCP 80:0/0")
	})
}

func TestMappingsAreBounded(t *testing.T) {
	bubble(t, "PCP", func(h *home) {
		for i := range MaxMappings {
			defer h.hold(Request{Protocol: UDP, InternalPort: uint16(1 + i)}).cancel()
		}
		h.hold(web).want("more than 1024 port mappings")
	})
}

func TestRequestsOnTheWire(t *testing.T) {
	request := mapRequest{port{TCP, 80}, nonce([]byte("abcdefghijkl")), netip.AddrPortFrom(netip.Addr{}, 8080), time.Hour}
	const want = "0201000000000e10" + "00000000000000000000ffffc0a80102" + "6162636465666768696a6b6c" + "0600000000501f90" + "00000000000000000000ffff00000000"
	if got := hex.EncodeToString(request.pcp(netip.MustParseAddr("192.168.1.2"))); got != want {
		t.Errorf("PCP: %s", got)
	}
	if got := hex.EncodeToString(request.natPMP()); got != "0002000000501f9000000e10" {
		t.Errorf("NAT-PMP: %s", got)
	}
}

func FuzzParseResponse(f *testing.F) {
	f.Add([]byte("\x02\x81" + strings.Repeat("\x00", 58)))
	f.Add([]byte("\x00\x82" + strings.Repeat("\x00", 14)))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if got, ok := parseResponse(packet); ok && (got.bare && got.err() == nil || got.lifetime < 0) {
			t.Errorf("%+v", got)
		}
	})
}
