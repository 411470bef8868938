package hail_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail"
)

func TestLookups(t *testing.T) { // field fault 11
	eachWay(t, func(t *testing.T, w *world) {
		dual, old, laptop := w.machine("dual"), w.machine("old"), w.machine("laptop")
		old.host.Port().SetAddresses("198.18.0.3/15")
		w.publish(dual, lab)
		w.publish(old, lab)
		pass(time.Hour)            // until the announcements have expired
		const twoDelays = 242 * ms // one before the query and one before the answer, and less than a wait for a silent family
		for _, tc := range []struct {
			network, host, want string
			within              time.Duration
		}{
			{"ip", "DUAL", "[198.18.0.2 fe80::2%eth0] <nil>", twoDelays},
			{"ip6", "dual.local.", "[fe80::2%eth0] <nil>", 0},
			{"ip", "old.local", "[198.18.0.3] <nil>", twoDelays},
			{"ip6", "old.local", "[] old.local. not found: its owner says that it has no such record", 0},
			{"ip", "nobody.local", "[] nobody.local. not found: no answer came in time", 5 * time.Second},
			{"ip", "192.0.2.1", "[192.0.2.1] <nil>", 0},
		} {
			start := time.Now()
			if got := fmt.Sprint(laptop.LookupNetIP(w.ctx, tc.network, tc.host)); got != tc.want || time.Since(start) > tc.within {
				t.Errorf("%s %s gives %s after %v", tc.network, tc.host, got, time.Since(start))
			}
		}
		for _, addr := range []string{"198.18.0.2", "fe80::2%eth0"} {
			if names, err := laptop.LookupAddr(w.ctx, netip.MustParseAddr(addr)); !slices.Equal(names, []string{"dual.local."}) {
				t.Errorf("%s has the names %q, %v", addr, names, err)
			}
		}
	})
}

func TestSilentFamilyIsWaitedForOnlyBriefly(t *testing.T) { // field faults 10 and 11
	eachWay(t, func(t *testing.T, w *world) {
		m, start := w.machine("laptop"), time.Now()
		time.AfterFunc(100*ms, func() { w.Announce("!desk 120 A 192.0.2.7", "!desk 120 A 192.0.2.8") })
		if addresses, err := m.LookupNetIP(w.ctx, "ip", "desk"); len(addresses) != 2 || time.Since(start) > 400*ms {
			t.Errorf("got %v, %v after %v", addresses, err, time.Since(start))
		}
	})
}

func TestNotFound(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("laptop")
		ctx, cancel := context.WithTimeout(w.ctx, time.Minute)
		defer cancel()
		start := time.Now()
		_, err := m.Resolve(ctx, "Nobody", "ipp")
		wantError(t, "Resolve", err, hail.ErrNotFound, `"Nobody" of type _ipp._tcp`)
		if wantError(t, "Resolve", err, context.DeadlineExceeded); time.Since(start) != time.Minute {
			t.Errorf("gave up after %v", time.Since(start))
		}
		_, err = m.LookupNetIP(w.ctx, "tcp", "a")
		wantError(t, "LookupNetIP", err, hail.ErrInvalid)
	})
}

func TestResolveFindsAPrecomposedName(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		w.publish(w.machine("printer"), hail.Service{Name: "Cafe\u0301", Type: "ipp", Port: 1})
		if in, err := w.machine("laptop").Resolve(w.ctx, "Cafe\u0301", "ipp"); in.Name != "Caf\u00e9" {
			t.Errorf("got %+v, %v", in, err)
		}
	})
}

// switchboard stands in for the system's dialer. An address that it does not list never answers.
type switchboard struct {
	outcomes map[string]error
	mu       sync.Mutex
	dialled  []string
}

func (s *switchboard) dial(ctx context.Context, network, address string) (net.Conn, error) {
	s.mu.Lock()
	s.dialled = append(s.dialled, network+" "+address)
	s.mu.Unlock()
	err, listed := s.outcomes[address]
	if !listed {
		<-ctx.Done()
		err = ctx.Err()
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Err: err}
	}
	conn, _ := net.Pipe()
	return conn, nil
}

func TestDialerGetsPastADeadAddress(t *testing.T) { // field fault 10
	eachWay(t, func(t *testing.T, w *world) {
		m, board := w.machine("laptop"), &switchboard{outcomes: map[string]error{"[fe80::7%eth0]:80": nil, "example.com:80": nil}}
		m.inner.Dial = board.dial
		w.Announce("!desk 120 A 192.0.2.7", "!desk 120 AAAA fe80::7")
		for _, address := range []string{"desk.local:80", "example.com:80"} {
			if _, err := m.DialContext(w.ctx, "tcp", address); err != nil {
				t.Error(err)
			}
		}
		if want := []string{"tcp 192.0.2.7:80", "tcp [fe80::7%eth0]:80", "tcp example.com:80"}; !slices.Equal(board.dialled, want) {
			t.Errorf("dialled %q, want %q", board.dialled, want)
		}
		_, err := m.DialContext(w.ctx, "tcp", "nobody.local:80")
		wantError(t, "DialContext", err, hail.ErrNotFound)
	})
}

func TestDialerReconfirmsAServiceThatRefuses(t *testing.T) { // RFC 6762 §10.4
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("laptop")
		m.inner.Dial = (&switchboard{outcomes: map[string]error{"192.0.2.7:80": syscall.ECONNREFUSED, "192.0.2.7:81": syscall.ECONNREFUSED}}).dial
		found := w.browse(m, "lamp")
		byHost := func(address string) func() (net.Conn, error) {
			return func() (net.Conn, error) { return m.DialContext(w.ctx, "tcp", address) }
		}
		for _, tc := range []struct {
			dial func() (net.Conn, error)
			want []string
		}{
			{func() (net.Conn, error) { return m.DialService(w.ctx, "Desk", "lamp") }, []string{lampAdded, "removed Desk"}},
			{byHost("desk.local:80"), []string{lampAdded, "removed Desk"}},
			{byHost("desk.local:81"), []string{lampAdded}},
		} {
			w.Announce(lamp...)
			pass(time.Second)
			_, err := tc.dial()
			wantError(t, "the dial", err, syscall.ECONNREFUSED)
			found.want("only the service at that port is doubted", 10*time.Second, tc.want...)
		}
	})
}
