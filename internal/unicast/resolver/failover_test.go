package resolver_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/wire"
)

func TestABadServerGivesFailoverOrAClearError(t *testing.T) {
	lie := records("www.test. A 203.0.113.66")
	truncating := replying(wire.RCodeNoError, func(m *wire.Message) { m.Flags, m.Answers = m.Flags|wire.FlagTC, lie })
	const second, whole = time.Second, 10 * time.Second // two attempts of five seconds
	for name, c := range map[string]struct {
		server            memnet.Server
		failover, givesUp time.Duration
		fault             string
	}{
		"dead":   {nil, 0, 0, "no DNS server answered: 192.0.2.1:53: connection refused"},
		"silent": {silent, second, whole, "192.0.2.1:53: timed out"},
		"slow":   {after(6*second, serving("www.test. A 203.0.113.66")), second, whole, "timed out"},
		"wrong ID": {replying(0, func(m *wire.Message) { m.ID, m.Answers = m.ID+1, lie }),
			second, whole, "timed out, after a reply that does not match the query"},
		"wrong question": {replying(0, func(m *wire.Message) { m.Questions, m.Answers = []wire.Question{{}}, lie }),
			second, whole, "does not match the query"},
		"malformed": {replying(0, func(m *wire.Message) {
			m.Answers = []wire.Record{lie[0], {Type: wire.TypeA, Class: 1, Data: "x"}}
		}),
			0, 0, "malformed reply: data does not fit the record's type"},
		"refusing": {replying(wire.RCodeRefused, func(m *wire.Message) { m.Answers = lie }), 0, 0, "www.test. A: the server answers REFUSED"},
		"failing":  {replying(wire.RCodeServFail, asIs), 0, 0, "the server answers SERVFAIL"},
		"lame": {replying(0, func(m *wire.Message) { m.Flags, m.Authority = wire.FlagQR, records(". NS a.") }),
			0, 0, "does not recurse, and does not have the zone"},
		"always truncating":      {truncating, 0, 0, "truncated even over TCP"},
		"truncating, TCP silent": {split(overTCP, silent, truncating), second, whole, "truncated, and over TCP: timed out"},
		"truncating, TCP closed": {split(overTCP, func(q *memnet.Query) { q.Conn.Close() }, truncating), 0, 0, "the server closed the connection"},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, resolver.Config{}, []memnet.Server{c.server, honest}, func(r *rig) { r.want("www.test.", "198.51.100.1", c.failover) })
			bubble(t, resolver.Config{}, []memnet.Server{c.server}, func(r *rig) { r.want("www.test.", c.fault, c.givesUp) })
		})
	}
}

func TestRecordsThatWereNotAskedForAreNeverUsed(t *testing.T) {
	planting := replying(0, func(m *wire.Message) {
		m.Answers = records("bank.test. A 203.0.113.66", "a.test. CH A 203.0.113.66", "a.test. TXT x")
		m.Additional = records("www.test. A 203.0.113.66")
	})
	asksA := func(q *memnet.Query) bool { return q.Questions[0].Name.String() == "a.test." }
	bubble(t, resolver.Config{}, []memnet.Server{split(asksA, planting, honest)}, func(r *rig) {
		r.want("a.test.", "NODATA", 0)
		r.want("www.test.", "198.51.100.1", 0)
		r.want("bank.test.", "NXDOMAIN", 0)
	})
}

func TestASlowServerCanStillWin(t *testing.T) {
	bubble(t, resolver.Config{}, []memnet.Server{after(3*time.Second, honest), silent}, func(r *rig) {
		r.want("www.test.", "198.51.100.1", 3*time.Second)
		r.wantHeard("1:www.test. 2:www.test.")
	})
}

func TestAFailedServerIsAskedLastForAMinute(t *testing.T) {
	bubble(t, resolver.Config{}, []memnet.Server{silent, honest}, func(r *rig) {
		r.want("a.test.", "NXDOMAIN", time.Second)
		r.want("b.test.", "NXDOMAIN", 0)
		time.Sleep(time.Minute)
		r.want("c.test.", "NXDOMAIN", time.Second)
		r.wantHeard("1:a.test. 2:a.test. 2:b.test. 1:c.test. 2:c.test.")
	})
}

func TestTruncationLeadsToTCP(t *testing.T) {
	var lines []string
	for i := range 200 {
		lines = append(lines, fmt.Sprintf("big.test. A 198.51.100.%d", i))
	}
	bubble(t, resolver.Config{}, []memnet.Server{serving(lines...)}, func(r *rig) {
		r.want("big.test.", "198.51.100.199", 0)
		r.wantHeard("1:big.test. 1:big.test./tcp")
	})
}

func TestEDNSFallsBack(t *testing.T) {
	headerOnly := func(m *wire.Message) { m.Questions, m.Additional = nil, nil }
	for _, c := range []struct {
		old  memnet.Server
		took time.Duration
	}{{replying(wire.RCodeFormErr, headerOnly), 0}, {replying(wire.RCodeNotImp, headerOnly), 0}, {silent, 5 * time.Second}} {
		bubble(t, resolver.Config{}, []memnet.Server{split(hasEDNS, c.old, honest)}, func(r *rig) {
			r.want("www.test.", "198.51.100.1", c.took)
			r.wantHeard("1:www.test. 1:www.test./plain")
		})
	}
}

func TestOptionsSteerTheServers(t *testing.T) {
	bubble(t, resolver.Config{}, []memnet.Server{honest, honest, silent}, func(r *rig) {
		r.write(r.config.ResolvConf, "nameserver 192.0.2.1\nnameserver 192.0.2.2\noptions rotate use-vc")
		for _, name := range []string{"a.", "b.", "c."} {
			r.want(name, "NXDOMAIN", 0)
		}
		r.wantHeard("1:a./tcp 2:b./tcp 1:c./tcp")

		r.write(r.config.ResolvConf, "nameserver 192.0.2.3\noptions timeout:2 attempts:3")
		r.want("a.", "timed out", 6*time.Second) // and the old servers' answer is forgotten
		r.wantHeard("3:a. 3:a. 3:a./plain")
	})
}
