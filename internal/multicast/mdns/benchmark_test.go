package mdns_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// service returns the SRV, TXT and PTR records of the ith of many services on one host.
func service(i int) []wire.Record {
	records := []wire.Record{srv, txt, pointerTo(fmt.Sprint("Service ", i))}
	records[0].Name, _ = records[2].Target()
	records[1].Name = records[0].Name
	return records
}

func servingMany(b testing.TB, services int) *bench {
	host := serving(b, eth0)
	for i := range services {
		host.publish(service(i)...)
	}
	host.run(2 * time.Minute)
	return host
}

func eachSize(b *testing.B, run func(b *testing.B, services int)) {
	for _, services := range []int{1_000, 10_000, 100_000} {
		b.Run(fmt.Sprint(services), func(b *testing.B) { run(b, services) })
	}
}

func BenchmarkPublish(b *testing.B) {
	eachSize(b, func(b *testing.B, services int) {
		for b.Loop() {
			servingMany(b, services)
		}
	})
}

func BenchmarkLearn(b *testing.B) {
	eachSize(b, func(b *testing.B, services int) {
		packets := make([]link.Datagram, services)
		for i := range packets {
			packets[i] = response(service(i)...).datagram()
		}
		for b.Loop() {
			host := newBench(b, eth0)
			w := host.watch(serviceType, wire.TypePTR)
			for _, d := range packets {
				host.Receive(d)
				host.Dispatch()
			}
			if len(w.changes) != services {
				b.Fatalf("learnt %d", len(w.changes))
			}
		}
	})
}

func BenchmarkAnswer(b *testing.B) {
	eachSize(b, func(b *testing.B, services int) {
		host, queries := servingMany(b, services), make([]link.Datagram, 1000)
		for i := range queries {
			queries[i] = query(service(i * services / len(queries))[0].Name, wire.TypeSRV).from("192.0.2.7:40000").datagram()
		}
		for i := 0; b.Loop(); i++ {
			if host.Receive(queries[i%len(queries)]); len(host.Flush()) != 1 {
				b.Fatal("no answer")
			}
		}
	})
}

func BenchmarkOthersTraffic(b *testing.B) {
	for kind, packet := range map[string]func(i int) incoming{
		"queries":   func(i int) incoming { return query(service(i)[0].Name, wire.TypeSRV) },
		"responses": func(i int) incoming { return response(service(i)...) },
	} {
		b.Run(kind, func(b *testing.B) {
			host, packets := servingMany(b, 10), make([]link.Datagram, 200)
			for i := range packets {
				packets[i] = packet(1000 + i).datagram()
			}
			for i := 0; b.Loop(); i++ {
				host.Receive(packets[i%len(packets)])
			}
		})
	}
}

func BenchmarkQueryForEveryInstance(b *testing.B) {
	eachSize(b, func(b *testing.B, services int) {
		host, browse := servingMany(b, services), query(serviceType, wire.TypePTR).datagram()
		for b.Loop() {
			host.Receive(browse)
		}
	})
}
