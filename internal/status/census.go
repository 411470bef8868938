package status

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// Request says whom a report is for, and how long it may be.
type Request struct {
	// Viewer has no UID if it could be anybody.
	Viewer Process
	// All lists every publication and query, rather than the first few of each client.
	All bool
}

// Source is a part of the daemon that has something to report. It is called on the stack's loop.
type Source func(*Census)

// Census gathers a report. On the loop it only copies; the sorting and the text come after.
type Census struct {
	Request
	report *Report
	// trusted is set for a viewer who may see all.
	trusted    bool
	now        schedule.Instant
	interfaces map[int]string
	tallies    map[originKey]*tally
}

// Take is called from outside a step. The daemon's own user, which is owner, and root see everything.
func Take(stack *discovery.Stack, owner int, request Request, sources ...Source) *Report {
	viewer := request.Viewer.user()
	c := &Census{
		Request: request, trusted: viewer != noUser && (viewer == 0 || viewer == int64(owner)),
		interfaces: map[int]string{discovery.AllInterfaces: "", discovery.LocalOnly: LocalOnly}, tallies: map[originKey]*tally{},
		report: &Report{
			Viewer: request.Viewer, Aliases: []Host{}, Interfaces: []Interface{}, OtherStacks: []OtherStack{},
			LimitsHit: []LimitHit{}, Counters: []Counter{},
		},
	}
	stack.Loop().Do(func() {
		c.report.Time, c.now = time.Now(), stack.Loop().Now()
		c.addStack(stack)
		for _, source := range sources {
			source(c)
		}
	})
	c.report.Clients = c.clients()
	return c.report
}

// Count adds figures to the report.
func (c *Census) Count(counters ...Counter) {
	c.report.Counters = append(c.report.Counters, counters...)
}

func (c *Census) addStack(stack *discovery.Stack) {
	r := c.report
	for _, ifc := range stack.Interfaces() {
		used := newInterface(ifc.Interface)
		used.LastHeard = c.wallTime(ifc.LastHeard)
		r.Interfaces, c.interfaces[ifc.Index] = append(r.Interfaces, used), used.Name
	}
	for i, name := range stack.HostNames() {
		host := Host{nameText(name.Name), nameText(name.Wanted), name.Established, c.conflicts(name.Losses)}
		if i == 0 {
			r.Host = host
		} else {
			r.Aliases = append(r.Aliases, host)
		}
	}
	// A name that was not contested on the link may be one that another user has kept off it.
	r.Conflicts = c.conflicts(slices.DeleteFunc(stack.Losses(), func(l discovery.Loss) bool { return !c.trusted && l.Interface <= 0 }))

	stats, limits := stack.Stats(), stack.Settings().Limits
	r.Cache = Cache{stats.CachedRecords, stats.CachedBytes, cmp.Or(limits.CacheRecords, mdns.DefaultCacheRecords), cmp.Or(limits.CacheBytes, mdns.DefaultCacheBytes)}
	r.Packets = Packets{stats.Received, stats.Sent, stats.Malformed, stats.Ignored, stats.Conflicts, stats.LastFaultFrom}
	hits := stack.LimitsHit()
	for _, name := range slices.Sorted(maps.Keys(hits)) {
		r.LimitsHit = append(r.LimitsHit, LimitHit{name, hits[name].Count, c.wallTime(hits[name].Last)})
	}
}

func (c *Census) conflicts(losses []discovery.Loss) []Conflict {
	conflicts := []Conflict{}
	for _, l := range losses {
		conflicts = append(conflicts, Conflict{
			Time: c.wallTime(l.At), Name: nameText(l.Record.Name), RenamedTo: safetext.Lossless(l.Next),
			Record: safetext.EscapeInvalid(l.Record.String()), From: l.From, Interface: c.interfaceName(l.Interface),
		})
	}
	return conflicts
}

func (c *Census) wallTime(at schedule.Instant) time.Time {
	if at == schedule.LongAgo {
		return time.Time{}
	}
	return c.report.Time.Add(at.Sub(c.now))
}

// interfaceName falls back on the index of one that is not in use.
func (c *Census) interfaceName(index int) string {
	if name, known := c.interfaces[index]; known {
		return name
	}
	return strconv.Itoa(index)
}

func nameText(name wire.Name) string { return safetext.EscapeInvalid(name.String()) }

// Anonymise drops what is for local users alone: whose the other stacks are, and the addresses on networks that are not served.
func (r *Report) Anonymise() {
	for i := range r.OtherStacks {
		r.OtherStacks[i] = OtherStack{Inodes: []uint64{}}
	}
	for i, ifc := range r.Interfaces {
		if !ifc.Used {
			r.Interfaces[i].Addresses = []netip.Prefix{}
		}
	}
}
