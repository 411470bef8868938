package push_test

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/unicast/push"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// The servers here are scripts, whose bytes are laid out by hand from RFC 8490 and RFC 8765.
const (
	counts   = " 0000 0000 0000 0000 "
	notice   = "0000 3000" + counts
	greeting = "3000" + counts + "0001 0008 00001388 000dbba0" // 5 s, 15 minutes
	aZ       = " 0161 017a 00 "                                // a.z.
)

type rig struct {
	*push.Client
	t      *testing.T
	dialed chan *server
}

// server is the far end of one session.
type server struct {
	net.Conn
	t     *testing.T
	port  uint16
	heard chan []byte
}

// story has every zone, which is a name's parent, offered by the servers on some ports.
func story(t *testing.T, ports []uint16, body func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, dialed: make(chan *server, 100)}
		r.Client = push.New(t.Context(), push.Config{
			Discover: func(_ context.Context, name wire.Name) (push.Offer, error) {
				offer := push.Offer{Zone: name.Parent().Key(), TTL: time.Hour}
				for _, port := range ports {
					offer.Servers = append(offer.Servers, push.Server{Port: port})
				}
				return offer, nil
			},
			Dial: func(_ context.Context, to push.Server) (net.Conn, transport.Server, error) {
				ours, theirs := net.Pipe()
				s := &server{theirs, t, to.Port, make(chan []byte, 100)}
				go s.read()
				r.dialed <- s
				return ours, transport.Server{}, nil
			},
			Changed: func(wire.Question) {}, Log: slog.New(slog.DiscardHandler),
		})
		t.Cleanup(r.Close)
		body(r)
	})
}

func (s *server) read() {
	defer close(s.heard)
	for length := uint16(0); binary.Read(s, binary.BigEndian, &length) == nil; {
		message := make([]byte, length)
		_, _ = io.ReadFull(s, message) // a short one fails the comparison
		s.heard <- message
	}
}

func compact(text string) string { return strings.ReplaceAll(text, " ", "") }

func (s *server) send(text string) {
	message, err := hex.DecodeString(compact(text))
	if err != nil {
		s.t.Fatal(err)
	}
	_, _ = s.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...)) // the client may have gone
	synctest.Wait()
}

func (s *server) push(changes string) {
	s.send(fmt.Sprintf("%s 0041 %04x %s", notice, len(compact(changes))/2, changes))
}

// want waits for a message, or for the end of the session if text is empty.
func (s *server) want(after time.Duration, text string) {
	s.t.Helper()
	start := time.Now()
	if got := hex.EncodeToString(<-s.heard); got != compact(text) || time.Since(start) != after {
		s.t.Fatalf("\ngot  %s after %v\nwant %s after %v", got, time.Since(start), compact(text), after)
	}
}

// connection waits for the client to connect and greet.
func (r *rig) connection(after time.Duration, port uint16) *server {
	r.t.Helper()
	start, s := time.Now(), <-r.dialed
	if time.Since(start) != after || s.port != port {
		r.t.Fatalf("port %d after %v, want %d after %v", s.port, time.Since(start), port, after)
	}
	s.want(0, "0001"+greeting)
	return s
}

// session goes on until the client has asked for the addresses of a.z. It grants 2 s and a minute.
func (r *rig) session(after time.Duration, port uint16) *server {
	r.t.Helper()
	s := r.connection(after, port)
	s.send("0001 b000" + counts + "0001 0008 000007d0 0000ea60")
	s.want(0, "0002 3000"+counts+"0040 0009"+aZ+"0001 0001")
	return s
}

func (r *rig) hold(name string) *push.Hold {
	h := r.Hold(wire.MustParseName(name), wire.TypeA, nil)
	r.t.Cleanup(h.Release)
	h.View(nil)
	return h
}

func (r *rig) wantView(h *push.Hold, want string) {
	r.t.Helper()
	synctest.Wait()
	view, ok := h.View(nil)
	got := "live"
	if !ok {
		got = "unknown"
	} else if !view.Live {
		got = view.Remaining.String()
	}
	for _, record := range view.Records {
		got += " " + record.DataText()
	}
	if got != want {
		r.t.Errorf("the view is %q, want %q", got, want)
	}
}

func address(ttl string, last int) string {
	return fmt.Sprintf("%s 0001 0001 %s 0004 c00002%02x", aZ, ttl, last)
}

func record(last byte) wire.Record {
	return wire.Record{Name: wire.MustParseName("a.z"), Type: wire.TypeA, Class: wire.ClassIN, Data: wire.Data([]byte{192, 0, 2, last})}
}

