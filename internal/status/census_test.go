package status

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

const daemonUser = 900

func userOf(uid int64) Process { return Process{PID: int(uid) + 1, UID: &uid} }

// rig is the stack of the host "nas", and what each of its users has running.
type rig struct {
	*simtest.Link
	stack   *discovery.Stack
	running map[int64]discovery.Operations
}

func withStack(t *testing.T, body func(*rig)) {
	t.Helper()
	simtest.Run(t, func(l *simtest.Link) {
		r := &rig{l, l.Named("nas"), map[int64]discovery.Operations{}}
		simtest.Pass(time.Minute)
		body(r)
	})
}

func (r *rig) start(uid int64, begin func() (discovery.Operation, error)) {
	r.T.Helper()
	r.stack.Loop().Do(func() {
		op, err := begin()
		if err != nil {
			r.T.Fatal(err)
		}
		r.running[uid] = append(r.running[uid], op)
	})
}

func (r *rig) register(uid int64, svc discovery.Service) {
	svc.Type, _ = discovery.ParseType("http")
	r.start(uid, func() (discovery.Operation, error) { return r.stack.Register(svc, func(discovery.Status) {}) })
}

func (r *rig) ask(uid int64, name string) {
	q := discovery.Query{Question: wire.Question{Name: wire.MustParseName(name), Type: wire.TypeA, Class: wire.ClassIN}}
	r.start(uid, func() (discovery.Operation, error) { return r.stack.Watch(q, func(discovery.Answer) {}), nil })
}

func (r *rig) take(request Request) *Report {
	return Take(r.stack, daemonUser, request, func(c *Census) {
		for uid, operations := range r.running {
			operations.Describe(c.Client(Origin{Door: DoorSocket, Process: userOf(uid)}))
		}
	})
}

// contest has the peer claim a record, and defend it against the probe that follows.
func (r *rig) contest(record string) {
	for range 2 {
		r.Announce(record)
		simtest.Pass(300 * time.Millisecond)
	}
	simtest.Pass(10 * time.Second)
}

