package gateway

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/unicast/dnsserver"
)

type counters struct {
	queries, forwarded        atomic.Uint64
	refused, failed, overlong dnsserver.Counter
}

func (g *Gateway) noteRefusal(client netip.Addr, now time.Time) {
	if refused := &g.counters.refused; refused.Count(now) {
		g.log.Warn("the gateway refuses a client that gateway.allow does not list", "client", client, "total", refused.Total())
	}
}

func (g *Gateway) noteFailure(client netip.Addr, now time.Time, err error) {
	if failed := &g.counters.failed; failed.Count(now) {
		g.log.Warn("the gateway cannot answer", "client", client, "error", err, "total", failed.Total())
	}
}

// Report is a [status.Source].
func (g *Gateway) Report(census *status.Census) {
	visit := census.Client(status.Origin{Door: status.DoorGateway})
	g.finder.Describe(visit)
	for _, registration := range g.recommended {
		discovery.Describe(registration, visit)
	}

	c, server, link := &g.counters, &g.server.Counters, g.finder.Stats()
	loops, returns := g.upstream.loopsFound()
	if g.settings.Load().NoForwarding { // no server is in use, and none is probed again
		loops = nil
	}
	total := func(counter *dnsserver.Counter) uint64 { return uint64(counter.Total()) }
	for _, counter := range []status.Counter{
		{Name: "queries", Value: c.queries.Load(), Help: "Queries received."},
		{Name: "refused", Value: total(&c.refused), Help: "Queries and subscriptions from clients that are not allowed."},
		{Name: "cached_answers", Value: link.Cached, Help: "Answers about a link that were given at once."},
		{Name: "link_questions", Value: link.Asked, Help: "Questions put to a link."},
		{Name: "link_questions_unanswered", Value: link.Unanswered, Help: "Questions that met silence on the link."},
		{Name: "forwarded", Value: c.forwarded.Load(), Help: "Queries passed to the resolver."},
		{Name: "failed", Value: total(&c.failed), Help: "Queries and subscriptions that got SERVFAIL from the gateway itself."},
		{Name: "loops_detected", Value: returns, Help: "Probes that came back to the gateway."},
		{Name: "looping_servers", Value: uint64(len(loops)), Gauge: true, Help: "Name servers that lead back to the gateway now."},
		{Name: "waiting", Value: uint64(g.server.Pending()), Gauge: true, Help: "Queries waiting for a link or a name server."},
		{Name: "subscriptions", Value: uint64(g.server.Subscriptions()), Gauge: true, Help: "DNS Push subscriptions."},
	} {
		counter.Part = "gateway"
		census.Count(counter)
	}
	census.NoteLoops(loops)
	census.Hit("gateway_connections", total(&server.OverConnections))
	census.Hit("gateway_connections_per_address", total(&server.OverConnectionsPerAddress))
	census.Hit("gateway_link_questions", link.Busy)
	census.Hit("gateway_list_size", total(&c.overlong))
	census.Hit("gateway_push_queue", total(&server.OverPushQueue))
	census.Hit("gateway_subscriptions", total(&server.OverSubscriptions))
	census.Hit("gateway_waiting", g.forLink.turnedAway.Load()+g.forUpstream.turnedAway.Load()+total(&server.OverPending))
}