const accept, minute = "0002 b000" + counts, "0000003c"

func TestASubscriptionFromStartToEnd(t *testing.T) {
	story(t, []uint16{1}, func(r *rig) {
		h := r.Hold(wire.MustParseName("a.z"), wire.TypeA, nil)
		r.wantView(h, "unknown")
		h.Seed([]wire.Record{record(1), record(2)}, time.Minute)
		s := r.session(0, 1)
		s.push(address(minute, 9)) // too early to be ours
		s.send(accept)
		s.push(address(minute, 2) + address(minute, 3) +
			"0162 017a 00 0001 0001 0000003c 0004 c0000209" + aZ + "0010 0001 0000003c 0001 00" + aZ + "0001 0003 fffffffe 0000")
		r.wantView(h, "live 192.0.2.1 192.0.2.2 192.0.2.3") // no other name, type or class
		time.Sleep(2 * time.Second)
		r.wantView(h, "live 192.0.2.2 192.0.2.3")

		if r.Reconfirm(record(1)) || !r.Reconfirm(record(2)) {
			t.Error("only what was pushed can be disputed")
		}
		s.want(0, notice+"0043 000d"+aZ+"0001 0001 c0000202")
		for _, removal := range []string{address("ffffffff", 3), aZ + "0001 0001 fffffffe 0000", aZ + "00ff 0001 fffffffe 0000", aZ + "0000 00ff fffffffe 0000"} {
			s.push(address("ffffffff", 2) + address(minute, 3))
			r.wantView(h, "live 192.0.2.3")
			s.push(removal)
			r.wantView(h, "live")
		}

		s.send("0007 3000" + counts + "f901 0000")
		s.want(0, "0007 b00b"+counts) // DSOTYPENI
		s.want(time.Minute, "0003"+greeting)
		s.send("0003 b000" + counts + "0001 0008 000007d0 0000ea60")
		s.send(notice + "0001 0008 000003e8 00002710") // now 1 s and 10 s
		s.want(10*time.Second, "0004"+greeting)
		s.send("0004 b000" + counts + "0001 0008 000003e8 00002710")

		h.Release()
		s.want(0, notice+"0042 0002 0002")
		s.send("0002 b009" + counts) // a cancellation that has crossed it
		s.want(time.Second, "")
		if stats := r.Stats(); stats != (push.Stats{}) {
			t.Errorf("%+v", stats)
		}
	})
}

func TestAnOrdinaryQueryIsInterruptedOnceTheServerHasSpoken(t *testing.T) {
	story(t, []uint16{1}, func(r *rig) {
		h, interrupted := r.hold("a.z"), make(chan bool, 1)
		h.View(func() { interrupted <- true })
		s := r.session(0, 1)
		if s.send(accept); len(interrupted) > 0 {
			t.Error("silence is not yet an empty set")
		}
		if s.push(address(minute, 1)); len(interrupted) == 0 {
			t.Error("not interrupted")
		}
	})
}

func TestRetryDelayIsObeyedAndTheRecordsAge(t *testing.T) { // RFC 8490 §6.6.1, RFC 8765 §6.3.1
	story(t, []uint16{1}, func(r *rig) {
		h := r.hold("a.z")
		s := r.session(0, 1)
		s.send(accept)
		s.push(address(minute, 1))
		time.Sleep(50 * time.Second)
		s.send(notice + "0002 0004 000186a0") // 100 s
		s.want(0, "")
		r.wantView(h, "1m0s 192.0.2.1")
		r.Reset()
		r.wantView(h, "2s 192.0.2.1")
		time.Sleep(2 * time.Second)
		r.wantView(h, "unknown")
		r.session(98*time.Second, 1)
	})
}

func TestRefusalsDelayTheNextRequest(t *testing.T) { // RFC 8765 §6.2.2
	for _, c := range []struct {
		response string
		delay    time.Duration
		zoneOnly bool
	}{
		{response: "b002" + counts, delay: time.Minute},
		{response: "b005" + counts + "0002 0004 00007530", delay: 30 * time.Second},
		{response: "b005" + counts + "0002 0004 00000000", delay: 5 * time.Second},
		{response: "b009" + counts, delay: 5 * time.Minute, zoneOnly: true},
		{response: "b00b" + counts, delay: time.Hour},
	} {
		story(t, []uint16{1}, func(r *rig) {
			r.hold("a.z")
			s := r.session(0, 1)
			s.send("0002" + c.response)
			s.want(2*time.Second, "")

			other := r.Hold(wire.MustParseName("a.y"), wire.TypeA, nil)
			if other.View(nil); c.zoneOnly {
				r.connection(0, 1)
			}
			synctest.Wait()
			other.Release()
			r.session(c.delay-2*time.Second, 1)
		})
	}
}

