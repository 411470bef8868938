package resolver_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/wire"
)

func TestRepliesLastAsLongAsTheySay(t *testing.T) {
	for name, c := range map[string]struct {
		server memnet.Server
		life   time.Duration
	}{
		"positive":           {honest, 300 * time.Second},
		"negative":           {serving(), time.Minute},
		"failure":            {replying(wire.RCodeRefused, asIs), 30 * time.Second},
		"no reply":           {func(q *memnet.Query) { q.Conn.Close() }, 30 * time.Second},
		"a week":             {serving("www.test. 604800 A 198.51.100.1"), 24 * time.Hour},
		"top bit":            {serving("www.test. 2147483648 A 198.51.100.1"), 0},
		"denial without SOA": {replying(wire.RCodeNXDomain, asIs), 0},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, resolver.Config{Attempts: 1}, []memnet.Server{c.server}, func(r *rig) {
				r.want("www.test.", "", 0)
				r.wantHeard("1:www.test.")
				if c.life > 0 {
					time.Sleep(c.life - time.Nanosecond)
					r.want("WWW.test.", "", 0)
					r.wantHeard("")
					time.Sleep(time.Nanosecond)
				}
				r.want("www.test.", "", 0)
				r.wantHeard("1:www.test.")
			})
		})
	}
}

func TestAReplyServesQueriesWithFewerBits(t *testing.T) {
	query := func(bits string) *wire.Message {
		m := &wire.Message{Questions: []wire.Question{{Type: wire.TypeA, Class: wire.ClassIN}}}
		for bit := range strings.FieldsSeq(bits) {
			flag, _ := wire.ParseFlag(bit)
			m.Flags |= flag
		}
		m.SetEDNS(wire.EDNS{DO: strings.Contains(bits, "DO")})
		return m
	}
	signed := replying(0, func(m *wire.Message) {
		m.Flags |= wire.FlagAA | wire.FlagAD
		m.Answers, m.Authority = records(". A 198.51.100.1"), records(". NSEC a. A")
	})
	for _, c := range []struct{ first, second, hit string }{
		{"RD DO", "RD DO", "QR RD RA AD NSEC"}, {"RD DO", "AD", "QR RA AD"}, {"RD DO", "RD", "QR RD RA"}, {"AD", "", "QR RA NSEC"},
		{"", "RD", ""}, {"", "AD", ""}, {"AD", "DO", ""}, {"CD", "", ""}, {"", "CD", ""},
	} {
		bubble(t, resolver.Config{}, []memnet.Server{signed}, func(r *rig) {
			_, _ = r.Exchange(r.t.Context(), query(c.first))
			time.Sleep(100 * time.Second)
			reply, _ := r.Exchange(r.t.Context(), query(c.second))
			words := reply.Flags.Names()
			if len(reply.Authority) > 0 {
				words = append(words, "NSEC")
			}
			if hit := reply.Answers[0].TTL == 3500; hit != (c.hit != "") || hit && strings.Join(words, " ") != c.hit {
				t.Errorf("%+v: hit %v, with %v", c, hit, words)
			}
		})
	}
}

func TestTheCacheIsBounded(t *testing.T) {
	bubble(t, resolver.Config{CacheBytes: 4096}, []memnet.Server{honest}, func(r *rig) {
		var heard []string
		for i := range 50 {
			r.want(fmt.Sprintf("n%d.", i), "NXDOMAIN", 0)
			heard = append(heard, fmt.Sprintf("1:n%d.", i))
		}
		r.want("n49.", "NXDOMAIN", 0)
		r.want("n0.", "NXDOMAIN", 0)
		r.wantHeard(strings.Join(heard, " ") + " 1:n0.")
		if stats := r.Stats(); stats != (resolver.Stats{CacheHits: 1, Sent: 51}) {
			t.Errorf("%+v", stats)
		}
	})
}

func TestIdenticalQueriesShareAFlightThatOutlastsItsFirstCaller(t *testing.T) {
	bubble(t, resolver.Config{}, []memnet.Server{after(500*time.Millisecond, honest)}, func(r *rig) {
		ctx, cancel := context.WithCancel(r.t.Context())
		var callers sync.WaitGroup
		callers.Go(func() {
			if _, err := r.Lookup(ctx, question("www.test.")); !errors.Is(err, context.Canceled) {
				t.Errorf("got %v", err)
			}
		})
		synctest.Wait()
		for range 100 {
			callers.Go(func() { r.want("WWW.test.", "198.51.100.1", 500*time.Millisecond) })
		}
		synctest.Wait()
		cancel()
		callers.Wait()
		r.wantHeard("1:www.test.")
	})
}

func TestGivingUpEndsTheFlightAndIsNotCached(t *testing.T) {
	bubble(t, resolver.Config{}, []memnet.Server{after(2*time.Second, honest)}, func(r *rig) {
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
		defer cancel()
		if _, err := r.Lookup(ctx, question("www.test.")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		r.want("www.test.", "198.51.100.1", 2*time.Second)
	})
}

func TestAFloodOfQuestionsIsBoundedAndRefusedByName(t *testing.T) {
	var open atomic.Int32
	bubble(t, resolver.Config{}, []memnet.Server{func(*memnet.Query) { open.Add(1) }}, func(r *rig) {
		var callers sync.WaitGroup
		for i := range 4096 {
			callers.Go(func() { _, _ = r.Lookup(r.t.Context(), question(fmt.Sprintf("n%d.", i))) })
		}
		synctest.Wait()
		r.want("one.more.", "too many unicast questions are waiting: the limit is 4096", 0)
		if open.Load() != 256 || r.Stats() != (resolver.Stats{Sent: 4096, Busy: 1}) {
			t.Errorf("%d sockets, %+v", open.Load(), r.Stats())
		}
		r.Close()
		callers.Wait()
	})
}

func TestAWatchAsksAgainAtTheTTLAndOnlyWhileItRuns(t *testing.T) {
	script := []memnet.Server{
		honest, serving(), replying(wire.RCodeServFail, asIs), serving("www.test. 0 A 198.51.100.2"), honest, serving(), honest,
	}
	var turn atomic.Int32
	bubble(t, resolver.Config{}, []memnet.Server{func(q *memnet.Query) { script[turn.Add(1)-1](q) }}, func(r *rig) {
		time.AfterFunc(400*time.Second, func() { r.Forget(wire.MustParseName("WWW.test"), wire.TypeA) })
		time.AfterFunc(410*time.Second, r.Reset)
		start := time.Now()
		var got []string
		for answer, err := range r.Watch(r.t.Context(), question("www.test.")) {
			if got = append(got, fmt.Sprint(time.Since(start).Seconds(), " ", describe(answer, err))); len(got) == len(script) {
				break
			}
		}
		want := []string{
			"0 198.51.100.1", "300 NXDOMAIN", "360 www.test. A: the server answers SERVFAIL",
			"390 198.51.100.2", "391 198.51.100.1", "400 NXDOMAIN", "410 198.51.100.1",
		}
		if time.Sleep(time.Hour); !slices.Equal(got, want) || int(turn.Load()) != len(script) {
			t.Errorf("after %d queries: %q", turn.Load(), got)
		}
	})
}
