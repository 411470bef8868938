package ipcclient

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

// resyncTime is how long after the last sign of progress a restarted daemon is
// taken to have heard all that there is. It covers its first three queries.
const resyncTime = 5 * time.Second

// watch is a query on the daemon.
type watch struct {
	client   *Client
	id       operationID
	query    discovery.Query
	observer func(discovery.Answer)
	known    map[discovery.Sighting]*knownAnswer
}

type knownAnswer struct {
	discovery.Answer
	// stale is set on what an earlier daemon said and this one has not.
	stale bool
}

// Watch implements [discovery.Backend].
func (c *Client) Watch(q discovery.Query, observer func(discovery.Answer)) discovery.Operation {
	w := &watch{client: c, query: q, observer: observer, known: map[discovery.Sighting]*knownAnswer{}}
	c.add(&w.id, w)
	return w
}

// Reconfirm implements [discovery.Backend].
func (c *Client) Reconfirm(iface int, r wire.Record) {
	c.send(ipc.Request{Header: ipc.Header{Op: ipc.OpReconfirm}, Interface: ipc.Interface(iface), Record: recordFields(r)})
}

func recordFields(r wire.Record) ipc.Record {
	return ipc.Record{Name: r.Name.String(), Type: r.Type, Class: r.Class, Data: r.Data, TTL: r.TTL}
}

func (w *watch) start() {
	for _, known := range w.known {
		known.stale = true
	}
	// An instance waits only so long for its addresses, which must not stand behind the rest of a large browse.
	queue := &w.client.calls.ordinary
	if w.query.Type.IsAddress() {
		queue = &w.client.calls.urgent
	}
	w.client.enqueueIn(queue, call{w.request, w.refused})
}

func (w *watch) request() ipc.Request {
	q, name := w.query, w.query.Name.String()
	if q.Relative {
		name = strings.TrimSuffix(name, ".")
	}
	return ipc.Request{
		Header: w.id.header(ipc.OpQuery),
		Flags: ipc.FlagShareConnection | ipc.FlagReturnIntermediates | ipc.FlagValidate.If(q.Validate) |
			ipc.FlagForceMulticast.If(q.ForceMulticast) | ipc.FlagUnicastResponse.If(q.UnicastResponse) | ipc.FlagLongLivedQuery.If(q.LongLived),
		Interface: ipc.Interface(q.Interface),
		Record:    ipc.Record{Name: name, Type: q.Type, Class: q.Class},
	}
}

func (w *watch) Stop() {
	if w.client.remove(w.id) {
		w.client.send(ipc.Request{Header: w.id.header(ipc.OpCancel)})
	}
	clear(w.known)
}

func (w *watch) refused(err error) {
	if w.client.operations[w.id] != nil {
		w.Stop()
		w.observer(discovery.Answer{Kind: discovery.Failed, Err: err})
	}
}

func (w *watch) heed(r ipc.Reply) {
	name, err := wire.ParseName(r.Name)
	a := discovery.Answer{
		Record:    wire.Record{Name: name, Type: r.Type, Class: r.Class, Data: r.Data, TTL: r.TTL},
		Interface: int(r.Interface), Cached: r.Flags.Has(ipc.FlagAnsweredFromCache),
		Alias: r.Type == wire.TypeCNAME && w.query.Type != wire.TypeCNAME && w.query.Type != wire.TypeANY,
	}
	key, added := discovery.SightingOf(a), r.Flags.Has(ipc.FlagAdd)
	switch known := w.known[key]; {
	case r.Code == ipc.NoSuchRecord || r.Code == ipc.NoSuchName:
		if a.Kind = discovery.Denied; added {
			w.observer(a)
		}
	case r.Code == ipc.Transient:
		w.observer(discovery.Answer{Kind: discovery.Failed, Err: explain(r.Code)})
	case r.Code != ipc.OK:
		w.refused(explain(r.Code))
	case err != nil:
	case w.query.Validate && r.Flags.Verdict() != 0:
		a.Kind, a.Verdict = discovery.Judged, r.Flags.Verdict()
		w.observer(a)
	case added && known == nil:
		w.known[key] = &knownAnswer{Answer: a}
		w.observer(a)
	case added && known.stale:
		known.stale = false
		w.client.loop.After(&w.client.resync, resyncTime)
	case !added && known != nil:
		w.forget(key)
	}
}

func (w *watch) forget(key discovery.Sighting) {
	a := w.known[key].Answer
	delete(w.known, key)
	a.Kind, a.Cached = discovery.Removed, false
	w.observer(a)
}

// finishResync reports as gone what the new daemon has not heard of.
func (c *Client) finishResync() {
	if c.calls.size() > 0 {
		c.loop.After(&c.resync, resyncTime)
		return
	}
	for _, id := range slices.Sorted(maps.Keys(c.operations)) {
		if w, ok := c.operations[id].(*watch); ok {
			for key, known := range w.known {
				if known.stale {
					w.forget(key)
				}
			}
		}
	}
}