func summary(report *Report) string {
	var lines []string
	for _, c := range report.Clients {
		line := fmt.Sprintf("pid %d has %d+%d:", c.PID, c.PublicationCount, c.QueryCount)
		for _, p := range c.Publications {
			line += " " + p.Instance
		}
		for _, q := range c.Queries {
			line += " " + q.Name
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}

func TestWhoMaySeeWhat(t *testing.T) {
	withStack(t, func(r *rig) {
		r.register(10, discovery.Service{Instance: "Public", Port: 1})
		r.register(10, discovery.Service{Instance: "Hidden", Port: 1, Interface: discovery.LocalOnly})
		r.ask(10, "ten.local")
		r.ask(20, "twenty.local")
		r.register(30, discovery.Service{Instance: "Hidden", Port: 2, Interface: discovery.LocalOnly})
		simtest.Pass(10 * time.Second)

		const all = "pid 11 has 2+1: Hidden Public ten.local.; pid 21 has 0+1: twenty.local.; pid 31 has 1+0: Hidden (2)"
		for _, tc := range []struct {
			viewer    Process
			want      string
			conflicts int
		}{
			{userOf(0), all, 1},
			{userOf(daemonUser), all, 1},
			{userOf(10), "pid 0 has 1+1:; pid 11 has 2+1: Hidden Public ten.local.", 0},
			{userOf(20), "pid 0 has 1+0:; pid 11 has 2+1: Public; pid 21 has 0+1: twenty.local.", 0},
			{Process{}, "pid 0 has 3+2: Public", 0},
		} {
			for _, all := range []bool{false, true} {
				if report := r.take(Request{tc.viewer, all}); summary(report) != tc.want || len(report.Conflicts) != tc.conflicts {
					r.T.Errorf("%v sees %q and %+v; want %q", tc.viewer, summary(report), report.Conflicts, tc.want)
				}
			}
		}
		if got := Take(r.stack, -1, Request{}, func(c *Census) { r.running[20].Describe(c.Client(Origin{Door: DoorSocket})) }); summary(got) != "pid 0 has 0+1:" {
			r.T.Errorf("where there are no users, a stranger sees %q", summary(got))
		}
	})
}

func TestShortReportHasTheFirstFewAndTheCount(t *testing.T) {
	withStack(t, func(r *rig) {
		const count = 1000
		for i := range count {
			r.ask(0, fmt.Sprintf("n%03d.local", i*377%count))
		}
		short, full := r.take(Request{Viewer: userOf(0)}).Clients[0], r.take(Request{userOf(0), true}).Clients[0]
		if short.QueryCount != count || len(full.Queries) != count || !slices.Equal(short.Queries, full.Queries[:shortList]) {
			r.T.Errorf("of %d, the short list is %v", short.QueryCount, short.Queries)
		}
		for i, q := range full.Queries {
			if q.Name != fmt.Sprintf("n%03d.local.", i) {
				r.T.Fatalf("query %d is %v", i, q)
			}
		}
	})
}

func TestRenamesSayWhoCausedThem(t *testing.T) { // field fault 3
	withStack(t, func(r *rig) {
		r.register(0, discovery.Service{Instance: "Site", Port: 80})
		if p := r.take(Request{}).Clients[0].Publications[0]; p.Established {
			r.T.Errorf("before its probes, the service is %+v", p)
		}
		r.register(0, discovery.Service{Instance: "Firm", Port: 80, NoRename: true})
		simtest.Pass(10 * time.Second)
		r.contest("!Site._http._tcp SRV 0 0 1 rival")
		r.contest("!Firm._http._tcp SRV 0 0 1 rival")
		start := time.Now()
		r.contest("!nas 120 A 192.0.2.9")

		report, rival := r.take(Request{}), r.Peer.Address(link.IPv4)
		host := report.Host
		if len(host.Conflicts) != 1 || len(report.Conflicts) != 2 || host.Name != "nas-2.local." || host.Wanted != "nas.local." || !host.Established {
			r.T.Fatalf("the host is %+v, and the conflicts %+v", host, report.Conflicts)
		}
		if c := host.Conflicts[0]; c != (Conflict{c.Time, "nas.local.", "nas-2", "nas.local. 120 IN A 192.0.2.9", rival, "eth0"}) || c.Time.Sub(start).Abs() > time.Second {
			r.T.Errorf("the host's conflict is %+v", c)
		}
		if site, firm := report.Conflicts[0], report.Conflicts[1]; site.RenamedTo != "Site (2)" || site.From != rival || firm.RenamedTo != "" || firm.Name != "Firm._http._tcp.local." {
			r.T.Errorf("the services' conflicts are %+v", report.Conflicts)
		}
		want := Publication{Name: `Site\032(2)._http._tcp.local.`, Type: "_http._tcp", Instance: "Site (2)", Domain: "local.", Wanted: "Site", Port: 80, Established: true}
		if got := report.Clients[0].Publications; !slices.Equal(got, []Publication{want}) {
			r.T.Errorf("the publications are %+v", got)
		}

		for range 40 {
			r.contest("!" + r.take(Request{}).Host.Name + " 120 A 192.0.2.9")
		}
		host = r.take(Request{}).Host
		if last := host.Conflicts[len(host.Conflicts)-1]; len(host.Conflicts) != 16 || host.Conflicts[0].Name != "nas.local." || last.RenamedTo != "nas-42" {
			r.T.Errorf("after many renames there are %+v", host.Conflicts)
		}
	})
}

func TestOnlyAnotherHostCountsAsHeard(t *testing.T) { // field fault 6
	withStack(t, func(r *rig) {
		if report := r.take(Request{}); report.Packets.Received == 0 || !report.Interfaces[0].LastHeard.IsZero() {
			r.T.Errorf("alone on the link, it reports %+v and %+v", report.Packets, report.Interfaces)
		}
		r.Announce("a A 192.0.2.1")
		simtest.Pass(time.Hour)
		if report := r.take(Request{}); report.Time.Sub(report.Interfaces[0].LastHeard).Round(time.Second) != time.Hour {
			r.T.Errorf("at %v it reports %+v", report.Time, report.Interfaces)
		}
	})
}

func TestLimitsThatWereHitAreListed(t *testing.T) {
	withStack(t, func(r *rig) {
		if text, _ := json.Marshal(r.take(Request{})); strings.Contains(string(text), "null") || !strings.Contains(string(text), `"limits_hit":[]`) {
			r.T.Errorf("an idle report is %s", text)
		}
		r.stack.Loop().Do(func() {
			r.stack.Configure(discovery.Settings{Hostname: "nas", Limits: mdns.Limits{CacheRecords: 2}})
			for i := range 1030 {
				r.stack.Watch(discovery.Query{Question: wire.Question{Name: wire.MustParseName("q.local"), Type: wire.Type(1000 + i), Class: wire.ClassIN}}, func(discovery.Answer) {})
			}
		})
		refused := time.Now()
		r.ask(0, "a.local")
		r.Announce("a A 192.0.2.1", "a A 192.0.2.2", "a A 192.0.2.3")
		simtest.Pass(time.Second)
		report, hits := r.take(Request{}), map[string]LimitHit{}
		for _, hit := range report.LimitsHit {
			hits[hit.Limit] = hit
		}
		if questions := hits["questions_per_name"]; questions.Count != 6 || !questions.Last.Equal(refused) || hits["cache"].Count != 1 || report.Cache.Records != 2 || report.Cache.MaxRecords != 2 {
			r.T.Errorf("the limits hit are %+v, and the cache is %+v", hits, report.Cache)
		}
	})
}

func TestUnusedInterfacesHaveAReason(t *testing.T) {
	addresses := []netip.Prefix{netip.MustParsePrefix("10.8.0.1/24")}
	finding := func(index int, verdict oslink.Verdict, faults ...oslink.Fault) oslink.Finding {
		return oslink.Finding{Interface: link.Interface{Index: index, Addresses: addresses}, Verdict: verdict, Faults: faults}
	}
	noRoom := oslink.Fault{Family: link.IPv6, Action: oslink.Joining, Err: errors.New("no buffer space")}
	report := &Report{Interfaces: []Interface{{Index: 3, Used: true, Addresses: addresses}}, OtherStacks: []OtherStack{{userOf(5), []uint64{7}}}}
	report.AddSurvey([]oslink.Finding{finding(1, oslink.Tunnel), finding(2, oslink.Usable, noRoom), finding(3, oslink.Usable, noRoom)})
	report.Anonymise()

	var got []string
	for _, ifc := range report.Interfaces {
		got = append(got, fmt.Sprintf("%t %s %t %d %v", ifc.Used, ifc.Reason, ifc.Explanation != "", len(ifc.Faults), ifc.Addresses))
	}
	if want := []string{"false tunnel true 0 []", "false not-joined true 1 []", "true  false 1 [10.8.0.1/24]"}; !slices.Equal(got, want) {
		t.Errorf("the interfaces are %q", got)
	}
	if other := report.OtherStacks[0]; other.Process != (Process{}) || len(other.Inodes) > 0 {
		t.Errorf("anybody is told of %+v", other)
	}
}

// BenchmarkShortReport is what a scrape of the metrics costs the loop.
func BenchmarkShortReport(b *testing.B) {
	stack, err := discovery.NewStack(discovery.Config{Transport: simlink.NewNetwork(1).AddHost().Transport()})
	if err != nil {
		b.Fatal(err)
	}
	defer stack.Close()
	services := map[int]discovery.Operation{}
	serviceType, _ := discovery.ParseType("http")
	stack.Loop().Do(func() {
		for i := 0; i < 100_000 && err == nil; i++ {
			svc := discovery.Service{Instance: fmt.Sprint("Service ", i), Type: serviceType, Port: 80, Interface: discovery.LocalOnly}
			services[i], err = stack.Register(svc, func(discovery.Status) {})
		}
	})
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		Take(stack, 0, Request{Viewer: userOf(0)}, func(c *Census) {
			visit := c.Client(Origin{})
			for _, op := range services {
				discovery.Describe(op, visit)
			}
		})
	}
}
