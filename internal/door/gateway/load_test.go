package gateway

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/offlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

// printerRoom puts 20 hosts on the link, each with a printer, and returns a count of all packets from then on.
func (r *rig) printerRoom() *atomic.Int64 {
	kind, _ := discovery.ParseType("_ipp._tcp")
	for i := range 20 {
		stack := r.Named(fmt.Sprint("printer-", i))
		stack.Loop().Do(func() {
			if _, err := stack.Register(discovery.Service{Type: kind, Port: 631}, func(discovery.Status) {}); err != nil {
				r.T.Error(err)
			}
		})
	}
	simtest.Pass(2 * time.Hour)
	var packets atomic.Int64
	r.Tap(func(link.Datagram) { packets.Add(1) })
	return &packets
}

// The manual's figures for one link are those that this test logs.
func TestTheLinksLoadDoesNotGrowWithTheClients(t *testing.T) {
	for use, quarter := range map[string]func(r *rig, clients int){
		"polling every 10 s": func(r *rig, clients int) {
			for range 90 {
				for range clients {
					if reply, _ := r.exchange("tcp", "::1", query(printers)); len(reply.Answer) != 20 {
						r.T.Fatalf("the list is %s", summary(reply))
					}
				}
				time.Sleep(10 * time.Second)
			}
		},
		"subscribed": func(r *rig, clients int) {
			for range clients {
				r.subscriber("::1").Subscribe(1, printers, "#1 NOERROR")
			}
			simtest.Pass(15 * time.Minute)
		},
	} {
		var packets [3]int64
		for i, clients := range []int{0, 1, 3} {
			run(t, proxy(), func(_ *testing.T, r *rig) {
				count := r.printerRoom()
				quarter(r, clients)
				packets[i] = count.Load()
			})
		}
		t.Logf("%s: no client, 1 and 3 cause %v packets in 15 minutes", use, packets)
		if packets[0] != 0 || packets[1] == 0 || packets[2] > packets[1]*11/10 {
			t.Errorf("%s: the packets are %v", use, packets)
		}
	}
}

func TestFollowedQuestionsAreBounded(t *testing.T) {
	run(t, proxy(), func(t *testing.T, r *rig) {
		var stop func()
		for i := range offlink.MaxFollowed {
			var err error
			q := offlink.Query{Name: name(fmt.Sprintf("h%d.local", i)), Type: wire.TypeA, Interface: "eth0", Reach: offlink.Routable}
			if stop, err = r.finder.Follow(q, func(wire.Record, bool) {}); err != nil {
				t.Fatal(err)
			}
		}
		s := r.subscriber("::1")
		s.Subscribe(1, printers, "#1 SERVFAIL retry 1m0s")
		s.Subscribe(2, "h1.floor2.test. A", "#2 NOERROR")
		stop()
		s.Subscribe(3, printers, "#3 NOERROR")
		r.wantCounts(map[string]uint64{"gateway_link_questions": 1})
	})
}

func TestFollowedQuestionsAboutOneNameAreBounded(t *testing.T) {
	const most, odd = 1024, 1000
	run(t, proxy(), func(t *testing.T, r *rig) {
		follow := func(host string, kind wire.Type, want error) (stop func()) {
			stop, err := r.finder.Follow(offlink.Query{Name: name(host), Type: kind, Interface: "eth0"}, func(wire.Record, bool) {})
			if !errors.Is(err, want) {
				t.Fatalf("%s %v: %v, want %v", host, kind, err, want)
			}
			return stop
		}
		var stop func()
		for i := range wire.Type(most) {
			stop = follow("one.local", odd+i, nil)
		}
		follow("ONE.local", odd+most, offlink.ErrBusy)
		follow("two.local", odd+most, nil)
		stop()
		follow("one.local", odd+most, nil)
		follow("one.local", wire.TypeA, nil)
		r.wantCounts(map[string]uint64{"gateway_link_questions": 1})
	})
}

func TestRememberedQuestionsAreBounded(t *testing.T) {
	run(t, Config{QueryRate: 1000}, func(t *testing.T, r *rig) {
		r.announce("!old 120 A 198.18.0.7")
		client := dnstest.Dial(t, r.server, "udp", "::1")
		for batch := range 3 {
			for i := range 500 {
				client.Send(dnstest.Pack(t, dnstest.Query("old.local.", uint16(1000+500*batch+i))))
			}
			for range 500 {
				if reply := client.Receive(); reply.Rcode != dns.RcodeSuccess {
					t.Fatal(reply)
				}
			}
		}
		if asking := r.report().Clients[0].QueryCount; asking != offlink.MaxQuestions {
			t.Errorf("%d questions are remembered", asking)
		}
		r.wantCounts(map[string]uint64{"gateway_link_questions": 500})
	})
}