func TestACancelledSubscriptionMovesToTheNextServerAlone(t *testing.T) { // RFC 8490 §5.6
	story(t, []uint16{1, 2}, func(r *rig) {
		r.hold("a.z")
		s := r.session(0, 1)
		s.send(accept)
		s.send("0002 b002" + counts)
		r.session(0, 2)
		r.hold("b.z")
		s.want(0, "0003 3000"+counts+"0040 0009 0162 017a 00 0001 0001")
	})
}

func TestAServerThatKeepsFailingIsTriedLessOften(t *testing.T) { // RFC 8490 §6.6.3.2
	story(t, []uint16{1}, func(r *rig) {
		r.hold("a.z")
		for _, seconds := range []int{0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 300} {
			r.connection(time.Duration(seconds)*time.Second, 1).Close()
		}
		r.connection(300*time.Second, 1).want(30*time.Second, "") // it never answers

		s := r.session(300*time.Second, 1)
		s.send(accept)
		s.want(time.Minute, "0003"+greeting)
		s.want(30*time.Second, "") // it has gone silent, but was sound for long enough
		r.session(0, 1)
	})
}

func TestAServerThatBreaksTheProtocolIsLeftForAnHour(t *testing.T) { // RFC 8490 §6.6.3.3
	for _, message := range []string{
		"0009 b000" + counts, "0000 b005" + counts, notice, notice + "f901 0000", notice + "0041 0000", notice + "0002 0001 00",
		notice + "0042 0002 0002", notice + "0001 0008 00000000 0000270f", "0009" + greeting, "0009 8000" + counts, "00",
		"0009 3000" + counts + "0040 0009" + aZ + "0001 0001",
	} {
		story(t, []uint16{1}, func(r *rig) {
			r.hold("a.z")
			s := r.session(0, 1)
			s.send(message)
			s.want(0, "")
			s = r.connection(time.Hour, 1)
			s.send("0001 b004 0001 0000 0000 0000") // NOTIMP, from a server that knows nothing of DSO
			s.want(0, "")
			r.connection(time.Hour, 1)
		})
	}
}

func TestWhatAServerCanMakeUsKeepIsBounded(t *testing.T) {
	story(t, []uint16{1}, func(r *rig) {
		h := r.Hold(wire.MustParseName("a.z"), wire.TypeANY, nil)
		defer h.Release()
		h.View(nil)
		s := r.connection(0, 1)
		s.send("0001 b000" + counts + "0001 0008 000007d0 0000ea60")
		s.send(accept)
		filler, sent := strings.Repeat("00", 15_996), 0
		for ; r.Stats().OverLimit == 0 && sent < 2000; sent++ {
			s.push(fmt.Sprintf("%s 000a 0001 0000003c 3e80 %08x%s", aZ, sent, filler))
		}
		if r.wantView(h, "unknown"); sent*16_000 > 16<<20 || sent < 1000 {
			t.Errorf("gave up after %d records of 16,000 bytes", sent)
		}
	})
}

func TestSessionsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := push.New(t.Context(), push.Config{
			Discover: func(_ context.Context, name wire.Name) (push.Offer, error) {
				return push.Offer{Servers: []push.Server{{Host: name.Key()}}}, nil
			},
			Dial: func(ctx context.Context, _ push.Server) (net.Conn, transport.Server, error) {
				<-ctx.Done()
				return nil, transport.Server{}, ctx.Err()
			},
			Log: slog.New(slog.DiscardHandler),
		})
		r := &rig{Client: client, t: t}
		for i := range 70 {
			r.hold(fmt.Sprint(i, ".z"))
		}
		if synctest.Wait(); r.Stats().OverLimit != 6 {
			t.Errorf("%+v", r.Stats())
		}
	})
}

func TestADiscoveryThatFailsIsTriedAgainWithoutAPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, tried := time.Now(), make(chan time.Duration, 10)
		r := &rig{t: t, Client: push.New(t.Context(), push.Config{Discover: func(context.Context, wire.Name) (push.Offer, error) {
			tried <- time.Since(start)
			return push.Offer{}, io.EOF
		}})}
		r.hold("a.z").Await(t.Context())
		if got := fmt.Sprint(time.Since(start), <-tried, <-tried, <-tried, <-tried); got != "0s 0s 1s 3s 7s" {
			t.Errorf("waited, and then tried at: %s", got)
		}
	})
}
